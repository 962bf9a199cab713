"""Linear algebra for compiled routines, in place.

Matrices are C-ordered, and symmetric ones are read from their lower triangle. From `dot` on, these bodies
serve Python and plain compilation, and may allocate. `internals/vectorised.py` has quicker ones, which do not.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from qptd.arrays import Complex, Real
from qptd.compiled import routine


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
def dot(a: Real, b: Real, length: int) -> float:
    total = 0.0
    for i in range(length):
        total += a[i] * b[i]
    return total


@routine
def add_multiple(factor: float, vector: Real, out: Real) -> None:
    for i in range(len(out)):
        out[i] += factor * vector[i]


@routine
def multiply(a: Real, turn_a: bool, b: Real, turn_b: bool, out: Real) -> None:
    """out = a b, with each factor transposed if its flag is set."""
    assign((a.T.copy() if turn_a else a.copy()) @ (b.T.copy() if turn_b else b.copy()), out)


@routine
def multiply_adjoint(a: Complex, b: Complex, out: Complex) -> None:
    """out = a† b, which for Hermitian a is a b."""
    assign(a.conj().T @ b, out)


@routine
def sandwich(a: Complex, entries: NDArray[Any], b: Complex, out: Complex) -> None:
    """out = a† S b, for square matrices and a real S with few entries, each a record of row, column and value."""
    sparse = np.zeros(a.shape, np.complex128)
    for entry in entries:
        sparse[entry["row"], entry["column"]] = entry["value"]
    multiply_adjoint(a, sparse @ b, out)


@routine
def add_outer_products(a: Real, b: Real, out: Real) -> None:
    """out += aᵀ b, for a few rows."""
    for k in range(len(a)):
        for i in range(len(out)):
            add_multiple(a[k, i], b[k], out[i])


@routine
def factorise(matrix: Real) -> bool:
    """Replace the lower triangle by a Cholesky factor. False if the matrix is not positive definite.

    Which factor is left open. It serves `substitute`, and the product of its diagonal is √det.
    """
    for j in range(len(matrix)):
        pivot = matrix[j, j] - dot(matrix[j], matrix[j], j)
        if not pivot > 0:
            return False
        matrix[j, j] = root = np.sqrt(pivot)
        for i in range(j + 1, len(matrix)):
            matrix[i, j] = (matrix[i, j] - dot(matrix[i], matrix[j], j)) / root
    return True


@routine
def substitute(factor: Real, vector: Real) -> None:
    """vector = matrix⁻¹ vector, for the matrix that was factorised."""
    for i in range(len(factor)):
        vector[i] = (vector[i] - dot(factor[i], vector, i)) / factor[i, i]
    for i in range(len(factor) - 1, -1, -1):
        vector[i] /= factor[i, i]
        add_multiple(-vector[i], factor[i], vector[:i])


@routine
def invert(matrix: Real) -> bool:
    """Replace a positive definite matrix by its inverse, in both triangles."""
    if not factorise(matrix):
        return False
    root = np.zeros(matrix.shape)  # the factor's inverse
    for i in range(len(matrix)):
        root[i, i] = 1 / matrix[i, i]
        for k in range(i):
            add_multiple(-matrix[i, k] * root[i, i], root[k], root[i, : k + 1])
    multiply(root, True, root, False, matrix)
    return True
