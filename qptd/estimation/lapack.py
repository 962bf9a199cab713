"""SciPy's BLAS and LAPACK for compiled routines, in place and without allocation.

All matrices are real and C-ordered. Symmetric ones are read from their lower triangle.
"""

from typing import Any

from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import get_cython_function_address, intrinsic

from qptd.arrays import Real
from qptd.compiled import routine

_N, _T, _U = map(ord, "NTU")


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


_dgemm = _bind("blas", "dgemm")
_dtrsv = _bind("blas", "dtrsv")
_dpotrf = _bind("lapack", "dpotrf")
_dpotri = _bind("lapack", "dpotri")


@routine
def multiply(a: Real, turn_a: bool, b: Real, turn_b: bool, out: Real) -> None:
    """out = a b, with each factor transposed if its flag is set."""
    rows, columns = out.shape
    inner = a.shape[0] if turn_a else a.shape[1]
    first, second = _T if turn_b else _N, _T if turn_a else _N
    _dgemm((first, second, columns, rows, inner, 1.0, b, b.shape[1], a, a.shape[1], 0.0, out, columns))


@routine
def factorise(matrix: Real) -> bool:
    """Replace the lower triangle by its Cholesky factor. False if the matrix is not positive definite."""
    n = len(matrix)
    return _dpotrf((_U, n, matrix, n, 0)) == 0 and matrix[n - 1, n - 1] > 0


@routine
def substitute(factor: Real, vector: Real) -> None:
    """vector = (factor factorᵀ)⁻¹ vector."""
    n = len(factor)
    _dtrsv((_U, _T, _N, n, factor, n, vector, 1))
    _dtrsv((_U, _N, _N, n, factor, n, vector, 1))


@routine
def invert(matrix: Real) -> bool:
    """Replace a positive definite matrix by its inverse, in both triangles."""
    n = len(matrix)
    if not factorise(matrix):
        return False
    _dpotri((_U, n, matrix, n, 0))
    for i in range(n):
        for j in range(i):
            matrix[j, i] = matrix[i, j]
    return True
