"""An estimate inside the program. It becomes a map only as it leaves, and users read that as an `Estimate`."""

from enum import StrEnum
from typing import NamedTuple

from qptd.protocol.figures import (
    ActuatorReport,
    Correction,
    Drift,
    Drives,
    Flaws,
    Jump,
    KeyFraction,
    Matrix,
    Memories,
    Misfit,
    NoiseReport,
    Partial,
    Pdl,
    Probe,
    Rates,
    Solver,
    StandardErrors,
)
from qptd.protocol.stages import unjudged
from qptd.protocol.wire import VERSION, Message


class Status(StrEnum):
    OK = "ok"
    WARMING_UP = "warming_up"
    CALIBRATING = "calibrating"
    COASTING = "coasting"
    MISFIT = "misfit"
    STALE = "stale"
    CATCHING_UP = "catching_up"
    SOLVER_FAILED = "solver_failed"

    @property
    def outdated(self) -> bool:
        """Whether the figures beside it do not describe the present."""
        return self in (Status.STALE, Status.CATCHING_UP, Status.SOLVER_FAILED)

    @property
    def holds(self) -> bool:
        """Whether an actuator is to stay where it is."""
        return self not in (Status.OK, Status.WARMING_UP, Status.CALIBRATING)


class Verdict(NamedTuple):
    status: Status
    reason: str | None = None


class Report(NamedTuple):
    """Its fields are the keys of docs/protocol.md. It is never changed, so any thread may read it."""

    link: str
    t: float | None
    batches: int
    status: Status = Status.WARMING_UP
    reason: str | None = "no counts yet"
    chi: Matrix | None = None
    error_95: float | None = None
    qber: Rates | None = None
    qber_applied: Rates | None = None
    qber_corrected: Rates | None = None
    fidelity: float | None = None
    fidelity_corrected: float | None = None
    key_fraction: dict[str, KeyFraction | None] | None = None
    correction: Correction | None = None
    probe: Probe | None = None
    standard_error: StandardErrors | None = None
    transmittance: float | None = None
    pdl: Pdl | None = None
    flaws: Flaws | None = None
    partial: Partial | None = None
    noise: NoiseReport | None = None
    misfit: Misfit | None = None
    drift: Drift | None = None
    memory: Memories | None = None
    solver: Solver | None = None
    jumps: int = 0
    last_jump: Jump | None = None
    drive: Drives | None = None
    actuator: ActuatorReport | None = None
    pair: str | None = None

    def judged(self, verdict: Verdict) -> "Report":
        drive, actuator = None if verdict.status.holds else self.drive, self.actuator
        if actuator and verdict.status is Status.CATCHING_UP:  # which only the daemon knows of, and not the estimator
            actuator = unjudged(actuator)
        return self._replace(status=verdict.status, reason=verdict.reason, drive=drive, actuator=actuator)

    def message(self) -> Message:
        return dict(zip(_KEYS, (VERSION, *self), strict=True), status=str(self.status))


_KEYS = ("v", *Report._fields)
