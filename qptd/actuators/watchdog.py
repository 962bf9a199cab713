"""Telling whether a controller follows the goals, and which stage does not."""

import numpy as np

from qptd.actuators import tuning
from qptd.actuators.device import Device
from qptd.actuators.kinematics import short_way
from qptd.arrays import Mask, Real
from qptd.compiled import direct, kernel


class Watchdog:
    """Attributes:
    goals: the latest, of which a late controller follows an old one.
    following: the share of recent moves that went to one of them. It is low in a log of someone else's moves.
    resting: the angle at which each stage came to rest.
    passed: since then, the frames in which it was asked to be elsewhere, and another stage followed.
    frames, seconds: for how long some stage has been asked to move, and none has.
    """

    def __init__(self, device: Device) -> None:
        self._device, self.following = device, 0.5
        self.goals: Real = np.empty((0, device.stages))
        self.resting: Real = np.zeros(device.stages)
        self.passed: Real = np.zeros(device.stages)
        self.frames, self.seconds = 0, 0.0

    @property
    def stuck(self) -> Mask:
        is_ignored = self.frames > tuning.IGNORED and self.seconds > tuning.IGNORED_SECONDS
        return np.ones(len(self.passed), bool) if is_ignored else self.passed > tuning.PASSED

    @property
    def is_followed(self) -> bool:
        return self.following > tuning.FOLLOWED

    def watch(self, angles: Real, goal: Real, seconds: float) -> None:
        """These angles were reported, so many seconds after that goal was set."""
        if not len(self.goals):
            self.resting = angles.copy()
        self.goals = np.concatenate([goal[None], self.goals[: tuning.LATEST]])
        self.following, has_moved, is_asked = _compare(
            angles, self.goals, self._device.is_endless, self.following, self.resting, self.passed
        )
        if has_moved:
            self.frames, self.seconds = 0, 0.0
        elif is_asked:
            self.frames, self.seconds = self.frames + 1, self.seconds + seconds


@direct
@kernel
def _compare(
    angles: Real, goals: Real, is_endless: Mask, following: float, resting: Real, passed: Real
) -> tuple[float, bool, bool]:
    """Bring the last three up to date. Returns `following`, whether any stage has moved, and whether any should."""
    travel, farthest, nearest = np.empty(len(angles)), 0.0, np.inf
    for k in range(len(angles)):
        travel[k] = abs(short_way(angles[k] - resting[k], is_endless[k]))
        farthest = max(farthest, travel[k])
    for goal in goals:
        miss = 0.0  # of the stages that have moved
        for k in range(len(angles)):
            miss = max(miss, abs(short_way(goal[k] - angles[k], is_endless[k])) * (travel[k] > tuning.STILL))
        nearest = min(nearest, miss)
    has_moved, is_any_asked = farthest > tuning.STILL, False
    if has_moved:
        following += ((nearest < tuning.STILL + farthest / 10) - following) / tuning.PASSED
    for k in range(len(angles)):
        is_asked = abs(short_way(goals[0, k] - angles[k], is_endless[k])) > tuning.ASKED and following > tuning.FOLLOWED
        is_any_asked = is_any_asked or is_asked
        if travel[k] > tuning.STILL:
            passed[k], resting[k] = 0.0, angles[k]
        elif is_asked and has_moved:
            passed[k] += 1
    return float(following), bool(has_moved), bool(is_any_asked)
