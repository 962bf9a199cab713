"""SciPy's BLAS and LAPACK for compiled routines."""

from typing import Any

from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import get_cython_function_address, intrinsic


def _bind(library: str, name: str) -> Any:
    """A Fortran routine, called with one tuple. Arguments go by reference, and the last one is returned.

    The routine is linked by a symbol and not by its address, so that the machine code can be cached.
    """
    symbol = f"qptd_{name}"
    binding.add_symbol(symbol, get_cython_function_address(f"scipy.linalg.cython_{library}", name))

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointers = []
        for kind, value in zip(signature.args[0], cgutils.unpack_tuple(builder, arguments[0]), strict=True):
            if isinstance(kind, types.Array):
                pointers.append(context.make_array(kind)(context, builder, value).data)
            else:
                wanted = types.float64 if isinstance(kind, types.Float) else types.int32
                pointers.append(cgutils.alloca_once_value(builder, context.cast(builder, value, kind, wanted)))
        shape = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t] * len(pointers))
        function = cgutils.get_or_insert_function(builder.module, shape, symbol)
        builder.call(function, [builder.bitcast(pointer, cgutils.voidptr_t) for pointer in pointers])
        return builder.load(pointers[-1])

    def call(_context: Any, arguments: Any) -> Any:
        return types.int32(arguments), generate

    return intrinsic(call)


daxpy = _bind("blas", "daxpy")
dgemm = _bind("blas", "dgemm")
dtrsv = _bind("blas", "dtrsv")
dpotrf = _bind("lapack", "dpotrf")
dpotri = _bind("lapack", "dpotri")
