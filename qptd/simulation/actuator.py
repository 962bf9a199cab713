"""An actuator that differs from its data sheet. It is made of Jones matrices, and shares no code with the model."""

import tomllib
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from qptd.arrays import Complex, Real
from qptd.channel.random import random_isometry
from qptd.config.actuators import read_actuator
from qptd.config.examples import ACTUATORS
from qptd.config.toml import Table
from qptd.errors import InputError, suggestion

_GAIN, _CROOKED, _MISMOUNTED = 0.1, 3.0, 8.0  # the most by which a retardance, a fixed axis and a plate's zero are off


class SimulatedActuator:
    """Pass it to `SimulatedLink.step` in place of a unitary.

    Its gains, axes and offsets follow from the seed. Retarders whose axes are not given are behind a random pigtail.

    Args:
        kind: squeezers, crystals, plates, paddles or half-wave, or an actuator's table from a configuration.

    Attributes:
        table: that table.
        gains: each stage's true retardance, over its nominal one.
        stuck: add a stage's number, and its drive no longer moves.
        unplugged: add one, and it acts as at the low end of its range, whatever its drive.
    """

    def __init__(self, kind: str | Mapping[str, Any], *, seed: int = 0) -> None:
        if isinstance(kind, str) and kind not in ACTUATORS:
            raise InputError(f"unknown actuator {kind!r}; {suggestion(kind, ACTUATORS)}")
        self.table = tomllib.loads(ACTUATORS[kind]) if isinstance(kind, str) else dict(kind)
        self._nominal = nominal = read_actuator(Table(self.table, "simulated actuator"))
        self.stuck: set[int] = set()
        self.unplugged: set[int] = set()
        rng, n, in_fibre = np.random.default_rng(seed), nominal.stages, not (nominal.axes or nominal.retardance)
        self.gains = 1 + rng.uniform(-_GAIN, _GAIN, n)
        self._axes = rng.uniform(-1, 1, n) * (_MISMOUNTED if nominal.retardance else _CROOKED)
        self._axes += 45 * (np.arange(n) % 2) if in_fibre else nominal.axes or 0
        self._offsets = rng.uniform(0, 360, n) * in_fibre
        self._pigtails = [random_isometry(rng, 2, 2) if in_fibre else np.eye(2) for _ in range(2)]
        low, high = nominal.range or (0.0, 0.0)
        self._knots = np.linspace(low, high, len(nominal.curve))  # the drives at which the curve is given
        self._drives: Real = np.full(n, nominal.home)
        self._goal = self._drives

    def set(self, drives: Sequence[float]) -> None:
        """It goes there at its speed as time passes."""
        self._goal = np.array(self._nominal.read(np.asarray(drives).tolist(), "drives"))

    def read(self) -> list[float]:
        return self._drives.tolist()

    def advance(self, seconds: float) -> None:
        """Let time pass. `SimulatedLink.step` does that before it counts."""
        most = self._nominal.speed * seconds if self._nominal.speed else np.inf
        moved = np.clip(self._goal, self._drives - most, self._drives + most)
        self._drives = np.where([k in self.stuck for k in range(len(moved))], self._drives, moved)

    @property
    def unitary(self) -> Complex:
        """The truth, at the drives in force."""
        nominal, whole = self._nominal, self._pigtails[0]
        for k, drive in enumerate(self._drives):
            if k in self.unplugged:
                drive = nominal.range[0] if nominal.range else 0.0
            if nominal.retardance:
                axis, retardance = drive, nominal.retardance[k]
            else:
                axis, retardance = 0, np.interp(drive, self._knots, nominal.curve)
            whole = _jones(axis + self._axes[k], self.gains[k] * retardance + self._offsets[k]) @ whole
        return self._pigtails[1] @ whole


@lru_cache(16)  # a batch and what is expected of it need the same, and so does a stage at rest
def _jones(axis: float, retardance: float) -> Complex:
    """In degrees. At axis 0 it is diag(1, exp(i retardance))."""
    cosine, sine = np.cos(np.radians(axis)), np.sin(np.radians(axis))
    turned = np.array([[cosine, -sine], [sine, cosine]])
    return (turned * [1, np.exp(1j * np.radians(retardance))]) @ turned.T
