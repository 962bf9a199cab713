"""Eigenvalues of a tiny Hermitian matrix, quicker than a call to LAPACK."""

import numpy as np

from qptd.arrays import Complex
from qptd.compiled import routine


@routine
def diagonalise(matrix: Complex, vectors: Complex) -> None:
    """Leave the eigenvalues on the diagonal of `matrix`, and the eigenvectors in the columns of `vectors`."""
    n = len(matrix)
    for i in range(n):
        for j in range(n):
            vectors[i, j] = 1.0 if i == j else 0.0
    for _ in range(12):
        largest = 0.0
        for p in range(n):
            for q in range(p):
                square = matrix[p, q].real ** 2 + matrix[p, q].imag ** 2
                largest = max(largest, square)
                if square > 1e-32:
                    half = (matrix[q, q].real - matrix[p, p].real) / 2
                    tangent = 1 / (half + np.copysign(np.sqrt(half * half + square), half))  # over |matrix[p, q]|
                    cosine = 1 / np.sqrt(1 + tangent * tangent * square)
                    sine = matrix[p, q] * (tangent * cosine)
                    for each in (matrix, vectors):
                        for k in range(n):
                            left, right = each[k, p], each[k, q]
                            each[k, p], each[k, q] = (
                                cosine * left - sine.conjugate() * right,
                                sine * left + cosine * right,
                            )
                    for k in range(n):
                        upper, lower = matrix[p, k], matrix[q, k]
                        matrix[p, k], matrix[q, k] = (
                            cosine * upper - sine * lower,
                            sine.conjugate() * upper + cosine * lower,
                        )
        if largest < 1e-16:
            return
