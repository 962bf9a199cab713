"""The cone of positive matrices: the sparse basis Q of the paper's (11), and small complex linear algebra."""

from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qptd.arrays import Complex, Real
from qptd.channel.basis import hermitian_basis
from qptd.compiled import direct, kernel, routine
from qptd.compiled.linear_algebra import add_multiple, clear

# Every Q_ℓ = σ_j ⊗ σ_kᵀ is a sum of terms value |row⟩⟨column| + adjoint, with row ≥ column. They are listed in order of
# ℓ, their owner. A term is real or imaginary, and so moves just one real coordinate of a Hermitian matrix, its slot.
_TERM = np.dtype([("value", "f8"), ("owner", "u2"), ("row", "u2"), ("column", "u2"), ("slot", "u2")], align=True)
Directions = NDArray[Any]


@cache
def directions(d: int) -> Directions:
    sigma = hermitian_basis(d)
    terms: list[tuple[Any, ...]] = []
    for j, left in enumerate(sigma[1:]):
        products = np.tril(np.einsum("ab,kdc->kacbd", left, sigma).reshape(d * d, d * d, d * d))
        k, row, column = products.nonzero()
        entries = products[k, row, column] / np.where(row == column, 2, 1)
        slot = row * (row + 1) + 2 * column + (entries.imag != 0)
        terms += zip(entries.real + entries.imag, j * d * d + k, row, column, slot, strict=True)
    return np.array(terms, (np.record, _TERM))  # records have their fields as attributes, in plain Python too


@routine
def expand(q: Directions, theta: Real, diagonal: float, out: Complex) -> None:
    """out = diagonal I + Σ θ_ℓ Q_ℓ."""
    for i in range(len(out)):
        for j in range(len(out)):
            out[i, j] = diagonal if i == j else 0.0
    for e in range(len(q)):
        value, imaginary = theta[q[e].owner] * q[e].value, q[e].slot & 1
        entry = complex(value * (1 - imaginary), value * imaginary)
        out[q[e].row, q[e].column] += entry
        out[q[e].column, q[e].row] += entry.conjugate()


@routine
def add_components(q: Directions, matrix: Complex, out: Real) -> None:
    """out_ℓ += tr(Q_ℓ matrix), for a Hermitian matrix."""
    for e in range(len(q)):
        entry = matrix[q[e].row, q[e].column]
        out[q[e].owner] += 2 * q[e].value * (entry.imag if q[e].slot & 1 else entry.real)


@routine
def add_curvature(q: Directions, inverse: Complex, z: Complex, slots: Real, out: Real) -> None:
    """out_ab += Re tr(Q_a Z Q_b chi⁻¹) for b ≤ a: the barrier's part of the Newton matrix (HKM scaling).

    The form is first tabulated in slots[2 + slots, slots], where an entry takes one product. Each Q has few terms.
    """
    _tabulate(inverse, z, slots)
    upper, lower, end = slots[-2], slots[-1], 0
    for a in range(0, len(out), 2):  # two rows at a time share the reading of the terms
        for owner, row in ((a, upper), (a + 1, lower)):
            clear(row)
            while end < len(q) and q[end].owner == owner:
                add_multiple(q[end].value, slots[q[end].slot], row)
                end += 1
        first, second = out[a], out[a + 1]
        for e in range(end):
            owner, slot, value = q[e].owner, q[e].slot, q[e].value
            first[owner] += value * upper[slot]
            second[owner] += value * lower[slot]


@routine
def _tabulate(inverse: Complex, z: Complex, slots: Real) -> None:
    x = 0
    for i in range(len(z)):
        for j in range(i + 1):
            real, imaginary, y = slots[x], slots[x + 1], 0
            for k in range(i + 1):
                z_jk, z_ik, w_ki, w_kj = z[j, k], z[i, k], inverse[k, i], inverse[k, j]
                for m in range(k + 1):
                    one, two = z_jk * inverse[i, m].conjugate(), z[j, m] * w_ki
                    three, four = z_ik * inverse[j, m].conjugate(), z[i, m] * w_kj
                    real[np.uint64(y)] = (one + two + three + four).real
                    real[np.uint64(y + 1)] = (two - one + four - three).imag
                    imaginary[np.uint64(y)] = (three + four - one - two).imag
                    imaginary[np.uint64(y + 1)] = (two - one + three - four).real
                    y += 2
            x += 2
    for start in range(0, x, 16):  # mirrored in strips that stay in the cache
        for j in range(min(start + 16, x)):
            for i in range(max(start, j + 1), min(start + 16, x)):
                slots[j, np.uint64(i)] = slots[np.uint64(i), j]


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
    for j in range(len(matrix)):  # scratch = (L⁻¹)†
        for i in range(len(matrix)):
            total = 1 + 0j if i == j else 0j
            for k in range(j, i):
                total -= factor[i, k].conjugate() * scratch[j, k]
            scratch[j, i] = total
    for j in range(len(matrix)):  # factor = scratch/D, whose diagonal is there already
        for i in range(j):
            factor[i, j], factor[j, i] = scaled(factor[j, j].real, scratch[i, j]), 0.0
    product(scratch, factor, out)
    return True


@routine
def room(matrix: Complex, change: Complex, longest: float, factor: Complex) -> float:
    """Nearly the longest step, up to `longest`, that keeps matrix + step change positive definite.

    A few Cholesky factorisations cost less than one eigenvalue. The search halves the odds step/(longest − step)
    on a logarithmic scale, which resolves 0.999 from 0.9999 as well as 0.01 from 0.1.
    """
    if is_positive(matrix, longest, change, factor):
        return longest
    low, high, best = 1e-3, 1e4, 0.0
    for _ in range(6):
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
