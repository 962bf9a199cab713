"""Telling when a calibration no longer serves: a stage has been unplugged, or a fibre has been moved.

The lock filter tests the parameters as a whole, and one stage after another. But over the small moves that hold a lock,
backlash or a noisy read-back look like such faults too. So those tests only give hints, and a *trial* decides: a larger
move of each stage in turn.
"""

from math import copysign

import numpy as np

from qptd.actuators import tuning
from qptd.actuators.device import Device
from qptd.arrays import Mask, Real
from qptd.locking.lock import LockFilter


class Inquiry:
    """Attributes:
    stage: the one that the lock filter is testing.
    docket: the stages that are still to be tried, of which that is the first.
    origin: the angles when the trial began.
    frames: since this stage's trial began, or else since the last one ended.
    arrived: for how many of them it has been far enough from there.
    is_cleared: whether the test has already shown that it acts.
    strikes: how often of late the parameters were found changed.
    unsettled: the share of recent frames without a lock.
    caution: how much longer it waits, after trials and surveys that were needless.
    """

    def __init__(self, device: Device, lock: LockFilter) -> None:
        self._device, self._lock, self.stage, self.frames, self.arrived = device, lock, 0, 0, 0
        self.is_cleared = False
        self.docket: list[int] = []
        self.origin: Real = np.zeros(device.stages)
        self.strikes, self.unsettled, self.caution = 0.0, 0.0, 0.0

    def finds_fault(self, angles: Real, usable: Mask, *, can_try: bool) -> bool:
        """After each frame. Without a controller that follows, there can be no trial."""
        lock, (changed, idle) = self._lock, self._lock.suspicions
        self.frames += 1
        is_lost = lock.is_unsettled and bool(usable.any())
        self.unsettled += (is_lost - self.unsettled) / (tuning.SETTLING * (1 + self.caution))
        if self.docket:
            return self._is_confirmed(angles, usable)
        self.strikes *= 1 - 1 / tuning.STRIKE_MEMORY
        if changed > tuning.SUSPICION:  # the filter can follow a small change, and a large one strikes again
            self.strikes += 1
            lock.loosen(tuning.SMALL_CHANGE)
        if lock.has_acquitted:
            self.stage = (self.stage + 1) % len(angles)
        has_hint = self.strikes > tuning.STRIKES or (idle > tuning.IDLE_HINT and usable[self.stage])
        if has_hint and can_try and self.frames > tuning.REST * self.caution:
            self.origin = angles
            self._try(np.roll(range(len(angles)), -self.stage).tolist())  # all, since a stage may pass for its like
        is_changed = not can_try and self.strikes > tuning.STRIKES * (1 + self.caution)
        return is_changed or self.unsettled > tuning.UNSETTLED

    def trial_goal(self, goal: Real) -> Real:
        tried, inwards = self.origin.copy(), self._device.middle[self.stage] - self.origin[self.stage]
        if self.frames:  # the tests take one frame to start
            tried[self.stage] += copysign(tuning.TEST_SIZE, inwards)
        return goal + self._device.way(goal, tried)

    def close(self, *, was_needed: bool) -> None:
        """A trial or a survey is over."""
        self.docket, self.frames, self.strikes, self.unsettled = [], 0, 0.0, 0.0
        self.caution = 0.0 if was_needed else min(2 * self.caution + 1, tuning.MOST_CAUTION)
        self._lock.restart_tests()

    def _is_confirmed(self, angles: Real, usable: Mask) -> bool:
        """One frame of a trial."""
        lock, (changed, idle) = self._lock, self._lock.suspicions
        self.arrived += abs(self._device.way(self.origin, angles).item(self.stage)) > tuning.PLAY
        self.is_cleared |= self.frames > 1 and lock.has_acquitted
        if self.arrived <= tuning.HEARING and self.frames < tuning.LONGEST_TRIAL:
            return False
        is_idle = idle > tuning.PROOF and usable.item(self.stage) and not self.is_cleared
        is_changed = changed > tuning.PROOF and self._device.gains(lock.suspected_error).max() > tuning.CHANGED
        if self.arrived and (is_idle or is_changed):
            return True
        self._try(self.docket[1:])
        return False

    def _try(self, docket: list[int]) -> None:
        if not docket:
            self.close(was_needed=False)
            return
        self._lock.restart_tests(only_idle=bool(self.docket))
        self.docket, self.stage, self.frames, self.arrived, self.is_cleared = docket, docket[0], 0, 0, False
