"""Counts as they might have come out on another day."""

import numpy as np

from qptd.arrays import Complex, Real
from qptd.measurement.design import GROUP, Arrays
from qptd.measurement.information import CHANCES, EXPECTED, NO_SLOPES, linearise, quadratic_term
from qptd.measurement.model import MeasurementModel
from qptd.measurement.partial import with_centring
from qptd.measurement.tally import HITS, MISSES, NOTHING, READINGS, SHARES, WEIGHT
from qptd.solver.cone import directions
from qptd.solver.newton import minimise
from qptd.solver.solution import UNWATCHED


def refit(model: MeasurementModel, tally: Real, theta: Real, start: Complex, rng: np.random.Generator) -> Complex:
    """chi, fitted to a new draw from the channel θ."""
    drawn, quadratic = _resample(model.design, tally, theta, rng), NOTHING
    if drawn[WEIGHT].any():
        quadratic = quadratic_term(model.design, drawn, theta, 1.0)
    if model.partial:
        quadratic = with_centring(quadratic, model.dimension)
    return minimise(directions(model.dimension), *model.design, drawn, quadratic, start, UNWATCHED)[0][0]


def _resample(design: Arrays, tally: Real, theta: Real, rng: np.random.Generator) -> Real:
    """A tally with the same trials and totals, drawn from the channel θ."""
    residuals, drawn = linearise(design, NO_SLOPES, tally, theta, 1.0)[2], tally.copy()
    drawn[READINGS] = residuals[EXPECTED] * (tally[WEIGHT] > 0) + np.sqrt(tally[WEIGHT]) * rng.normal(
        size=tally.shape[1:]
    )
    p = (residuals[EXPECTED] / np.maximum(residuals[CHANCES], 1e-300)).clip(0, 1)
    trials = np.round(tally[HITS] + tally[MISSES]).astype(np.int64)
    drawn[HITS] = rng.binomial(trials, p)
    drawn[MISSES] = trials - drawn[HITS]
    for group in np.unique(design[2][GROUP]):
        members = design[2][GROUP] == group
        shares = np.where(trials[:, members] > 0, 0.0, p[:, members]) + 1e-300
        totals = np.round(tally[SHARES][:, members].sum(1)).astype(np.int64)
        drawn[SHARES][:, members] = rng.multinomial(totals, shares / shares.sum(1, keepdims=True))
    return drawn
