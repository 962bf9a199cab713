"""The moves of a calibration: from one random waypoint to the next."""

import numpy as np

from qptd.actuators import tuning
from qptd.actuators.device import Device
from qptd.arrays import Mask, Real


class Explorer:
    """Attributes:
    waypoints: how many there have been.
    waited: the frames since the goal reached the last.
    gap: how far the stages in force were from it, a frame ago.
    """

    def __init__(self, device: Device) -> None:
        self._device, self.waypoints, self.waited, self.gap = device, 0, 0, np.inf
        self.waypoint: Real | None = None

    def plan(self, goal: Real, angles: Real, stuck: Mask, amplitude: float, seconds: float) -> Real:
        """The next goal. Retarders stay within the amplitude of mid-range, since their false minima grow with it."""
        device = self._device
        if self.waypoint is None or (np.array_equal(goal, self.waypoint) and self._is_done(goal, angles, stuck)):
            swing = np.where(device.is_plate, device.half, np.minimum(amplitude, device.half)) * tuning.NEAR_END
            centre = np.where(device.is_plate, device.middle, np.clip(0.0, device.low + swing, device.high - swing))
            drawn = centre + swing * np.random.default_rng(self.waypoints).uniform(-1, 1, device.stages)
            self.waypoint, self.waypoints = goal + device.way(goal, drawn), self.waypoints + 1
            self.waited, self.gap = 0, np.inf
        return np.clip(self.waypoint, *device.within(seconds, goal))

    def _is_done(self, goal: Real, angles: Real, stuck: Mask) -> bool:
        """Whether the stages have arrived, or are not coming. A late controller thus has several waypoints in hand."""
        gap = float(np.linalg.norm(self._device.way(angles, goal)[~stuck]))
        self.waited, self.gap = 0 if gap < self.gap - tuning.STILL else self.waited + 1, gap
        return gap < tuning.NEW_SAMPLE or self.waited > 1
