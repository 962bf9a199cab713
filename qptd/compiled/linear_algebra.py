"""Real linear algebra for compiled routines, in place and without allocation.

Matrices are C-ordered, and symmetric ones are read from their lower triangle. Large work goes to BLAS and LAPACK.
Small work is done by plain loops, which finish before those libraries have found their buffers.
"""

import numpy as np

from qptd.arrays import Complex, Real
from qptd.compiled import lapack, routine
from qptd.compiled.pool import flat

_SMALL = 24
_N, _T, _U = map(ord, "NTU")


@routine
def clear(vector: Real) -> None:
    for i in range(len(vector)):
        vector[i] = 0.0


@routine
def copy(vector: Real, out: Real) -> None:
    for i in range(len(out)):
        out[i] = vector[i]


@routine
def assign(matrix: Complex, out: Complex) -> None:
    """Fill `out` from the top left corner of a matrix. Here alone, either may be complex, or part of a larger one."""
    for i in range(out.shape[0]):
        for j in range(out.shape[1]):
            out[i, j] = matrix[i, j]


@routine
def add_multiple(factor: float, vector: Real, out: Real) -> None:
    if len(out) > _SMALL and lapack.is_linked():
        lapack.daxpy((len(out), factor, vector, 1, out, 1))
        return
    for i in range(len(out)):
        out[i] += factor * vector[i]


@routine
def dot(a: Real, b: Real, length: int) -> float:
    total = 0.0
    for i in range(length):
        total += a[i] * b[i]
    return total


@routine
def multiply(a: Real, turn_a: bool, b: Real, turn_b: bool, out: Real) -> None:
    """out = a b, with each factor transposed if its flag is set."""
    rows, columns = out.shape
    inner = a.shape[0] if turn_a else a.shape[1]
    if rows * columns * inner > _SMALL**2 and lapack.is_linked():
        first, second = _T if turn_b else _N, _T if turn_a else _N
        lapack.dgemm((first, second, columns, rows, inner, 1.0, b, b.shape[1], a, a.shape[1], 0.0, out, columns))
        return
    left, right = flat(a), flat(b)
    down, along = (1, rows) if turn_a else (inner, 1)
    across, onward = (inner, 1) if turn_b else (1, columns)
    for i in range(rows):
        for j in range(columns):
            total = 0.0
            for k in range(inner):
                total += left[np.uint64(i * down + k * along)] * right[np.uint64(j * across + k * onward)]
            out[i, j] = total


@routine
def add_product(a: Real, b: Real, out: Real) -> None:
    """out += aᵀ b: the outer products of their rows."""
    rows, columns = out.shape
    if out.size * len(a) > 8 * _SMALL and lapack.is_linked():
        lapack.dgemm((_N, _T, columns, rows, len(a), 1.0, b, columns, a, rows, 1.0, out, columns))
        return
    for k in range(len(a)):
        for i in range(rows):
            for j in range(columns):
                out[i, j] += a[k, i] * b[k, j]


@routine
def factorise(matrix: Real) -> bool:
    """Replace the lower triangle by its Cholesky factor. False if the matrix is not positive definite."""
    n = len(matrix)
    if n > _SMALL and lapack.is_linked():
        return lapack.dpotrf((_U, n, matrix, n, 0)) == 0 and matrix[n - 1, n - 1] > 0
    for j in range(n):
        pivot = matrix[j, j] - dot(matrix[j], matrix[j], j)
        if not pivot > 0:
            return False
        matrix[j, j] = root = np.sqrt(pivot)
        for i in range(j + 1, n):
            matrix[i, j] = (matrix[i, j] - dot(matrix[i], matrix[j], j)) / root
    return True


@routine
def substitute(factor: Real, vector: Real) -> None:
    """vector = (factor factorᵀ)⁻¹ vector."""
    n = len(factor)
    if n > _SMALL and lapack.is_linked():
        lapack.dtrsv((_U, _T, _N, n, factor, n, vector, 1))
        lapack.dtrsv((_U, _N, _N, n, factor, n, vector, 1))
        return
    for i in range(n):
        vector[i] = (vector[i] - dot(factor[i], vector, i)) / factor[i, i]
    for i in range(n - 1, -1, -1):
        vector[i] = value = vector[i] / factor[i, i]
        for j in range(i):
            vector[j] -= value * factor[i, j]


@routine
def invert(matrix: Real) -> bool:
    """Replace a positive definite matrix by its inverse, in both triangles."""
    n = len(matrix)
    if not factorise(matrix):
        return False
    if n > _SMALL and lapack.is_linked():
        lapack.dpotri((_U, n, matrix, n, 0))
    else:
        for j in range(n):  # the factor's inverse
            matrix[j, j] = 1 / matrix[j, j]
            for i in range(j + 1, n):
                total = 0.0
                for k in range(j, i):
                    total -= matrix[i, k] * matrix[k, j]
                matrix[i, j] = total / matrix[i, i]
        for i in range(n):
            for j in range(i + 1):
                total = 0.0
                for k in range(i, n):
                    total += matrix[k, i] * matrix[k, j]
                matrix[i, j] = total
    for i in range(n):
        for j in range(i):
            matrix[j, i] = matrix[i, j]
    return True
