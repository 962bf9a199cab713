"""The cone of positive matrices: the sparse basis Q of the parameters, and small complex linear algebra."""

from functools import cache
from typing import NamedTuple

import numpy as np

from qptd.arrays import Complex, Index, Real
from qptd.channel.basis import hermitian_basis
from qptd.compiled import routine


class Directions(NamedTuple):
    """The entries of every Q_ℓ = σ_j ⊗ σ_kᵀ. Those of Q_ℓ are start[ℓ] to start[ℓ + 1]."""

    start: Index
    place: Index  # [entries, 2]: row and column
    value: Complex


@cache
def directions(d: int) -> Directions:
    sigma = hermitian_basis(d)
    start, place, value = [0], [], []
    for left in sigma[1:]:
        products = np.einsum("ab,kdc->kacbd", left, sigma).reshape(d * d, d * d, d * d)
        which, row, column = products.nonzero()
        start.extend(start[-1] + np.cumsum(np.bincount(which)))
        place.append(np.column_stack([row, column]))
        value.append(products[which, row, column])
    return Directions(np.array(start, np.uint32), np.concatenate(place).astype(np.uint32), np.concatenate(value))


@routine
def expand(q: Directions, theta: Real, diagonal: float, out: Complex) -> None:
    """out = diagonal I + Σ θ_ℓ Q_ℓ."""
    for i in range(len(out)):
        for j in range(len(out)):
            out[i, j] = diagonal if i == j else 0.0
    for a in range(len(theta)):
        for e in range(q.start[a], q.start[a + 1]):
            out[q.place[e, 0], q.place[e, 1]] += scaled(theta[a], q.value[e])


@routine
def add_components(q: Directions, matrix: Complex, out: Real) -> None:
    """out_ℓ += Re tr(Q_ℓ matrix), for as many ℓ as `out` has."""
    for a in range(len(out)):
        total = 0.0
        for e in range(q.start[a], q.start[a + 1]):
            total += (q.value[e] * matrix[q.place[e, 1], q.place[e, 0]]).real
        out[a] += total


@routine
def add_curvature(q: Directions, inverse: Complex, dual: Complex, scratch: Complex, out: Real) -> None:
    """out_ab += Re tr(Q_b Z Q_a chi⁻¹) for b ≤ a: the barrier's part of the Newton matrix (HKM scaling)."""
    size = len(dual)
    for a in range(len(out)):
        for i in range(size):
            for j in range(size):
                scratch[i, j] = 0.0
        for e in range(q.start[a], q.start[a + 1]):
            row, column = q.place[e, 0], q.place[e, 1]
            for i in range(size):
                factor = dual[i, row] * q.value[e]
                for j in range(size):
                    scratch[i, j] += factor * inverse[column, j]
        add_components(q, scratch, out[a, : a + 1])


@routine
def scaled(factor: float, value: complex) -> complex:
    return complex(factor * value.real, factor * value.imag)


@routine
def product(a: Complex, b: Complex, out: Complex) -> None:
    """out = a b†, which for Hermitian b is a b."""
    for i in range(len(a)):
        for j in range(len(a)):
            total = 0j
            for k in range(len(a)):
                total += a[i, k] * b[j, k].conjugate()
            out[i, j] = total


@routine
def overlap(a: Complex, b: Complex) -> float:
    """tr(a b) for Hermitian matrices."""
    total = 0.0
    for i in range(len(a)):
        for j in range(len(a)):
            total += a[i, j].real * b[i, j].real + a[i, j].imag * b[i, j].imag
    return total


@routine
def is_positive(matrix: Complex, step: float, change: Complex, factor: Complex) -> bool:
    """Whether matrix + step change is positive definite.

    If so, `factor` holds its Cholesky factor, with the diagonal inverted.
    """
    for i in range(len(matrix)):
        for j in range(i + 1):
            total = matrix[i, j] + scaled(step, change[i, j])
            for k in range(j):
                total -= factor[i, k] * factor[j, k].conjugate()
            if j < i:
                factor[i, j] = scaled(factor[j, j].real, total)
            elif total.real > 0:
                factor[i, i] = 1 / np.sqrt(total.real)
            else:
                return False
    return True


@routine
def invert_positive(matrix: Complex, factor: Complex, scratch: Complex, out: Complex) -> bool:
    if not is_positive(matrix, 0.0, matrix, factor):
        return False
    for j in range(len(matrix)):  # scratch = (factor⁻¹)†
        for i in range(len(matrix)):
            total = 1 + 0j if i == j else 0j
            for k in range(j, i):
                total -= factor[i, k].conjugate() * scratch[j, k]
            scratch[j, i] = scaled(factor[i, i].real, total)
    product(scratch, scratch, out)
    return True


@routine
def room(matrix: Complex, change: Complex, longest: float, factor: Complex) -> float:
    """Nearly the longest step, up to `longest`, that keeps matrix + step change positive definite.

    A few Cholesky factorisations cost less than one eigenvalue. The search halves the odds step/(longest − step)
    on a logarithmic scale, which resolves 0.999 from 0.9999 as well as 0.01 from 0.1.
    """
    if is_positive(matrix, longest, change, factor):
        return longest
    low, high, best = 1e-5, 1e5, 0.0
    for _ in range(6):
        odds = np.sqrt(low * high)
        step = longest * odds / (1 + odds)
        if is_positive(matrix, step, change, factor):
            low, best = odds, step
        else:
            high = odds
    return best
