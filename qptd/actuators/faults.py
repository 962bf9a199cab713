"""Telling when a calibration no longer serves: a stage has been unplugged, or a fibre has been moved.

The lock filter tests the parameters as a whole, and one stage after another. But over the small moves that hold a lock,
backlash or a noisy read-back look like such faults too. So those tests only give hints, and a *step test* decides: a
larger move of each stage in turn.
"""

from math import copysign

import numpy as np

from qptd.actuators import tuning
from qptd.actuators.device import Device
from qptd.arrays import Mask, Real
from qptd.locking.lock import LockFilter


class FaultFinder:
    """Attributes:
    stage: the one that the lock filter is testing.
    pending: the stages that a step test has still to move, of which that is the first. Empty between tests.
    origin: the angles when the step test began.
    frames: since this stage's step began, or else since the last step test ended.
    arrived: for how many of them it has been far enough from there.
    is_cleared: whether the test has already shown that it acts.
    alarms: how often of late the parameters were found changed.
    unsettled: the share of recent frames without a lock.
    backoff: how much longer it waits, after step tests and surveys that were needless.
    """

    def __init__(self, device: Device, lock: LockFilter) -> None:
        self._device, self._lock, self.stage, self.frames, self.arrived = device, lock, 0, 0, 0
        self.is_cleared = False
        self.pending: list[int] = []
        self.origin: Real = np.zeros(device.stages)
        self.alarms, self.unsettled, self.backoff = 0.0, 0.0, 0.0

    def finds_fault(self, angles: Real, usable: Mask, *, can_step: bool) -> bool:
        """After each frame. Without a controller that follows, there can be no step test."""
        lock, (changed, idle) = self._lock, self._lock.suspicions
        self.frames += 1
        is_lost = lock.is_unsettled and bool(usable.any())
        self.unsettled += (is_lost - self.unsettled) / (tuning.SETTLING * (1 + self.backoff))
        if self.pending:
            return self._is_confirmed(angles, usable)
        self.alarms *= 1 - 1 / tuning.ALARM_MEMORY
        if changed > tuning.SUSPICION:  # the filter can follow a small change, and a large one raises another alarm
            self.alarms += 1
            lock.loosen(tuning.SMALL_CHANGE)
        if lock.has_cleared_stage:
            self.stage = (self.stage + 1) % len(angles)
        has_hint = self.alarms > tuning.ALARMS or (idle > tuning.IDLE_HINT and usable[self.stage])
        if has_hint and can_step and self.frames > tuning.REST * self.backoff:
            self.origin = angles
            self._step_next(np.roll(range(len(angles)), -self.stage).tolist())  # all: one may pass for its like
        is_changed = not can_step and self.alarms > tuning.ALARMS * (1 + self.backoff)
        return is_changed or self.unsettled > tuning.UNSETTLED

    def step_goal(self, goal: Real) -> Real:
        stepped, inwards = self.origin.copy(), self._device.middle[self.stage] - self.origin[self.stage]
        if self.frames:  # the tests take one frame to start
            stepped[self.stage] += copysign(tuning.TEST_SIZE, inwards)
        return goal + self._device.way(goal, stepped)

    def close(self, *, was_needed: bool) -> None:
        """A step test or a survey is over."""
        self.pending, self.frames, self.alarms, self.unsettled = [], 0, 0.0, 0.0
        self.backoff = 0.0 if was_needed else min(2 * self.backoff + 1, tuning.MOST_BACKOFF)
        self._lock.restart_tests()

    def _is_confirmed(self, angles: Real, usable: Mask) -> bool:
        """One frame of a step test."""
        lock, (changed, idle) = self._lock, self._lock.suspicions
        self.arrived += abs(self._device.way(self.origin, angles).item(self.stage)) > tuning.PLAY
        self.is_cleared |= self.frames > 1 and lock.has_cleared_stage
        if self.arrived <= tuning.DWELL and self.frames < tuning.LONGEST_STEP:
            return False
        is_idle = idle > tuning.DECISIVE and usable.item(self.stage) and not self.is_cleared
        is_changed = changed > tuning.DECISIVE and self._device.gains(lock.suspected_error).max() > tuning.CHANGED
        if self.arrived and (is_idle or is_changed):
            return True
        self._step_next(self.pending[1:])
        return False

    def _step_next(self, pending: list[int]) -> None:
        if not pending:
            self.close(was_needed=False)
            return
        self._lock.restart_tests(only_idle=bool(self.pending))
        self.pending, self.stage, self.frames, self.arrived, self.is_cleared = pending, pending[0], 0, 0, False
