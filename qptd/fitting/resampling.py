"""Counts as they might have come out on another day."""

import numpy as np

from qptd.arrays import Complex, Real
from qptd.channel.basis import chi_from_theta
from qptd.measurement.design import GROUP, Arrays
from qptd.measurement.information import CHANCES, EXPECTED, NO_SLOPES, linearise, quadratic_term
from qptd.measurement.model import MeasurementModel
from qptd.measurement.partial import with_centring
from qptd.measurement.tally import HITS, MISSES, NOTHING, READINGS, SHARES, WEIGHT
from qptd.solver.many import minimise_each

_CELLS = 10_000  # drawn at a time: enough to hide the cost of calling NumPy, and few enough to stay in the cache


def refit(
    model: MeasurementModel, tally: Real, theta: Real, start: Complex, samples: int, rng: np.random.Generator
) -> Complex:
    """chi[samples, d², d²], each fitted to a new draw from the channel θ."""
    residuals, together = linearise(model.design, NO_SLOPES, tally, theta, 1.0)[2], max(1, _CELLS // tally[0].size)
    quadratic = quadratic_term(model.design, tally, theta, 1.0) if tally[WEIGHT].any() else NOTHING
    if model.partial:
        quadratic = with_centring(quadratic, model.dimension)
    found: list[Complex] = []
    for done in range(0, samples, together):
        drawn, quadratics = _resample(model.design, tally, residuals, min(together, samples - done), rng), quadratic
        if tally[WEIGHT].any():  # readings leave the precision as it is, and each pulls along its own ∇p
            (inputs, outputs, _), quadratics = model.design, np.repeat(quadratic[None], len(drawn), 0)
            pulls = outputs[:, 1:].T @ (drawn[:, READINGS] - tally[READINGS]).mT @ inputs
            quadratics[:, -1] += pulls.reshape(len(drawn), -1)
        found += map(chi_from_theta, minimise_each(model.design, drawn, quadratics, start))
    return np.array(found)


def _resample(design: Arrays, tally: Real, residuals: Real, samples: int, rng: np.random.Generator) -> Real:
    """[samples, layer, state, effect]: tallies with the same trials and totals, drawn about the expected counts."""
    drawn, shape = np.repeat(tally[None], samples, 0), (samples, *tally.shape[1:])
    drawn[:, READINGS] = residuals[EXPECTED] * (tally[WEIGHT] > 0) + np.sqrt(tally[WEIGHT]) * rng.normal(size=shape)
    p = (residuals[EXPECTED] / np.maximum(residuals[CHANCES], 1e-300)).clip(0, 1)
    trials = np.round(tally[HITS] + tally[MISSES]).astype(np.int64)
    drawn[:, HITS] = rng.binomial(trials, p, shape)
    drawn[:, MISSES] = trials - drawn[:, HITS]
    for group in np.unique(design[2][GROUP]):
        members = design[2][GROUP] == group
        shares = np.where(trials[:, members] > 0, 0.0, p[:, members]) + 1e-300
        totals = np.round(tally[SHARES][:, members].sum(1)).astype(np.int64)
        drawn[:, SHARES][..., members] = rng.multinomial(totals, shares / shares.sum(1, keepdims=True), shape[:2])
    return drawn
