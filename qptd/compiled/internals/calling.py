"""How arrays enter and leave a kernel. Numba's own way costs a qubit's update as much as its solver does."""

from typing import Any

import numpy as np
from numba import types
from numba.core.compiler import Compiler
from numba.core.pythonapi import PythonAPI


class _Quick(PythonAPI):  # type: ignore[misc]
    _constants: Any = None  # of the kernel, while one of its arrays is being handed out

    def nrt_adapt_ndarray_from_python(self, array: Any, pointer: Any) -> Any:
        """An argument is borrowed, without a reference count. So a kernel must not return a view of one."""
        return PythonAPI(self.context.subtarget(enable_nrt=False), self.builder).numba_array_adaptor(array, pointer)

    def from_native_value(self, kind: Any, value: Any, env_manager: Any = None) -> Any:
        self._constants = env_manager if type(kind) is types.Array else None
        try:
            return super().from_native_value(kind, value, env_manager)
        finally:
            self._constants = None

    def unserialize(self, pickled: Any) -> Any:
        """For each array that it hands out, Numba would unpickle the class `ndarray`."""
        if self._constants is None:
            return super().unserialize(pickled)
        return self._constants.read_const(self._constants.add_const(np.ndarray))


class Borrowing(Compiler):  # type: ignore[misc]
    def compile_extra(self, function: Any) -> Any:
        context = self.state.targetctx = self.state.targetctx.subtarget()  # a copy, which no other function uses
        context.get_python_api = lambda builder: _Quick(context, builder)
        return super().compile_extra(function)
