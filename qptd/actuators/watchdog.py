"""Telling whether a controller follows the goals, and which stage does not."""

import numpy as np

from qptd.actuators import tuning
from qptd.actuators.device import Device
from qptd.arrays import Mask, Real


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
        return (self.passed > tuning.PASSED) | is_ignored

    @property
    def is_followed(self) -> bool:
        return self.following > tuning.FOLLOWED

    def watch(self, angles: Real, goal: Real, seconds: float) -> None:
        """These angles were reported, so many seconds after that goal was set."""
        if not len(self.goals):
            self.resting = angles
        self.goals = np.vstack([goal, self.goals[: tuning.LATEST]])
        travel, misses = np.abs(self._device.way(self.resting, angles)), np.abs(self._device.way(angles, self.goals))
        if has_moved := (moved := travel > tuning.STILL).any():
            has_followed = misses[:, moved].max(1).min() < tuning.STILL + travel.max() / 10
            self.following += (has_followed - self.following) / tuning.PASSED
        asked = (misses[0] > tuning.ASKED) & self.is_followed
        self.passed, self.resting = ~moved * (self.passed + asked * has_moved), np.where(moved, angles, self.resting)
        if has_moved:
            self.frames, self.seconds = 0, 0.0
        elif asked.any():
            self.frames, self.seconds = self.frames + 1, self.seconds + seconds
