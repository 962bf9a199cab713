"""Two changes to how Numba compiles our functions. Other people's functions are left alone."""

from collections.abc import Callable
from typing import Any

import numba
from numba.core import event
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

_announcers: list[Callable[[], object]] = []


def when_compiling(announce: Callable[[], object]) -> None:
    """Call this once, if a kernel turns out not to be cached."""
    _announcers.append(announce)


class _Deferred(JITCodeLibrary):  # type: ignore[misc]
    """A routine's code is only ever linked into kernels, and is optimised and assembled there.

    Numba would do both for each routine, with all that it calls, which doubles the wait at the first start.
    """

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class Deferring(Compiler):  # type: ignore[misc]
    def compile_extra(self, function: Any) -> Any:
        self.state.library = _Deferred(self.state.targetctx.codegen(), function.__qualname__)
        self.state.flags.no_compile = True
        result = super().compile_extra(function)
        entry = [].clear  # the dispatcher wants some built-in to know this code by
        self.state.targetctx.insert_user_function(entry, result.fndesc, [result.library])
        return result._replace(entry_point=entry)


class _Compact(event.Listener):  # type: ignore[misc]
    """Turns vectorisation off while one of our kernels compiles.

    Loops here are short, and long ones go to BLAS. Vectorised variants would only bloat the code, and an update
    that follows a pause spends most of its time fetching code.
    """

    def __init__(self) -> None:
        self._theirs: list[int] = []

    def on_start(self, happening: Any) -> None:
        self._theirs.append(numba.config.LOOP_VECTORIZE)
        if (happening.data["dispatcher"].py_func.__module__ or "").startswith("qptd."):
            numba.config.LOOP_VECTORIZE = 0
            while _announcers:
                _announcers.pop()()

    def on_end(self, happening: Any) -> None:
        if self._theirs:
            numba.config.LOOP_VECTORIZE = self._theirs.pop()


event.register("numba:compile", _Compact())
