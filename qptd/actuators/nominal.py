"""An actuator as its data sheet gives it, and the form in which the truth is learnt. Clients use this too.

Each stage turns the Bloch sphere by a vector u, which depends on the stage's *angle* q and on its parameters:

    retarder:  u = ω (q + κ q²/reach)           q is the nominal retardance, less that at mid-range
    plate:     u = reach (a cos q + b sin q)    q is twice the angle of its fast axis

ω, a and b are free vectors, of length 1 if the data sheet is right. They take up gains, offsets, axes and pigtails, as
the product of exponentials does for a robot arm. κ bends the curve. The reach is a retarder's largest |q|, or a plate's
nominal retardance.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from math import inf, isfinite
from typing import Any

import numpy as np

from qptd.arrays import Complex, Real
from qptd.channel.rotations import unitary_from_turn
from qptd.errors import InputError, quoted

PER_RETARDER, PER_PLATE = 4, 6  # parameters: (ω, κ) and (a, b)
MOST_PARAMETERS = 72  # of a link: 12 plates or 18 retarders
_LARGEST_DRIVE = 1e12  # degrees of a plate that turns for ever. They then still have digits after the point.
_OVERSHOOT = 1e-6  # of the range, which is forgiven: a drive may have been through single precision


@dataclass(frozen=True)
class Actuator:
    """The fields are the keys of its table in a configuration. Only plates have a `retardance`."""

    stages: int
    range: tuple[float, ...] | None = None
    curve: tuple[float, ...] = ()
    axes: tuple[float, ...] = ()
    retardance: tuple[float, ...] = ()
    speed: float | None = None

    @property
    def kind(self) -> str:
        return "plates" if self.retardance else "retarders"

    @property
    def per_stage(self) -> int:
        return PER_PLATE if self.retardance else PER_RETARDER

    @property
    def limits(self) -> tuple[float, ...]:
        return self.range or (-inf, inf)

    @property
    def home(self) -> float:
        """Mid-range, or 0 for a plate that turns for ever."""
        return sum(self.range) / 2 if self.range else 0.0

    @cached_property
    def reach(self) -> Real:
        if self.retardance:
            return np.radians(np.mod(self.retardance, 360))
        return np.full(self.stages, np.abs(self._table[1]).max())

    @cached_property
    def _table(self) -> tuple[Real, Real]:
        """A retarder's evenly spaced drives, and its angle at each."""
        drives, curve = np.linspace(self.limits[0], self.limits[1], len(self.curve)), np.radians(self.curve)
        return drives, curve - np.interp(self.home, drives, curve)

    def angles(self, drives: Real) -> Real:
        return np.radians(2 * drives) if self.retardance else np.interp(drives, *self._table)

    def drives(self, angles: Real) -> Real:
        if self.retardance:
            return np.minimum(np.maximum(np.degrees(angles) / 2, self.limits[0]), self.limits[1])
        (drives, table), way = self._table, 1 if self.curve[0] < self.curve[-1] else -1
        return np.interp(angles, table[::way], drives[::way])

    def read(self, given: Any, name: str) -> list[float]:
        """Drives from outside. Raises `InputError` unless there is one for each stage, and it is within range."""
        if type(given) is not list or len(given) != self.stages:
            raise InputError(f"{name} must be a list of {self.stages} numbers, one for each stage, not {quoted(given)}")
        low, high = self.range or (-_LARGEST_DRIVE, _LARGEST_DRIVE)
        slack = _OVERSHOOT * (high - low)
        for i, value in enumerate(given):
            if type(value) is not int and not (type(value) is float and isfinite(value)):
                raise InputError(f"{name}[{i}] must be a finite number, not {quoted(value)}")
            if not low - slack <= value <= high + slack:
                raise InputError(f"{name}[{i}] is {quoted(value)}, which is out of the range {low:g} to {high:g}")
        return [float(min(max(value, low), high)) for value in given]

    def unitary(self, drives: Sequence[float], parameters: Sequence[Sequence[float]]) -> Complex:
        """With these parameters for each stage."""
        whole = np.eye(2, dtype=complex)
        for q, reach, p in zip(self.angles(np.array(drives)), self.reach, np.array(parameters), strict=True):
            u = (
                reach * (p[:3] * np.cos(q) + p[3:] * np.sin(q))
                if self.retardance
                else p[:3] * (q + p[3] * q**2 / reach)
            )
            whole = unitary_from_turn(u) @ whole
        return whole


Actuators = tuple[Actuator | None, Actuator | None]  # before the channel, and after it
NO_ACTUATORS: Actuators = (None, None)
