"""The stages of an estimate's `actuator`, one by one, for whatever shows them. It needs no NumPy."""

from collections.abc import Iterator
from copy import deepcopy
from typing import Literal, NamedTuple

from qptd.protocol.figures import ActuatorReport, Stage

SIDES: tuple[Literal["before", "after"], ...] = ("before", "after")


class ShownStage(NamedTuple):
    side: str
    number: int
    learnt: Stage
    drive: float | None  # as last reported
    range: list[float] | None  # None for a plate that turns for ever

    @property
    def name(self) -> str:
        """As in a batch."""
        return f"{self.side}[{self.number}]"

    @property
    def scale(self) -> list[float]:
        """The range, or else one turn."""
        return self.range or [0.0, 360.0]

    @property
    def reading(self) -> float | None:
        """The drive, on that scale."""
        return self.drive if self.range or self.drive is None else self.drive % 360

    @property
    def position(self) -> float | None:
        """The same, from 0 to 1."""
        low, high = self.scale
        return None if self.reading is None else (self.reading - low) / (high - low)

    def track(self, width: int, line: str, mark: str) -> str:
        """The scale in so many characters, with a mark at the drive."""
        place = None if self.position is None else round((width - 1) * self.position)
        return "".join(mark if k == place else line for k in range(width))

    def gain_in_words(self) -> str:
        gain, error = self.learnt["gain"], self.learnt["gain_error"]
        return "not learnt" if gain is None else f"{gain:.3f} ± {error:.3f}"


def stages_of(actuator: ActuatorReport | None) -> Iterator[ShownStage]:
    for name in SIDES:
        if side := actuator and actuator[name]:
            for k, stage in enumerate(side["stages"]):
                yield ShownStage(name, k, stage, side["drive"][k] if side["drive"] else None, side["range"])


def unjudged(actuator: ActuatorReport) -> ActuatorReport:
    """If every stage seems stuck while the drives are withheld, none is called so: it had nothing to follow."""
    if any(stage.learnt["state"] != "stuck" for stage in stages_of(actuator)):
        return actuator
    copied = deepcopy(actuator)
    for stage in stages_of(copied):
        stage.learnt["state"] = "ok"
    return copied
