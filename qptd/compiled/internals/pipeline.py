"""Compiling routines only as far as kernels need."""

from typing import Any

from llvmlite import ir
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

for _name in ("add_ir_module", "_optimize_final_module", "_finalize_final_module"):
    getattr(JITCodeLibrary, _name)  # raises for one that has gone, which would else be overridden in vain


class _Deferred(JITCodeLibrary):  # type: ignore[misc]
    """A routine's code is only ever linked into kernels, and is optimised and assembled there.

    Numba would do both for each routine, with all that it calls, which doubles the wait at the first start.
    """

    def add_ir_module(self, module: Any) -> None:
        _keep_loops_rolled(module)
        super().add_ir_module(module)

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


def _keep_loops_rolled(module: Any) -> None:
    """Unless their length is constant. LLVM would repeat each body, for lengths that a qubit never reaches."""
    rule = module.add_metadata(["llvm.loop.unroll.runtime.disable"])
    for function in module.functions:
        begun = set()
        for block in function.blocks:
            begun.add(block)
            if isinstance(jump := block.terminator, ir.Branch) and jump.operands[0] in begun:  # back to a loop's head
                loop = ir.MDValue(module, [], str(len(module.metadata)))
                loop.operands = (loop, rule)  # LLVM knows a loop's rules by a node that starts with itself
                jump.set_metadata("llvm.loop", loop)


_compiled: dict[tuple[Any, ...], Any] = {}


class Deferring(Compiler):  # type: ignore[misc]
    def compile_extra(self, function: Any) -> Any:
        """Once for each set of types. Numba would compile again for callers with other options, such as kernels."""
        if (key := (function, *self.state.args)) not in _compiled:
            self.state.library = _Deferred(self.state.targetctx.codegen(), function.__qualname__)
            self.state.flags.no_compile = True
            result = super().compile_extra(function)
            entry = [].clear  # the dispatcher wants some built-in to know this code by
            self.state.targetctx.insert_user_function(entry, result.fndesc, [result.library])
            _compiled[key] = result._replace(entry_point=entry)
        return _compiled[key]._replace(metadata=dict(_compiled[key].metadata))  # each dispatcher adds to that
