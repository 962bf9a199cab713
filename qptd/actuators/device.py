"""A link's actuators on both sides, as one row of stages."""

from itertools import pairwise
from math import hypot, pi

import numpy as np
from scipy.spatial.transform import Rotation

from qptd.actuators.kinematics import AFTER, BEFORE, Chain, pose_at, short_way
from qptd.actuators.nominal import PER_PLATE, Actuator, Actuators
from qptd.arrays import Real
from qptd.channel.pairs import correlations_of


class Device:
    """Attributes:
    parts: each actuator, with its side and the slice of its stages.
    low, high: the limits of the angles. They are infinite for a plate that turns for ever.
    middle, half: the centre and half the width of the angles that are worth trying.
    before: how many parameters are of stages before the channel.
    of_stage: the places of each stage's parameters.
    vectors: those of each ω, a and b, with its stage.
    physical: the signs that take the parameters to those of the real stages. They are 1 unless the link is a pair.
    nominal: the parameters by the data sheet. They are 0 for a stage whose axis it does not give.
    """

    def __init__(self, actuators: Actuators, pair: str | None) -> None:
        self.parts: list[tuple[int, Actuator, slice]] = []
        sides: list[int] = []
        for side, actuator in enumerate(actuators):
            if actuator:
                self.parts.append((side, actuator, slice(len(sides), len(sides) + actuator.stages)))
                sides += [side] * actuator.stages
        self.stages, count = len(sides), sides.count(BEFORE)
        sizes = [actuator.per_stage for _, actuator, _ in self.parts for _ in range(actuator.stages)]
        # Seen as a one-way channel, the light of a pair goes backwards through the `prepare` end.
        order = np.array([*range(count)[:: -1 if pair else 1], *range(count, self.stages)], np.int64)
        reach = np.concatenate([actuator.reach for _, actuator, _ in self.parts])
        self.chain = Chain(order, np.array(sides), np.cumsum([0, *sizes]), reach)
        self.before, self.size, self.is_plate = sum(sizes[:count]), sum(sizes), np.array(sizes) == PER_PLATE

        self._limits = np.array([actuator.limits for _, actuator, _ in self.parts for _ in range(actuator.stages)]).T
        self._speeds = np.array([each.speed or np.inf for _, each, _ in self.parts for _ in range(each.stages)])
        self._both_ways = np.outer([-1, 1], self._speeds)
        self.low, self.high = np.sort(self.angles(self._limits), 0)
        self.is_endless = np.isinf(self.low)
        self.has_endless = bool(self.is_endless.any())
        low, high = np.where(self.is_endless, -pi, self.low), np.where(self.is_endless, pi, self.high)
        self.middle, self.half = (low + high) / 2, (high - low) / 2
        self.pace = np.where(self.is_endless, self._speeds * pi / 90, 0.0)  # the mean speed of each angle
        ranged = ~self.is_endless
        self.pace[ranged] = (self._speeds[ranged] * 2 * self.half[ranged]) / np.ptp(self._limits[:, ranged], axis=0)

        self.of_stage = [slice(*ends) for ends in pairwise(self.chain.first.tolist())]
        self.vectors = [
            (k, slice(i, i + 3)) for k, own in enumerate(self.of_stage) for i in range(own.start, own.stop - 2, 3)
        ]
        self._means = np.zeros((self.stages, self.size))  # over each stage's vectors
        self.physical = np.ones(self.size)
        for stage, vector in self.vectors:
            self._means[stage, vector] = 1 / (1 + self.is_plate[stage])
            if pair and stage < count:
                self.physical[vector] = correlations_of(pair)
        nominal = [_nominal(actuator, faces_back=side == AFTER or bool(pair)) for side, actuator, _ in self.parts]
        self.nominal = self.physical * np.concatenate(nominal)

    def angles(self, drives: Real) -> Real:
        """Of drives[..., stages]."""
        return _joined([actuator.angles(drives[..., stages]) for _, actuator, stages in self.parts])

    def drives(self, angles: Real) -> Real:
        return _joined([actuator.drives(angles[stages]) for _, actuator, stages in self.parts])

    def way(self, start: Real, end: Real) -> Real:
        """The change of each angle. A plate that turns for ever takes the short way."""
        return short_way(end - start, self.is_endless) if self.has_endless else end - start

    def distance(self, start: Real, end: Real) -> float:
        return hypot(*self.way(start, end).tolist())

    def room(self, angles: Real) -> Real:
        """How far each is from the nearer end, as a share of half its range."""
        return np.minimum(angles - self.low, self.high - angles) / self.half

    def within(self, seconds: float, angles: Real) -> tuple[Real, Real]:
        """The lowest and the highest angles that can be reached from these in that time."""
        drives = self.drives(angles) + self._both_ways * max(seconds, 1e-300)
        ends = self.angles(np.minimum(np.maximum(drives, self._limits[0]), self._limits[1]))
        return np.minimum(ends[0], ends[1]), np.maximum(ends[0], ends[1])

    def pose(self, parameters: Real, angles: Real, applied: Real) -> tuple[Real, Real, Real]:
        """See `kinematics.pose_at`. A side without an actuator keeps its rotation from applied[2, 3, 3]."""
        return pose_at(self.chain[:], parameters, angles, applied, self.before)

    def gains(self, parameters: Real) -> Real:
        """Each stage's retardance, as a multiple of its nominal one."""
        return np.sqrt(self._means @ parameters**2)

    def gain_errors(self, parameters: Real, gains: Real, covariance: Real) -> Real:
        slopes = self._means * parameters  # of each gain, times that gain
        return np.sqrt(np.abs(np.vecdot(slopes @ covariance, slopes))) / (gains + 1e-300)


def _joined(sides: list[Real]) -> Real:
    return sides[0] if len(sides) == 1 else np.concatenate(sides, -1)


def _nominal(actuator: Actuator, faces_back: bool) -> Real:
    """`faces_back` says that the light comes from the channel, and not from the source."""
    if actuator.retardance:
        return np.tile([0.0, 0, 1, 1, 0, 0], actuator.stages)  # a is Z, and b is X
    parameters, doubled = np.zeros((actuator.stages, 4)), np.radians(2 * np.array(actuator.axes))
    if actuator.axes:
        # The retardance at mid-range joins the channel. On its way there it turns the axes of the stages it passes.
        axes = np.array([np.sin(doubled), 0 * doubled, np.cos(doubled)])
        at_home = np.radians(np.interp(0.5, np.linspace(0, 1, len(actuator.curve)), actuator.curve))
        for stage in range(actuator.stages):
            axis = axes[:, [stage]].copy()
            for other in range(stage + 1, actuator.stages) if faces_back else range(stage - 1, -1, -1):
                axis = Rotation.from_rotvec(axes[:, other] * (at_home if faces_back else -at_home)).as_matrix() @ axis
            parameters[stage, :3] = axis[:, 0]
    return parameters.ravel()
