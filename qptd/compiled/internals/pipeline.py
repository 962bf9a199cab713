"""Compiling routines only as far as kernels need."""

from typing import Any

from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

for _name in ("_optimize_final_module", "_finalize_final_module"):
    getattr(JITCodeLibrary, _name)  # raises for one that has gone, which would else be overridden in vain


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
