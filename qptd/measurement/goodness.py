"""How well a CPTP map explains the counts."""

from typing import NamedTuple

import numpy as np

from qptd.arrays import Real
from qptd.compiled import direct, kernel, routine
from qptd.measurement.design import Arrays, Design
from qptd.measurement.information import BINOMIAL, CHANCES, EXPECTED, GAUSSIAN, OBSERVED, SLOPE, probability_change


class Goodness(NamedTuple):
    errors: Real  # [states, effects]: the observed probability less the fitted one; 0 without counts
    worst: int  # the flat position of the cell that fits worst
    size: float  # of the errors, beyond what chance would give; see `_cells`
    chi_square: float
    freedom: float  # of the cells, before any is spent on the fit
    trace: float  # of θ's covariance
    squares: float  # the trace of its square


@direct
@kernel
def appraise(
    design: Arrays, slopes: Real, mean_p: Real, dz: Real, covariance: Real, precision: Real, residuals: Real,
    discount: float,
) -> tuple[Real, int, float, float, float, float, float]:  # fmt: skip
    """The fields of `Goodness`.

    The residuals are those of a θ and flaws that are dz from the ones to appraise, and need not be physical. That
    distance is further misfit, as weighed by the precision of θ. Forgetting has reduced the variance of the residuals
    by `discount`. mean_p[effects] is each outcome's probability for the fully mixed state.
    """
    errors, distance, trace, squares = np.empty(residuals.shape[1:]), 0.0, 0.0, 0.0
    for a in range(precision.shape[1]):
        trace += covariance[a, a]
        for b in range(precision.shape[1]):
            squares += covariance[a, b] ** 2
            distance += dz[a] * precision[a, b] * dz[b]
    probability_change(Design(*design), slopes, dz, residuals, errors)
    worst, excess, chi_square, freedom = _cells(residuals, mean_p, discount, errors)
    return errors, worst, excess, chi_square + distance, freedom, trace, squares


@routine
def _cells(residuals: Real, mean_p: Real, discount: float, errors: Real) -> tuple[int, float, float, float]:
    """The worst cell, the size of the misfit, Pearson's χ² and its degrees of freedom.

    For one measurement, size² = ¼ Σ error²/p, which stays the same when an outcome is split into several. For two
    outcomes of p = ½ it is the error itself. p is held between the outcome's mean and ½, so that a little stray light
    in a dark cell does not pass for a large error. Measurements are weighted by their counts.
    """
    worst, highest, excess, weights, chi_square, freedom = 0, -1.0, 0.0, 1e-300, 0.0, 0.0
    for s in range(errors.shape[0]):
        for m in range(errors.shape[1]):
            chances, slope = residuals[CHANCES, s, m], residuals[SLOPE, s, m]
            if not (chances > 1e-9 and slope > 1e-9 * chances):
                errors[s, m] = 0.0
                continue
            observed, expected = residuals[OBSERVED, s, m], residuals[EXPECTED, s, m]
            binomial, share = residuals[BINOMIAL, s, m] / chances, min(max(expected / chances, 0.0), 1.0)
            middle = min((observed / chances + share) / 2, 1.0)
            variance = discount * chances * middle * (1 - binomial * middle) + 0.3
            if residuals[GAUSSIAN, s, m] > 0:
                variance, binomial = discount * chances, 1.0
            chi_square += (observed - expected) ** 2 / variance
            freedom += 1 - (1 - binomial) * share
            errors[s, m] += (observed - expected) / slope
            noise = variance * (1 - (1 - binomial) * middle) / slope**2
            p = min(max(expected / slope, mean_p[m]), 0.5)
            excess, weights = excess + slope * (errors[s, m] ** 2 - noise) / (4 * p), weights + slope * mean_p[m]
            badness = errors[s, m] ** 2 / (noise + 2e-3 * p)  # the worst cell is large, as well as significant
            if badness > highest:
                worst, highest = s * errors.shape[1] + m, badness
    return worst, np.sqrt(max(excess / weights, 0.0)), chi_square, freedom


def significance(chi_square: float, freedom: float) -> float:
    """In standard deviations, by Wilson and Hilferty's formula. A fit that is better than usual has 0."""
    spread = 2 / (9 * max(freedom, 1.0))
    return max(0.0, float((max(chi_square, 0.0) / max(freedom, 1.0)) ** (1 / 3) - 1 + spread) / spread**0.5)


def radius_of(covariance: Real) -> float:
    return radius_95(sum(covariance.diagonal().tolist()), float(np.vdot(covariance, covariance)))


def radius_95(trace: float, squares: float) -> float:
    """The radius that holds 95% of a Gaussian: that of the χ² with the same two moments, by the same formula."""
    spread = 2 * squares / (9 * trace**2)
    return (trace * (1 - spread + 1.645 * spread**0.5) ** 3) ** 0.5
