"""Counts as they might have come out on another day."""

import numpy as np

from qptd.arrays import Real
from qptd.estimation.design import GROUP, Arrays
from qptd.estimation.information import CHANCES, EXPECTED, linearise
from qptd.estimation.tally import HITS, MISSES, SHARES


def resample(design: Arrays, tally: Real, theta: Real, rng: np.random.Generator) -> Real:
    """A tally with the same trials and totals, drawn from the channel θ."""
    residuals, drawn = linearise(design, tally, theta, 1.0)[2], tally.copy()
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
