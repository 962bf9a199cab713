"""Error rates of a qubit link as its detectors see them, and its key fractions, with their standard errors."""

from typing import NamedTuple

import numpy as np

from qptd.arrays import Complex, Real
from qptd.compiled import direct, kernel, routine
from qptd.compiled.jacobi import diagonalise
from qptd.compiled.linear_algebra import clear, dot
from qptd.compiled.pool import flat, take, view
from qptd.compiled.references import refer
from qptd.control import keys
from qptd.measurement.design import GAIN
from qptd.measurement.optics import Light, Optics, OpticsArrays, arrange, differentiate, new_light, unpack

CAUTION = 2.0  # standard errors by which every error rate is raised for a cautious key fraction

# Rows of the result
QBER, QBER_APPLIED, QBER_CORRECTED, ERROR, ERROR_APPLIED, ERROR_CORRECTED, FIDELITY, FIDELITY_CORRECTED = range(8)
BB84, SIX_STATE, DEVETAK_WINTER, KEY_BASIS, KEY_ERRORS = range(8, 13)


class Work(NamedTuple):
    light: Light
    identities: Real  # [2, 4, 4]: the transfer matrices around a bare channel
    gradient: Real  # with respect to z
    key_basis: Real  # [4]: see `keys.best_key_basis`
    trial_basis: Real
    eigenvalues: Complex  # [4, 4]: of chi/2, on the diagonal
    eigenvectors: Complex


@routine
def _new_work(pool: Real, protocol: Optics, z: Real) -> Work:
    pool[0] = 1
    bases, squares = take(pool, (2, 4), np.float64), take(pool, (2, 4, 4), np.complex128)
    identities, gradient = take(pool, (2, 4, 4), np.float64), take(pool, z.shape, np.float64)
    light = new_light(pool, protocol.nominal, len(z) - 12)
    return Work(light, identities, gradient, bases[0], bases[1], squares[0], squares[1])


@direct
@kernel
def qubit_rates(
    protocol: OpticsArrays, channel: tuple[Complex, Real, Real, Real, Real], applied: Real, corrected: Real,
    background: Real,
) -> Real:  # fmt: skip
    """result[row, 3]. Bases are in the order X, Y, Z.

    A fidelity's row is its value and standard error. A key fraction's is its value after correction, its cautious
    value, and its value as now applied. KEY_ERRORS has the standard errors of the three fractions.

    Args:
        channel: the fields of a `ChannelEstimate`.
        applied, corrected: [2, 4, 4], the transfer matrices before and after the channel, now and once it is corrected.
        background: as from `background_rates`.
    """
    out, words = np.zeros((KEY_ERRORS + 1, 3)), np.ones(1)
    _new_work(words, unpack(protocol), channel[3])
    _figures(np.empty(int(words[0])), unpack(protocol), channel, applied, corrected, background, out)
    return out


@routine
def _figures(
    pool: Real, given: Optics, channel: tuple[Complex, Real, Real, Real, Real], applied: Real, corrected: Real,
    background: Real, out: Real,
) -> None:  # fmt: skip
    chi, theta, covariance, z, z_covariance = channel
    protocol, work = refer(given), refer(_new_work(pool, given, z))
    _nothing_applied(work.identities)
    for row in (QBER, QBER_APPLIED, QBER_CORRECTED):
        around = applied if row == QBER_APPLIED else corrected if row == QBER_CORRECTED else work.identities
        _illuminate(protocol, z, around, work.light)
        for b in range(3):
            out[row, b], out[row + ERROR, b] = _qber(b, z_covariance, background[b], work)
        if row != QBER_APPLIED:
            place = FIDELITY if row == QBER else FIDELITY_CORRECTED
            out[place, 0], out[place, 1] = _fidelity(theta, covariance, around, work.gradient[:12])
    _keys(theta, chi, work, out)


@routine
def _illuminate(protocol: Optics, z: Real, around: Real, light: Light) -> None:
    arrange(protocol, z[12:], around, light)
    differentiate(protocol, around, z, light)


@routine
def _nothing_applied(around: Real) -> None:
    clear(flat(around))
    for i in range(4):
        around[0, i, i] = around[1, i, i] = 1.0


@routine
def _qber(b: int, covariance: Real, background: Real, work: Work) -> tuple[float, float]:
    """The share of wrong clicks among the sifted ones of basis b, and its standard error. The states are sent alike."""
    light, gradient, cells = work.light, work.gradient, range(2 * b, 2 * b + 2)
    inputs, outputs, gains = light.design.inputs, light.design.outputs, light.design.traits[GAIN]
    wrong, sifted = 0.0, 1e-300
    for s in cells:
        for m in cells:
            clicks = gains[m] * dot(outputs[m], light.leaving[s], 4)
            wrong, sifted = wrong + clicks * (s != m), sifted + clicks
    signal_rate = min(max(wrong / sifted, 0.0), 1.0)
    clear(gradient)
    for s in cells:
        for m in cells:
            slope = (
                gains[m] * ((s != m) - signal_rate) / max(sifted, 1e-9 * gains[m])
            )  # of the rate, with this cell's p
            for j in range(3):
                for k in range(4):
                    gradient[4 * j + k] += slope * outputs[m, j + 1] * inputs[s, k]
            for flaw in range(len(light.slopes)):
                gradient[12 + flaw] += slope * light.slopes[flaw, s, m]
    dark_wrong, dark, doubt = background[0], background[1], background[2]
    rate = (signal_rate + dark_wrong) / (1 + dark)
    return rate, np.sqrt(_variance(covariance, gradient) + ((rate - signal_rate) * doubt) ** 2) / (1 + dark)


@routine
def _fidelity(theta: Real, covariance: Real, around: Real, gradient: Real) -> tuple[float, float]:
    """F = tr(A S B)/4, and its standard error."""
    for j in range(3):
        for k in range(4):
            gradient[4 * j + k] = 0.0
            for i in range(4):
                gradient[4 * j + k] += around[0, k, i] * around[1, i, j + 1] / 4
    return 0.25 + dot(gradient, theta, 12), np.sqrt(_variance(covariance, gradient))


@routine
def _variance(covariance: Real, gradient: Real) -> float:
    total = 0.0
    for a in range(len(gradient)):
        if gradient[a]:
            total += gradient[a] * dot(covariance[a], gradient, len(gradient))
    return max(total, 0.0)


@routine
def _keys(theta: Real, chi: Complex, work: Work, out: Real) -> None:
    for column, row, caution in ((0, QBER_CORRECTED, 0.0), (1, QBER_CORRECTED, CAUTION), (2, QBER_APPLIED, 0.0)):
        x = out[row, 0] + caution * out[row + ERROR, 0]
        y = out[row, 1] + caution * out[row + ERROR, 1]
        z = out[row, 2] + caution * out[row + ERROR, 2]
        out[BB84, column], out[SIX_STATE, column] = keys.bb84(x, z), keys.six_state(x, y, z)

    for i in range(4):
        for j in range(4):
            work.eigenvalues[i, j] = chi[i, j] * 0.5
    diagonalise(work.eigenvalues, work.eigenvectors)
    bloch, basis, contrast, doubt = view(theta, 0, (3, 4), np.float64), work.key_basis, 0.0, 0.0
    out[DEVETAK_WINTER, 0] = keys.best_key_basis(bloch, basis, work.trial_basis)
    for b in range(3):
        out[KEY_BASIS, b] = basis[b]
        contrast += 0.5 - out[QBER_CORRECTED, b]
        doubt += CAUTION * out[ERROR_CORRECTED, b]
    kept = max(0.0, 1 - doubt / max(contrast, 1e-9))  # the depolarising that raises the mean error rate by as much
    out[DEVETAK_WINTER, 1] = keys.devetak_winter(bloch, kept, basis[0], basis[1], basis[2], basis[3])
    for i in range(4):
        out[DEVETAK_WINTER, 0] -= keys.surprise(work.eigenvalues[i, i].real)
        out[DEVETAK_WINTER, 1] -= keys.surprise(kept * work.eigenvalues[i, i].real + (1 - kept) / 4)
    for row in (BB84, SIX_STATE, DEVETAK_WINTER):
        value, cautious, now = out[row, 0], out[row, 1], out[row, 2]
        out[KEY_ERRORS, row - BB84] = abs(value - cautious) / CAUTION
        out[row, 0], out[row, 1], out[row, 2] = max(value, 0.0), max(min(value, cautious), 0.0), max(now, 0.0)


@direct
@kernel
def least_error_maps(protocol: OpticsArrays, z: Real, weights: Real) -> Real:
    """[2, 3, 4]: the Bloch maps whose best corrections, before and after the channel, give the fewest wrong clicks.

    The bases X, Y and Z count with these weights. The clicks are linear in the rotation, so minus their slope serves as
    such a map. A basis's sifted clicks hardly depend on the rotation, and are taken at their mean.
    """
    out, words = np.zeros((2, 3, 4)), np.ones(1)
    _new_work(words, unpack(protocol), z)
    _least_error_maps(np.empty(int(words[0])), unpack(protocol), z, weights, out)
    return out


@routine
def _least_error_maps(pool: Real, protocol: Optics, z: Real, weights: Real, out: Real) -> None:
    work = refer(_new_work(pool, protocol, z))
    light, gains = work.light, work.light.design.traits[GAIN]
    _nothing_applied(work.identities)
    _illuminate(refer(protocol), z, work.identities, light)
    for m in range(6):  # each detector's effect, carried back to where the states enter
        for j in range(4):
            light.design.outputs[m, j] = dot(light.loss[j], light.backward[m], 4)
    for side in range(2):
        sent, asked = (light.leaving, light.effects) if side else (light.states, light.design.outputs)
        for s in range(6):
            m = s ^ 1  # the wrong detector
            sifted = (sent[s, 0] + sent[m, 0]) * (gains[s] * asked[s, 0] + gains[m] * asked[m, 0])
            for k in range(3):
                for j in range(3):
                    slope = gains[m] * sent[s, k + 1] * asked[m, j + 1]
                    out[side, k, j + 1] -= weights[s // 2] * slope / max(sifted, 1e-100)
