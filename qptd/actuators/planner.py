"""Choosing the angles to go to: by the least move while that serves, and by *unwinding* to other angles when not."""

from math import pi

import numpy as np

from qptd.actuators import tuning
from qptd.actuators.device import Device
from qptd.actuators.inverse import Box, Task, solve
from qptd.arrays import Mask, Real

NO_PROBE = np.zeros(3)


class Planner:
    """It goes on from its own last goal, not from the angles in force, so that a late controller follows the same path.

    Attributes:
        destination: while it unwinds, the angles that it is on its way to.
        shortfall: the error rate that the best angles found would leave.
        strained: for how many frames that has been more than it should, or a stage has been near an end.
        unwinds: how often it has set out for other angles.
    """

    def __init__(self, device: Device) -> None:
        self._device, self.shortfall, self.strained, self.unwinds = device, 0.0, 0, 0
        self.destination: Real | None = None
        self._comfort = np.where(device.is_endless, np.inf, tuning.COMFORT * device.half)

    @property
    def is_out_of_reach(self) -> bool:
        return self.strained > tuning.RETHINK and self.shortfall > tuning.SHORTFALL

    def settle(self, task: Task, goal: Real, held: Mask) -> None:
        """Set out for the best of all angles, however far they are."""
        self.destination = self._search(task, self._box(goal, held), goal, 0.0, np.random.default_rng(0))

    def plan(self, task: Task, goal: Real, held: Mask, seconds: float, seed: int) -> Real:
        """The next goal, at most so many seconds of travel from the last. Stages that are `held` stay."""
        device, box = self._device, self._box(goal, held)
        start, low, high = goal if self.destination is None else self.destination, *device.within(seconds, goal)
        best, self.shortfall, _ = self._solve(task._replace(probe=NO_PROBE), box, start, tuning.TRACKING_STEPS)
        is_near_end = min(device.room(best)[~held].tolist(), default=1.0) < 1 - tuning.NEAR_END
        self.strained = self.strained + 1 if self.shortfall > tuning.SHORTFALL or is_near_end else 0
        if self.destination is not None:
            self.destination = best
        elif self.strained and _is_time_to_rethink(self.strained):
            found = self._search(task, box, goal, seconds, np.random.default_rng(seed), best)
            if found is not best:
                self.destination, self.unwinds = found, self.unwinds + 1
        if self.destination is not None:
            goal = np.minimum(np.maximum(self.destination, low), high)
            if not np.array_equal(goal, self.destination):
                return goal
            self.destination = None
        near = Box(np.maximum(box.low, low), np.minimum(box.high, high), box.middle, box.comfort)
        return self._solve(task, near, goal, tuning.TRACKING_STEPS)[0]

    def _box(self, goal: Real, held: Mask) -> Box:
        device = self._device
        return Box(np.where(held, goal, device.low), np.where(held, goal, device.high), device.middle, self._comfort)

    def _solve(self, task: Task, box: Box, start: Real, steps: int) -> tuple[Real, float, Real]:
        return solve(self._device.chain[:], task[:], box[:], start, steps)

    def _search(
        self, task: Task, box: Box, goal: Real, seconds: float, rng: np.random.Generator, local: Real | None = None
    ) -> Real:
        """The cheapest of the solutions from random starts, and of the `local` one. Without that, travel is free.

        Costs are in errors: the error rate times a number of frames.
        """
        device, task = self._device, task._replace(probe=NO_PROBE)
        pace = np.maximum(device.pace * seconds, 1e-9) if local is not None else np.full(device.stages, np.inf)
        unwinding = max(pi / pace.min(), 1.0)  # the frames that one typically takes
        patience = tuning.PATIENCE * unwinding + tuning.PERSISTENCE * self.strained

        def cost(angles: Real) -> float:
            _, error, levers = self._solve(task, box, angles, 0)
            free = box.low < box.high
            crowding = ((np.abs(angles - device.middle) / device.half)[free & ~device.is_endless] ** 8).sum()
            leverage = np.linalg.eigvalsh(levers[free].T @ levers[free])[-min(free.sum(), 3) :]
            weakness = (tuning.WEAK / (tuning.WEAK + leverage)).sum()
            travel = np.ceil(np.abs(angles - goal) / pace).max()
            later = unwinding * (tuning.CROWDING * crowding + tuning.WEAKNESS * weakness)  # what they soon will need
            return float(patience * error + tuning.IN_TRANSIT * (travel + later))

        starts = device.middle + device.half * rng.uniform(-1, 1, (tuning.PLANS, device.stages))
        found = [goal + device.way(goal, self._solve(task, box, each, tuning.SEARCH_STEPS)[0]) for each in starts]
        least, best = min(((cost(each), each) for each in found), key=lambda costed: costed[0])
        least_gain = tuning.WORTHWHILE * (patience * self.shortfall + unwinding)
        return best if local is None or least < cost(local) - least_gain else local


def _is_time_to_rethink(strained: int) -> bool:
    """At once, and then ever more rarely."""
    return strained % tuning.RETHINK == 0 or (strained < tuning.RETHINK and strained.bit_count() == 1)
