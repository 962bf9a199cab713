"""The cone of positive matrices: the sparse basis Q of the paper's (11), and small complex linear algebra."""

from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qptd.arrays import Complex, Real
from qptd.channel.basis import hermitian_basis
from qptd.compiled import direct, kernel, routine
from qptd.compiled.linear_algebra import add_multiple, clear, dot, multiply_adjoint, sandwich
from qptd.compiled.pool import flat

# The entries of every Q_ℓ = σ_j ⊗ σ_kᵀ, in order of ℓ, their owner, which has `count` of them. A Q is real or
# imaginary, so each entry has one place among the real numbers of a complex matrix.
_FIELDS = [("value", "f8"), ("place", "u4"), ("owner", "u2"), ("count", "u2"), ("row", "u2"), ("column", "u2")]
Directions = NDArray[Any]
ROWS_AT_ONCE = 4  # of the barrier's curvature, which share the reading of the entries. It divides d⁴ − d².


@cache
def directions(d: int) -> Directions:
    sigma = hermitian_basis(d)
    entries: list[tuple[Any, ...]] = []
    for j, left in enumerate(sigma[1:]):
        products = np.einsum("ab,kdc->kacbd", left, sigma).reshape(d * d, d * d, d * d)
        k, row, column = products.nonzero()
        values = products[k, row, column]
        place = 2 * (row * d * d + column) + (values.imag != 0)
        entries += zip(values.real + values.imag, place, j * d * d + k, np.bincount(k)[k], row, column, strict=True)
    return np.array(entries, np.dtype(_FIELDS, align=True))


@routine
def expand(q: Directions, theta: Real, diagonal: float, out: Complex) -> None:
    """out = diagonal I + Σ θ_ℓ Q_ℓ."""
    numbers = flat(out)
    clear(numbers)
    for i in range(len(out)):
        out[i, i] = diagonal
    for e in range(len(q)):
        numbers[q[e]["place"]] += theta[q[e]["owner"]] * q[e]["value"]


@routine
def add_components(q: Directions, matrix: Complex, out: Real) -> None:
    """out_ℓ += Re tr(Q_ℓ matrix)."""
    numbers = flat(matrix)
    for e in range(len(q)):
        out[q[e]["owner"]] += q[e]["value"] * numbers[q[e]["place"]]


@routine
def add_curvature(q: Directions, inverse: Complex, z: Complex, scratch: Complex, out: Real) -> None:
    """out_ab += Re tr(Q_b Z Q_a chi⁻¹) for b ≤ a: the barrier's part of the Newton matrix (HKM scaling).

    scratch[ROWS_AT_ONCE + 1, d², d²] takes the products Z Q_a chi⁻¹, and then i chi⁻¹, for each Q that is imaginary.
    """
    turned, end = scratch[ROWS_AT_ONCE], 0
    for i in range(len(z)):
        for j in range(len(z)):
            turned[i, j] = complex(-inverse[i, j].imag, inverse[i, j].real)
    m0, m1, m2, m3 = flat(scratch[0]), flat(scratch[1]), flat(scratch[2]), flat(scratch[3])
    for a in range(0, len(out), ROWS_AT_ONCE):
        for i in range(ROWS_AT_ONCE):
            first = np.uint64(end)
            end += q[first]["count"]
            sandwich(z, q[first:end], turned if q[first]["place"] & 1 else inverse, scratch[i])
        r0, r1, r2, r3 = out[a], out[a + 1], out[a + 2], out[a + 3]
        e = np.uint64(0)
        for b in range(a + ROWS_AT_ONCE):
            s0, s1, s2, s3 = r0[b], r1[b], r2[b], r3[b]
            for _ in range(q[e]["count"]):
                place, value = q[e]["place"], q[e]["value"]
                s0, s1 = s0 + value * m0[place], s1 + value * m1[place]
                s2, s3 = s2 + value * m2[place], s3 + value * m3[place]
                e += np.uint64(1)
            r0[b], r1[b], r2[b], r3[b] = s0, s1, s2, s3


@routine
def scaled(factor: float, value: complex) -> complex:
    return complex(factor * value.real, factor * value.imag)


@routine
def overlap(a: Complex, b: Complex) -> float:
    """tr(a b) for Hermitian matrices."""
    return dot(flat(a), flat(b), 2 * a.size)


@routine
def add_matrix(factor: float, matrix: Complex, out: Complex) -> None:
    add_multiple(factor, flat(matrix), flat(out))


@routine
def is_positive(matrix: Complex, step: float, change: Complex, factor: Complex) -> bool:
    """Whether matrix + step change is positive definite.

    If so, it is L D L†, and `factor` holds L below its diagonal, 1/D on it and (L D)† above it.
    """
    for j in range(len(matrix)):
        scale = 0.0
        for i in range(j, len(matrix)):
            row, total = np.uint64(i), matrix[np.uint64(i), j] + scaled(step, change[np.uint64(i), j])
            for k in range(j):
                total -= factor[row, k] * factor[k, j]
            if i > j:
                factor[row, j], factor[j, row] = scaled(scale, total), total.conjugate()
            elif total.real > 0:
                factor[j, j] = scale = 1 / total.real
            else:
                return False
    return True


@routine
def invert_positive(matrix: Complex, factor: Complex, scratch: Complex, out: Complex) -> bool:
    if not is_positive(matrix, 0.0, matrix, factor):
        return False
    for i in range(len(matrix)):  # scratch = L⁻¹
        for j in range(len(matrix)):
            total = 1 + 0j if i == j else 0j
            for k in range(j, i):
                total -= factor[i, np.uint64(k)] * scratch[np.uint64(k), j]
            scratch[i, j] = total
    for i in range(len(matrix)):  # factor = D⁻¹ L⁻¹
        scale = factor[i, i].real
        for j in range(len(matrix)):
            factor[i, j] = scaled(scale, scratch[i, j])
    multiply_adjoint(scratch, factor, out)
    return True


@routine
def room(matrix: Complex, change: Complex, longest: float, factor: Complex) -> float:
    """Nearly the longest step, up to `longest`, that keeps matrix + step change positive definite.

    A few Cholesky factorisations cost less than one eigenvalue. The search halves the odds step/(longest − step)
    on a logarithmic scale, which resolves 0.99 from 0.999 as well as 0.1 from 0.5.
    """
    if is_positive(matrix, longest, change, factor):
        return longest
    low, high, best = 0.04, 1e3, 0.0
    for _ in range(5):  # which leaves a factor of 1.4
        odds = np.sqrt(low * high)
        step = longest * odds / (1 + odds)
        if is_positive(matrix, step, change, factor):
            low, best = odds, step
        else:
            high = odds
    while best == 0 and low > 1e-12:
        best = longest * low * is_positive(matrix, longest * low, change, factor)
        low /= 4
    return best


@direct
@kernel
def parameters(q: Directions, chi: Complex) -> Real:
    """The θ of a solver's chi. This is `theta_from_chi`, ten times as fast for a qubit."""
    theta = np.zeros(len(chi) * (len(chi) - 1))
    add_components(q, chi, theta)
    return theta
