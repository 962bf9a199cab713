"""Error rates and key fractions of a qubit channel, with their standard errors."""

import numpy as np

from qptd.arrays import Complex, Real
from qptd.compiled import direct, kernel, routine
from qptd.compiled.jacobi import diagonalise
from qptd.control import keys

CAUTION = 2.0  # standard errors by which every error rate is raised for a cautious key fraction

# Rows of the result
QBER, QBER_APPLIED, QBER_CORRECTED, ERROR, ERROR_APPLIED, ERROR_CORRECTED, FIDELITY, FIDELITY_CORRECTED = range(8)
BB84, SIX_STATE, DEVETAK_WINTER, KEY_BASIS = range(8, 12)


@direct
@kernel
def qubit_rates(theta: Real, chi: Complex, covariance: Real, applied: Real, quaternion: Real, receiver: Real) -> Real:
    """result[row, 3]. Bases are in the order X, Y, Z.

    A fidelity's row is its value and standard error. A key fraction's is its value after correction, its cautious
    value, and its value as now applied.

    Args:
        theta: [3, 4], the Bloch map with its offset first.
        applied: [2, 4, 4], the transfer matrices of the unitaries before and after.
        quaternion: of the correction.
        receiver: [bases, 4]: the gains of the two detectors, then their dark counts as probabilities.
    """
    out, turns, vectors = np.zeros((12, 3)), np.zeros((2, 4, 4)), np.empty((2, 12))
    squares = np.empty((2, 4, 4), np.complex128)
    _rates(theta, covariance, applied, quaternion, receiver, turns, vectors[0], out)
    _keys(theta, chi, squares, vectors, out)
    return out


@routine
def _rates(
    theta: Real, covariance: Real, applied: Real, q: Real, receiver: Real, turns: Real, gradient: Real, out: Real
) -> None:
    identity, correction = turns[0], turns[1]
    for i in range(3):
        j, k = (i + 1) % 3 + 1, (i + 2) % 3 + 1
        identity[i + 1, i + 1] = 1.0
        correction[i + 1, i + 1] = 1 - 2 * (q[j] ** 2 + q[k] ** 2)
        correction[k, j], correction[j, k] = 2 * (q[j] * q[k] + q[0] * q[i + 1]), 2 * (q[j] * q[k] - q[0] * q[i + 1])
    for row, before, after in (
        (QBER, identity, identity),
        (QBER_APPLIED, applied[0], applied[1]),
        (QBER_CORRECTED, correction, identity),
    ):
        for b in range(3):
            out[row, b] = _qber(theta, before[1:, b + 1], after[b + 1, 1:], receiver[b], gradient)
            out[row + ERROR, b] = _deviation(covariance, gradient)
    for row, before in ((FIDELITY, identity), (FIDELITY_CORRECTED, correction)):
        out[row, 0] = 0.25
        for j in range(3):
            for k in range(4):
                gradient[4 * j + k] = before[k, j + 1] / 4
                out[row, 0] += gradient[4 * j + k] * theta[j, k]
        out[row, 1] = _deviation(covariance, gradient)


@routine
def _qber(theta: Real, sent: Real, measured: Real, receiver: Real, gradient: Real) -> float:
    """The share of wrong clicks when ±sent is measured along ±measured, as these detectors would see it."""
    bias = contrast = 0.0
    for j in range(3):
        bias += measured[j] * theta[j, 0]
        for k in range(3):
            contrast += measured[j] * theta[j, k + 1] * sent[k]
    mean, mismatch = (receiver[0] + receiver[1]) / 2, (receiver[0] - receiver[1]) / 2
    clicks = 2 * (mean + mismatch * bias + receiver[0] * receiver[2] + receiver[1] * receiver[3])
    for j in range(3):
        gradient[4 * j] = measured[j] * 2 * mean * contrast * mismatch / clicks**2
        for k in range(3):
            gradient[4 * j + k + 1] = -measured[j] * sent[k] * mean / clicks
    return min(max(0.5 - mean * contrast / clicks, 0.0), 1.0)


@routine
def _deviation(covariance: Real, gradient: Real) -> float:
    total = 0.0
    for a in range(12):
        for b in range(12 if gradient[a] else 0):
            total += gradient[a] * covariance[a, b] * gradient[b]
    return np.sqrt(max(total, 0.0))


@routine
def _keys(theta: Real, chi: Complex, squares: Complex, vectors: Real, out: Real) -> None:
    for column, row, caution in ((0, QBER_CORRECTED, 0.0), (1, QBER_CORRECTED, CAUTION), (2, QBER_APPLIED, 0.0)):
        x = out[row, 0] + caution * out[row + ERROR, 0]
        y = out[row, 1] + caution * out[row + ERROR, 1]
        z = out[row, 2] + caution * out[row + ERROR, 2]
        out[BB84, column], out[SIX_STATE, column] = keys.bb84(x, z), keys.six_state(x, y, z)

    for i in range(4):
        for j in range(4):
            squares[0, i, j] = chi[i, j] * 0.5
    diagonalise(squares[0], squares[1])
    basis, contrast, doubt = vectors[0], 0.0, 0.0
    out[DEVETAK_WINTER, 0] = keys.best_key_basis(theta, basis, vectors[1])
    for b in range(3):
        out[KEY_BASIS, b] = basis[b]
        contrast += 0.5 - out[QBER_CORRECTED, b]
        doubt += CAUTION * out[ERROR_CORRECTED, b]
    kept = max(0.0, 1 - doubt / max(contrast, 1e-9))  # the depolarising that raises the mean error rate by as much
    out[DEVETAK_WINTER, 1] = keys.devetak_winter(theta, kept, basis[0], basis[1], basis[2], basis[3])
    for i in range(4):
        out[DEVETAK_WINTER, 0] -= keys.surprise(squares[0, i, i].real)
        out[DEVETAK_WINTER, 1] -= keys.surprise(kept * squares[0, i, i].real + (1 - kept) / 4)
