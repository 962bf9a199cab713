"""SciPy's BLAS and LAPACK for machine code. Each is called with one tuple, and returns the last argument."""

from collections.abc import Callable
from functools import partial
from typing import Any

from llvmlite import ir
from llvmlite.binding import add_symbol
from numba import types
from numba.core import cgutils
from numba.extending import get_cython_function_address

from qptd.compiled.internals.primitives import primitive


def _define_call(symbol: str, kinds: Any) -> tuple[Any, Any]:
    """Fortran takes its arguments by reference."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointers = []
        for kind, value in zip(kinds, cgutils.unpack_tuple(builder, arguments[0]), strict=True):
            if isinstance(kind, types.Array):
                pointers.append(context.make_array(kind)(context, builder, value).data)
            else:
                wanted = types.float64 if isinstance(kind, types.Float) else types.int32
                pointers.append(cgutils.alloca_once_value(builder, context.cast(builder, value, kind, wanted)))
        shape = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t] * len(pointers))
        function = cgutils.get_or_insert_function(builder.module, shape, symbol)
        builder.call(function, [builder.bitcast(pointer, cgutils.voidptr_t) for pointer in pointers])
        return builder.load(pointers[-1])

    return types.int32, generate


def _link(library: str, name: str) -> Callable[..., Any]:
    """By a symbol and not by its address, so that the machine code can be cached."""
    add_symbol(f"qptd_{name}", get_cython_function_address(f"scipy.linalg.cython_{library}", name))
    return primitive(partial(_define_call, f"qptd_{name}"))


dgemm = _link("blas", "dgemm")
dtrsv = _link("blas", "dtrsv")
dpotrf = _link("lapack", "dpotrf")
dpotri = _link("lapack", "dpotri")
