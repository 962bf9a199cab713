"""How hot loops are compiled. Numba is imported only when the first kernel is called.

A `kernel` is called from Python. It releases the GIL, is cached on disk, and returns only arrays that it has made.
A `routine` is called from kernels. It runs without Numba's reference counting, so it cannot allocate: the caller lends
it memory. Nor may it hand a kernel's own arrays back, which would then be released twice. That takes a `helper`, which
does count references.
With NUMBA_DISABLE_JIT=1 all are plain Python, which a debugger can step through.
"""

import os
import warnings
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import cache, cached_property, update_wrapper
from types import ModuleType
from typing import Any, TypeVar, cast

import numpy as np

from qptd.compiled import waiting

Function = TypeVar("Function", bound=Callable[..., Any])

_CHECKED = bool(os.environ.get("QPTD_CHECK_KERNELS"))  # the tests set it


@cache
def _compiler() -> ModuleType | None:
    try:
        from qptd.compiled import compiler
    except Exception as error:  # as when NumPy has been upgraded beyond what Numba supports
        warnings.warn(
            f"Numba cannot be used ({error}), so the solver runs as plain Python, which is far slower",
            RuntimeWarning,
            stacklevel=1,
        )
        return None
    return compiler


class Kernel:
    def __init__(self, function: Callable[..., Any]) -> None:
        self.function, self.name = function, f"{function.__module__}.{function.__name__}"
        update_wrapper(self, function)

    @cached_property
    def dispatcher(self) -> Any:
        """Numba's, or the function itself where nothing is compiled."""
        return compiler.dispatcher_of(self.function) if (compiler := _compiler()) else self.function

    def interpret(self, *arguments: Any) -> Any:
        with np.errstate(all="ignore"):  # as in machine code, NaN and infinity come without a warning
            return self.function(*arguments)

    def __call__(self, *arguments: Any) -> Any:
        return _runner(self, *arguments) if _runner else self.dispatcher(*arguments)


KERNELS: list[Kernel] = []  # of the modules imported so far
_runner: Callable[..., Any] | None = None


@contextmanager
def run_by(runner: Callable[..., Any]) -> Iterator[None]:
    """Meanwhile, on every thread, a call of a kernel becomes runner(kernel, *arguments)."""
    global _runner
    earlier, _runner = _runner, runner
    try:
        yield
    finally:
        _runner = earlier


def interpreting() -> AbstractContextManager[None]:
    """Meanwhile kernels run as plain Python, which for a small job is over before Numba would have loaded."""
    return run_by(Kernel.interpret)


def is_interpreting() -> bool:
    return _runner is Kernel.interpret


def kernel(function: Function) -> Function:
    KERNELS.append(Kernel(function))
    return cast(Function, KERNELS[-1])


def direct(compiled: Function) -> Function:
    """A kernel without Numba's type dispatch, which can cost as much as the work.

    Nothing is checked after the first call: only use it with arrays that qptd itself has made, in C order.
    """
    this, entry = cast(Kernel, compiled), None

    def call(*arguments: Any) -> Any:
        nonlocal entry
        if _runner:
            return this(*arguments)
        if entry is None:
            entry = compiler.entry_point(this.dispatcher, arguments) if (compiler := _compiler()) else this.function
        return entry(*arguments)

    def checked(*arguments: Any) -> Any:
        result = this(*arguments)
        assert len(signatures := getattr(this.dispatcher, "overloads", ())) <= 1, list(signatures)
        return result

    return cast(Function, checked if _CHECKED else call)


def routine(function: Function) -> Function:
    waiting.routines.append(function)
    return function


def helper(function: Function) -> Function:
    waiting.helpers.append(function)
    return function


def when_compiling(announce: Callable[[], object]) -> None:
    """Call this once, if a kernel turns out not to be cached."""
    waiting.announcers.append(announce)
