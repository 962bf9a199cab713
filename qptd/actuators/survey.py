"""The counts from which an actuator is first fitted, whoever made the moves."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from qptd.actuators import tuning
from qptd.actuators.device import Device
from qptd.actuators.fitting import Observed, fit_actuator
from qptd.arrays import Mask, Real


@dataclass(slots=True)
class Sample:
    """Frames in a row at about the same angles."""

    time: float
    angles: Real
    applied: Real  # [2, 3, 3]
    counts: Real  # as from `contrasts.pool_states`


class Calibrated(NamedTuple):
    parameters: Real
    covariance: Real
    untried: Mask  # the stages that never moved
    samples: list[Sample]  # those that were used
    rotation: Real  # of the channel, at the first of them


class Survey:
    """Attributes:
    taken, attempts: how many samples and fits there have been.
    unexplained, best: by the last of those fits, and its parameters.
    """

    def __init__(self, device: Device, contrasts: int) -> None:
        """A frame has so many contrasts."""
        self._device, self.taken, self.attempts, self.unexplained = device, 0, 0, 0.0
        self.best: Real | None = None
        self.samples: list[Sample] = []
        self.needed = max(tuning.FEWEST_SAMPLES, round(tuning.PER_PARAMETER * device.size * max(4 / contrasts, 1)))

    @property
    def is_hungry(self) -> bool:
        """Whether the newest sample should have more counts before the next move."""
        return bool(self.samples) and self.samples[-1].counts.sum() < tuning.SAMPLE_COUNTS

    @property
    def is_due(self) -> bool:
        """Whether to try a fit. After the first few, they come ever more rarely, since each holds up the daemon."""
        return self.taken >= self.needed * (1 + self.attempts * min(0.2 + self.attempts / 20, 3))

    def add(self, sample: Sample) -> None:
        last = self.samples[-1] if self.samples else None
        if not last or np.linalg.norm(way := self._device.way(last.angles, sample.angles)) > tuning.NEW_SAMPLE:
            self.samples = [*self.samples[1 - tuning.KEPT * self.needed :], sample]
            self.taken += 1
        elif self.is_hungry and np.array_equal(last.applied, sample.applied):
            last.counts = last.counts + sample.counts
            share = sample.counts.sum() / last.counts.sum()
            last.time, last.angles = last.time + share * (sample.time - last.time), last.angles + share * way

    def fit(self, known: Real | None) -> Calibrated | None:
        """None if the samples are not explained. Every other try leaves out older ones, which may span a knock."""
        samples = self.samples[-self.needed :] if self.attempts % 2 else self.samples
        observed = Observed(*(np.array([getattr(each, name) for each in samples]) for name in Sample.__slots__))
        untried = np.abs(self._device.way(observed.angles[0], observed.angles)).max(0) < tuning.NEW_SAMPLE
        self.attempts += 1
        if untried.any() and self.attempts <= 2:  # someone else's log may yet get to that stage
            return None
        starts = [each for each in (known, self.best) if each is not None]
        fitted = fit_actuator(self._device, observed, np.random.default_rng(self.taken), starts)
        n = self._device.size
        self.unexplained, self.best = fitted.unexplained, fitted.z[:n]
        if not fitted.unexplained < min(tuning.UNEXPLAINED * self.attempts, tuning.MOST_UNEXPLAINED):
            return None
        # The filter is shown the samples again, and must not count them twice. Nor can it linearise a wide spread.
        precision = np.linalg.inv(np.linalg.inv(fitted.information)[:n, :n]) / tuning.DISTRUST
        covariance = np.linalg.inv(precision + np.eye(n) / tuning.WIDEST**2)
        rotation = Rotation.from_rotvec(fitted.z[n : n + 3]).as_matrix() @ fitted.origin
        return Calibrated(fitted.z[:n], (covariance + covariance.T) / 2, untried, samples, rotation)
