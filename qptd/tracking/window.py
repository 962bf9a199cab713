"""A fixed memory: all counts, each weighted by exp(−age/τ)."""

from math import exp

import numpy as np

from qptd.arrays import Real
from qptd.estimation.tally import LAYERS

_FAINTEST = 1e-20  # a long silence must not round the last counts away: they are all that is known


class Window:
    def __init__(self, shape: tuple[int, int], tau: float) -> None:
        self.tau = tau
        self.tally = np.zeros((LAYERS, *shape))
        self.events = 0.0

    def add(self, tally: Real, events: float, ahead: float) -> None:
        """Take in a batch that ends `ahead` seconds after the newest one so far. A late one has ahead < 0."""
        weight = exp(-abs(ahead) / self.tau)
        if ahead > 0 and self.events > 0:
            weight = max(weight, min(1.0, _FAINTEST / self.events))
            self.tally *= weight
            self.tally += tally
            self.events = weight * self.events + events
        else:
            weight = 1.0 if ahead > 0 else weight
            self.tally += weight * tally
            self.events += weight * events
