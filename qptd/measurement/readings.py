"""Frequencies, and the paper's Gaussian functional for readings that are not counts.

The M frequencies of each state have covariance Σ. Multiplying both them and the effects by Σ^(−½) makes their noise
independent, and everything downstream then treats them as plain cells.
"""

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from qptd.arrays import Mask, Real
from qptd.errors import InputError
from qptd.measurement.design import GAIN, GROUP, IDENTITY
from qptd.measurement.model import MeasurementModel
from qptd.measurement.tally import EXPOSURE, HIT_DARK, HITS, MISSES, READINGS, SHARE_DARK, SHARES, WEIGHT
from qptd.protocol.figures import NoiseReport

LEAST_VARIANCE = 1e-14


def frequencies(model: MeasurementModel, tally: Real) -> tuple[Real, Mask]:
    """f[states, effects], the direct estimate of each probability, and where there is one."""
    traits, trials = model.design[2], tally[HITS] + tally[MISSES]
    exposed, together = tally[EXPOSURE] > 0, traits[GROUP][:, None] == traits[GROUP]
    rates = (tally[SHARES] - tally[SHARE_DARK]) / (np.where(exposed, tally[EXPOSURE], 1) * traits[GAIN])
    weights = traits[IDENTITY] * exposed
    intensity = (rates * weights) @ together
    relative = exposed & (intensity > 0) & ((~exposed * np.abs(traits[IDENTITY])) @ together < 1e-9)
    binomial = (tally[HITS] - tally[HIT_DARK]) / (np.where(trials > 0, trials, 1) * traits[GAIN])
    return np.where(relative, rates / np.where(relative, intensity, 1), binomial), relative | (trials > 0)


def read_covariance(given: ArrayLike, effects: int) -> Real:
    """Σ from one variance, one for each effect, or the whole matrix."""
    try:
        array = np.asarray(given, float)
    except (TypeError, ValueError):
        raise InputError("covariance must be a number, a list of numbers or a matrix") from None
    if array.shape not in ((), (effects,), (effects, effects)):
        raise InputError(
            f"covariance has shape {array.shape}; give one variance, {effects} of them, or {effects}×{effects}"
        )
    matrix = array if array.ndim == 2 else np.diag(array + np.zeros(effects))
    if not np.isfinite(matrix).all() or not np.allclose(matrix, matrix.T, atol=1e-6 * np.abs(matrix).max()):
        raise InputError("covariance must be finite and symmetric")
    if (values := np.linalg.eigvalsh(matrix))[0] <= max(1e-12 * values[-1], LEAST_VARIANCE / 2):
        raise InputError(f"covariance must be positive definite, but has the eigenvalue {values[0]:.3g}")
    return matrix


def noise_report(model: str, variance: float | None, estimated: bool) -> NoiseReport:
    """`sigma` is the standard deviation of a typical frequency. It is null if there are no spare cells to tell it."""
    return {"model": model, "sigma": None if variance is None else variance**0.5, "estimated": estimated}


class GaussianNoise:
    """Attributes:
    model: the given one, with its effects whitened.
    variance: of a whitened frequency. None if it is to be estimated.
    """

    def __init__(self, model: MeasurementModel, covariance: Real | None) -> None:
        self._plain, self._whiten = model, np.eye(model.shape[1])
        self.variance: float | None = None
        if covariance is not None:
            values, vectors = np.linalg.eigh(covariance)
            self.variance = float(values.mean())
            self._whiten = (vectors * np.sqrt(self.variance / values)) @ vectors.T
        inputs, outputs, traits = model.design
        self.model = model.redesigned((inputs, np.ascontiguousarray(self._whiten @ outputs), traits))
        if model.dimension == 2:  # error rates are still those of the real detectors
            self.model.protocol = model.redesigned(model.design).protocol

    def tally(self, tally: Real, variance: float) -> Real:
        """A tally of counts as one of readings. A reading that is mixed with a missing one is lost too."""
        f, known = frequencies(self._plain, tally)
        readings = np.zeros_like(tally)
        readings[WEIGHT] = (~known @ (np.abs(self._whiten) > 1e-9) == 0) / variance
        readings[READINGS] = readings[WEIGHT] * (f @ self._whiten)
        return readings

    def scatter(self, tally: Real) -> tuple[float, int]:
        """The squared distance of the frequencies from those of any linear map, and its degrees of freedom."""
        f, known = frequencies(self._plain, tally)
        inputs, outputs, traits = self._plain.design
        f = f - np.outer(inputs[:, 0], outputs[:, 0])
        if known.all():
            by_state, by_effect = self._inverses
            residuals, used = f - inputs @ (by_state @ f @ outputs[:, 1:]) @ by_effect, self._plain.determined
        else:
            rows = np.einsum("mj,lk->lmjk", outputs[:, 1:], inputs)[known].reshape(
                known.sum(), -1 if known.any() else 0
            )
            theta, _, rank, _ = np.linalg.lstsq(rows, f[known], rcond=1e-6)
            residuals, used = f[known] - rows @ theta, int(rank)
        normalised = len({(s, traits[GROUP, m]) for s, m in np.argwhere(known & (tally[EXPOSURE] > 0)).tolist()})
        return float(np.vdot(residuals, residuals)), int(known.sum()) - normalised - used

    @cached_property
    def _inverses(self) -> list[Real]:
        inputs, outputs, _ = self._plain.design
        return [np.linalg.pinv(side, 1e-6) for side in (inputs, outputs[:, 1:])]
