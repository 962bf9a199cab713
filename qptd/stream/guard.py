"""Timestamps that cannot be right, such as milliseconds given for seconds."""

from typing import NamedTuple

from qptd.protocol.batch import Batch, Refusal

ABSURD = 1e7  # seconds, about four months
_NO_SECONDS = 1e11  # as Unix time, the year 5138
INSISTENCE = 3  # batches in a row that are believed, however far off


class Unit(NamedTuple):
    name: str
    seconds: float


_UNITS = (Unit("seconds", 1.0), Unit("milliseconds", 1e-3), Unit("microseconds", 1e-6), Unit("nanoseconds", 1e-9))


def unit_of(t: float) -> Unit:
    """The largest in which it can be Unix time."""
    for unit in _UNITS:
        if t * unit.seconds <= _NO_SECONDS:
            break
    return unit


def doubt_about_unit(t: float) -> str | None:
    """Words for a time that is accepted, though it cannot be in seconds."""
    if t <= _NO_SECONDS:
        return None
    return (
        f"t = {t:.15g} looks like {unit_of(t).name}, but t and dt must be seconds. "
        "Memory, drift and dark counts are wrong by that factor"
    )


class ClockGuard:
    def __init__(self) -> None:
        self.established = False  # the link's time rests on more than one batch, which may itself be the wild one
        self._doubted = (0.0, 0)  # the last refused time, and how many in a row were near it

    def check(self, batch: Batch, ahead: float, *, refuse: bool) -> None:
        """`ahead` is the batch's time less the link's."""
        near = abs(ahead) <= ABSURD + batch.dt
        if refuse and not near and (self.established or batch.t > _NO_SECONDS):
            last, count = self._doubted
            self._doubted = batch.t, count + 1 if 0 < batch.t - last <= ABSURD + batch.dt else 1
            if self._doubted[1] < INSISTENCE:
                hint = "; is it in seconds?" if batch.t > _NO_SECONDS else "."
                raise Refusal(
                    "time",
                    f"t = {batch.t:.15g} is far from the link's time, {batch.t - ahead:.12g}{hint} "
                    f"A clock that has really stepped is believed at the {INSISTENCE}rd batch in a row",
                )
        self.established, self._doubted = near, (0.0, 0)
