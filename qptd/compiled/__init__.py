"""How hot loops are compiled. Numba is imported only when the first kernel is called.

A `kernel` is called from Python. It releases the GIL and is cached on disk. A `routine` is called from kernels. It runs
without Numba's reference counting, so it cannot allocate: the caller lends it memory. Nor may it hand a kernel's own
arrays back, which would then be released twice. That takes a `helper`, which does count references.
With NUMBA_DISABLE_JIT=1 all are plain Python, which a debugger can step through.
"""

import os
import warnings
from collections.abc import Callable
from functools import cache, cached_property, update_wrapper
from types import ModuleType
from typing import Any, TypeVar, cast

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


class _Kernel:
    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function
        update_wrapper(self, function)

    @cached_property
    def dispatcher(self) -> Any:
        """Numba's, or the function itself where nothing is compiled."""
        return compiler.dispatcher_of(self.function) if (compiler := _compiler()) else self.function

    def __call__(self, *arguments: Any) -> Any:
        return self.dispatcher(*arguments)


def kernel(function: Function) -> Function:
    return cast(Function, _Kernel(function))


def direct(compiled: Function) -> Function:
    """A kernel without Numba's type dispatch, which can cost as much as the work.

    Nothing is checked after the first call: only use it with arrays that qptd itself has made, in C order.
    """
    this, entry = cast(_Kernel, compiled), None

    def call(*arguments: Any) -> Any:
        nonlocal entry
        if entry is None:
            entry = compiler.entry_point(this.dispatcher, arguments) if (compiler := _compiler()) else this.function
        return entry(*arguments)

    def checked(*arguments: Any) -> Any:
        result = this(*arguments)
        assert len(signatures := getattr(this.dispatcher, "signatures", ())) <= 1, signatures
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
