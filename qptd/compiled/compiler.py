"""Handing our functions to Numba, through its documented interfaces.

`internals` makes the code quicker, and reaches further in. Where a Numba does not bear that, compilation is plain.
"""

import gc
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import numba
from numba.core import event
from numba.core.compiler import Compiler
from numba.extending import overload, register_jitable

from qptd.compiled import pool, references, waiting
from qptd.compiled.cache import cache_directory
from qptd.compiled.manner import Manner

# Sums may be reordered, but NaN and infinity keep their meaning: the checks for failure depend on them.
_OPTIONS = {"fastmath": {"reassoc", "contract", "arcp", "nsz"}, "error_model": "numpy"}
_PRIMITIVES = (pool.take, pool.view, pool.flat, references.refer)
_configuring = threading.Lock()


def dispatcher_of(function: Callable[..., Any]) -> Any:
    dispatcher = numba.njit(nogil=True, no_cfunc_wrapper=True, pipeline_class=_pipeline, **_OPTIONS)(function)
    if not numba.config.DISABLE_JIT and (directory := cache_directory()):
        with _configuring, _or_else("machine code is not cached, so every start compiles"):
            from qptd.compiled.internals.storing import keep_in

            keep_in(directory, dispatcher, is_plain=lambda: _manner().options is _OPTIONS)
    return dispatcher


def entry_point(dispatcher: Any, arguments: tuple[Any, ...]) -> Callable[..., Any]:
    """The machine code for arguments of these types."""
    return dispatcher if numba.config.DISABLE_JIT else dispatcher.compile(tuple(map(numba.typeof, arguments)))


@contextmanager
def _or_else(consequence: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        cause = f"{type(error).__name__}: {str(error).strip().partition(chr(10))[0]}"
        warnings.warn(
            f"Numba {numba.__version__} differs from what qptd expects ({cause}); {consequence}",
            RuntimeWarning,
            stacklevel=1,
        )


_PLAINLY = "using plain compilation, which gives the same results more slowly"
_install_internals: Callable[[dict[str, Any]], Manner] | None = None
with _or_else(_PLAINLY):
    from qptd.compiled.internals.trial import install

    _install_internals = install


@cache
def _manner() -> Manner:
    """Settle how to compile, and teach Numba the primitives that routines are written with."""
    if _install_internals:
        with _or_else(_PLAINLY):
            return _install_internals(_OPTIONS)
    for primitive in _PRIMITIVES:
        register_jitable(primitive)
    return Manner(_OPTIONS, {}, Compiler)


def _pipeline(*arguments: Any) -> Any:
    """The manner is settled only if there is something to compile, since that takes a moment."""
    return _manner().pipeline(*arguments)


def _register(routine: Callable[..., Any]) -> None:
    options, bodies, _ = _manner()
    overload(routine, jit_options=options, strict=False)(lambda *_, **__: bodies.get(routine, routine))


class _Preparing(event.Listener):  # type: ignore[misc]
    """Prepares for our own kernels, when one is about to be compiled. Other people's functions are left alone.

    LLVM's vectoriser is off meanwhile. It would bloat the code, and an update that follows a pause spends most of its
    time fetching code. The long loops are in `linear_algebra.py`, which is vectorised by hand. The garbage collector is
    off too: it would spend an eighth of the time on walking through the compiler's objects.
    """

    def __init__(self) -> None:
        self._theirs: list[tuple[int, bool]] = []

    def on_start(self, happening: Any) -> None:
        self._theirs.append((numba.config.LOOP_VECTORIZE, gc.isenabled()))
        module = happening.data["dispatcher"].py_func.__module__ or ""
        if not module.startswith("qptd.") or module.endswith(".trial"):
            return
        numba.config.LOOP_VECTORIZE = 0
        gc.disable()
        while waiting.announcers:
            waiting.announcers.pop()()
        while waiting.routines:
            _register(waiting.routines.pop())
        while waiting.helpers:
            register_jitable(waiting.helpers.pop())

    def on_end(self, happening: Any) -> None:
        if self._theirs:
            numba.config.LOOP_VECTORIZE, was_collecting = self._theirs.pop()
            if was_collecting:
                gc.enable()


event.register("numba:compile", _Preparing())
