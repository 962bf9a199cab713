"""Tables whose noise is not that of counts."""

from typing import Literal, get_args

import numpy as np
from numpy.typing import ArrayLike

from qptd.arrays import Real
from qptd.errors import InputError, quoted, suggestion
from qptd.measurement.information import quadratic_term
from qptd.measurement.model import MeasurementModel
from qptd.measurement.readings import LEAST_VARIANCE, GaussianNoise, frequencies, noise_report, read_covariance
from qptd.measurement.tally import EXPOSURE, HITS, MISSES, NOTHING, SHARES
from qptd.protocol.figures import NoiseReport

Noise = Literal["counts", "scaled", "gaussian"]

_GUESS = 1e-6  # a variance to solve with where none can be estimated; the answer does not depend on it


def model_noise(
    model: MeasurementModel, tally: Real, noise: Noise, covariance: ArrayLike | None
) -> tuple[MeasurementModel, Real, Real, NoiseReport]:
    """The model, tally and quadratic term to solve, and what to report."""
    if noise not in get_args(Noise):
        raise InputError(f"unknown noise {quoted(noise)}; {suggestion(str(noise), get_args(Noise))}")
    if covariance is not None and noise == "scaled":
        raise InputError("a covariance belongs to Gaussian noise")
    gaussian = GaussianNoise(model, None if covariance is None else read_covariance(covariance, model.shape[1]))
    if (variance := gaussian.variance) is None:
        squares, freedom = gaussian.scatter(tally)
        variance = max(squares / freedom, LEAST_VARIANCE) if freedom > 0 else None
    if noise == "scaled":
        scaled = tally * (_counting_variance(model, tally) / max(variance or _GUESS, 1e-12))
        scaled[EXPOSURE] = tally[EXPOSURE]
        return model, scaled, NOTHING, noise_report(noise, variance, True)
    readings, centre = gaussian.tally(tally, variance or _GUESS), np.zeros(model.dimension**4 - model.dimension**2)
    quadratic = quadratic_term(gaussian.model.design, readings, centre, 1.0)
    return gaussian.model, readings, quadratic, noise_report("gaussian", variance, covariance is None)


def _counting_variance(model: MeasurementModel, tally: Real) -> float:
    """What the mean variance of the frequencies would be, for each degree of freedom, if these were counts."""
    f, known = frequencies(model, tally)
    if not known.any():
        return 1.0
    d, binomial = model.dimension, (tally[HITS] + tally[MISSES]).any()
    chances = tally[[HITS, MISSES, SHARES]].sum() / known.sum() * (1 if binomial else d)
    return max(float((f * (1 - f))[known].mean()), 0.01) / chances * (1 if binomial else d / (d - 1))
