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
    frames, seconds: since then, for how long it has been asked to be elsewhere.
    passed: in how many of those frames another stage followed.
    """

    def __init__(self, device: Device) -> None:
        self._device, self.following = device, 0.5
        self.goals: Real = np.empty((0, device.stages))
        self.resting: Real = np.zeros(device.stages)
        self.frames, self.seconds, self.passed = (np.zeros(device.stages) for _ in range(3))
        self.stuck: Mask = np.zeros(device.stages, bool)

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
        asked, resting = (misses[0] > tuning.ASKED) & self.is_followed, ~moved
        self.frames, self.seconds = resting * (self.frames + asked), resting * (self.seconds + asked * seconds)
        self.passed, self.resting = resting * (self.passed + asked * has_moved), np.where(moved, angles, self.resting)
        is_ignored = (self.frames > tuning.IGNORED) & (self.seconds > tuning.IGNORED_SECONDS)
        self.stuck = resting & (self.stuck | is_ignored | (self.passed > tuning.PASSED))
