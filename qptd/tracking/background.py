"""How much of the counts is known background just now, for the error rates that the detectors see."""

from math import sqrt

import numpy as np

from qptd.arrays import Real
from qptd.measurement.model import MeasurementModel
from qptd.measurement.protocol import NO_BACKGROUND, background_rates
from qptd.measurement.tally import HIT_DARK, HITS, SHARE_DARK, SHARES
from qptd.tracking import tuning


class RecentBackground:
    """Frames are pooled for as long as they agree. When the light comes or goes, the earlier ones say nothing of it.

    Attributes:
        counts, dark: [states, effects], as pooled: all counts, and the known background among them.
        frames, squares: the sum of the frames' weights, and of their squares.
    """

    def __init__(self, model: MeasurementModel) -> None:
        self._model = model
        self.counts: Real = np.zeros(model.shape)
        self.dark: Real = np.zeros(model.shape)
        self.frames = self.squares = 0.0

    def count(self, tally: Real) -> None:
        if self._model.dimension != 2 or not np.count_nonzero(dark := tally[HIT_DARK] + tally[SHARE_DARK]):
            self.frames = self.squares = 0.0
            return
        counts = tally[HITS] + tally[SHARES]
        keep = 1 - 1 / tuning.RECENT if self.frames and self._agrees(counts.sum(), dark.sum()) else 0.0
        self.counts, self.dark = keep * self.counts + counts, keep * self.dark + dark
        self.frames, self.squares = keep * self.frames + 1, keep * keep * self.squares + 1

    def rates(self) -> Real:
        """As from `background_rates`."""
        if not self.frames:
            return NO_BACKGROUND
        return background_rates(self._model.protocol, self.counts, self.dark, self.squares / self.frames)

    def _agrees(self, counts: float, dark: float) -> bool:
        """Whether so many counts over so much background are the pooled ratio, but for the Poisson noise of both."""
        share = dark / self.dark.sum()
        expected = share * self.counts.sum()
        return bool(abs(counts - expected) < tuning.SURPRISE * sqrt(max(expected, 1.0) * (1 + share)))
