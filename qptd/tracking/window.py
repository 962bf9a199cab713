"""A fixed memory: all counts, each weighted by exp(−age/τ).

Counts taken under different applied unitaries cannot be added. When these change, the counts so far are folded into a
quadratic term, so the memory needed stays the same.
"""

from math import exp

import numpy as np

from qptd.arrays import Real
from qptd.estimation.design import Arrays
from qptd.estimation.information import least_softness, quadratic_term
from qptd.estimation.tally import HITS, LAYERS, MISSES, NOTHING, SHARES

_FAINTEST = 1e-20  # a long silence must not round the last counts away: they are all that is known


class Window:
    def __init__(self, shape: tuple[int, int], tau: float) -> None:
        self.tau = tau
        self.tally = np.zeros((LAYERS, *shape))
        self.quadratic = NOTHING
        self.events = 0.0

    def add(self, tally: Real, events: float, ahead: float) -> None:
        """Take in a batch that ends `ahead` seconds after the newest one so far. A late one has ahead < 0."""
        weight = exp(-abs(ahead) / self.tau)
        if ahead > 0 and weight < 1:
            weight = max(weight, min(1.0, _FAINTEST / self.events)) if self.events else 0.0
            self.tally *= weight
            self.quadratic = weight * self.quadratic
            self.events, weight = weight * self.events, 1.0
        self.tally += tally if weight == 1 else weight * tally
        self.events += weight * events

    def fold(self, design: Arrays, moments: Real) -> None:
        """Turn the tally into its Gaussian approximation around the mean of `moments`, the best guess so far."""
        theta, d = moments[-1].copy(), design[0].shape[1] ** 0.5
        chances = self.tally[[HITS, MISSES, SHARES]].sum() * d / self.tally[0].size
        softness = float(np.hypot(least_softness(chances), np.sqrt(np.median(moments.diagonal()) / 2)))
        term = quadratic_term(design, self.tally, theta, softness)
        self.quadratic = self.quadratic + term if len(self.quadratic) else term
        self.tally[:] = 0
