"""A fixed memory: all counts, each weighted by exp(−age/τ).

Counts with different kinds of exposure cannot be added, so each kind has a tally of its own. Nor can counts that were
taken under different applied unitaries. Those under any but the present ones are folded into a quadratic term, so the
memory needed stays the same.
"""

from math import exp

import numpy as np

from qptd.arrays import Real
from qptd.measurement.design import Arrays
from qptd.measurement.information import least_softness, quadratic_term
from qptd.measurement.tally import HITS, LAYERS, MISSES, NOTHING, SHARES
from qptd.tracking.forecasting import Forecast
from qptd.tracking.frames import Exposure, Frame

_FAINTEST = 1e-20  # a long silence must not round the last counts away: they are all that is known


class Window:
    def __init__(self, tau: float) -> None:
        self.tau = tau
        self.tallies: dict[Exposure, Real] = {}
        self.quadratic = NOTHING
        self.events = 0.0

    def add(self, frame: Frame, ahead: float) -> None:
        """Take in a batch that ends `ahead` seconds after the newest one so far. A late one has ahead < 0."""
        weight = exp(-abs(ahead) / self.tau)
        if ahead > 0 and weight < 1:
            weight = max(weight, min(1.0, _FAINTEST / self.events)) if self.events else 0.0
            for tally in self.tallies.values():
                tally *= weight
            self.quadratic = weight * self.quadratic
            self.events, weight = weight * self.events, 1.0
        if frame.exposure not in self.tallies:
            self.tallies[frame.exposure] = np.zeros_like(frame.tally)
        self.tallies[frame.exposure] += frame.tally if weight == 1 else weight * frame.tally
        self.events += weight * frame.events

    def add_folded(self, frame: Frame, ahead: float, design: Arrays, forecast: Forecast) -> None:
        """Take in a late batch that was counted under other unitaries, which give this design."""
        weight = exp(ahead / self.tau)
        self._fold(frame.tally, weight, design, forecast)
        self.events += weight * frame.events

    def fold(self, design: Arrays, forecast: Forecast) -> None:
        """The applied unitaries, which gave this design, are about to change."""
        for tally in self.tallies.values():
            self._fold(tally, 1.0, design, forecast)
        self.tallies = {}

    def stacked(self, design: Arrays) -> tuple[Arrays, Real]:
        """The design and tally to solve. The states are listed once for each kind of exposure, at a new intensity."""
        inputs, outputs, traits = design
        tallies = list(self.tallies.values()) or [np.zeros((LAYERS, len(inputs), len(outputs)))]
        if len(tallies) == 1:
            return design, tallies[0]
        return (np.tile(inputs, (len(tallies), 1)), outputs, traits), np.concatenate(tallies, axis=1)

    def mean(self, design: Arrays, forecast: Forecast) -> Real:
        """The θ of its Gaussian approximation, which need not be physical. What it does not show is the forecast's."""
        n = forecast.quadratic.shape[1]
        term = np.vstack([np.eye(n), forecast.z[:n]]) + (self.quadratic if len(self.quadratic) else 0.0)
        term += sum(_approximation(tally, design, forecast) for tally in self.tallies.values())
        return np.linalg.solve(term[:n] + np.diag(1e-14 * term.diagonal()), term[n])  # the factor outweighs rounding

    def _fold(self, tally: Real, weight: float, design: Arrays, forecast: Forecast) -> None:
        term = weight * _approximation(tally, design, forecast)
        self.quadratic = self.quadratic + term if len(self.quadratic) else term


def _approximation(tally: Real, design: Arrays, forecast: Forecast) -> Real:
    """A tally's quadratic term, around the best guess so far."""
    n, d = forecast.quadratic.shape[1], design[0].shape[1] ** 0.5
    chances = tally[[HITS, MISSES, SHARES]].sum() * d / tally[0].size
    softness = float(np.hypot(least_softness(chances), np.sqrt(np.median(forecast.covariance.diagonal()[:n]) / 2)))
    return quadratic_term(design, tally, forecast.z[:n], softness)
