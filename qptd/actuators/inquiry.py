"""Telling when a calibration no longer serves: a stage has been unplugged, or a fibre has been moved."""

from math import copysign, inf

import numpy as np

from qptd.actuators import tuning
from qptd.actuators.device import Device
from qptd.arrays import Mask, Real
from qptd.locking.lock import LockFilter


class Inquiry:
    """The lock filter runs the tests. They are of the parameters as a whole, and of one stage after another.

    Attributes:
        stage, accused_at: the one that is accused of being idle, and its angle when that began.
        tried: the frame at which the last trial move began.
        unsettled: the share of recent frames without a lock.
        strikes: how often of late the parameters were found changed.
        caution: how much more it takes to find a fault, after surveys that were needless.
    """

    def __init__(self, device: Device, lock: LockFilter) -> None:
        self._device, self._lock, self.stage, self.accused_at, self.tried = device, lock, 0, 0.0, -inf
        self.unsettled, self.strikes, self.caution = 0.0, 0.0, 1.0

    def finds_fault(self, angles: Real, held: Mask, *, is_away: bool) -> bool:
        """After each frame. `held` stages are known to be of no use, and `is_away` says that no controller acts."""
        lock, (changed, idle) = self._lock, self._lock.suspicions
        if lock.has_acquitted:
            self.stage = (self.stage + 1) % len(angles)
            self.accused_at = angles.item(self.stage)
        travel = abs(self._device.way(np.full(len(angles), self.accused_at), angles)[self.stage])
        is_idle = idle > tuning.IDLE_PROOF * self.caution and travel > tuning.PLAY and not held[self.stage]
        self.strikes *= 1 - 1 / tuning.STRIKE_MEMORY
        if changed > tuning.SUSPICION:  # the filter can follow a small change, and a large one strikes again
            self.strikes += 1
            lock.acquit(tuning.SMALL_CHANGE)
        self.unsettled += ((lock.is_unsettled and not is_away) - self.unsettled) / (tuning.SETTLING * self.caution)
        return bool(is_idle or self.strikes > tuning.STRIKES * self.caution or self.unsettled > tuning.UNSETTLED)

    def trial_move(self, goal: Real, frame: int) -> Real | None:
        """A goal that settles a hint. Holding the lock may not move the accused stage far enough for that."""
        if self._lock.suspicions[1] < tuning.IDLE_HINT:
            return None
        if frame - self.tried > tuning.TRIAL_EVERY * self.caution:
            self.tried = frame
        if frame - self.tried > tuning.LONGEST_TRIAL:
            return None
        device, tried = self._device, goal.copy()
        tried[self.stage] = self.accused_at + copysign(tuning.TEST_SIZE, device.middle[self.stage] - self.accused_at)
        return goal + device.way(goal, tried)

    def close(self, *, was_needed: bool) -> None:
        """The survey that it called for is over."""
        self.unsettled, self.strikes, self.caution = 0.0, 0.0, 1.0 if was_needed else 2 * self.caution
        self._lock.acquit()
