"""A link's status. Each is easier to stay in than to enter, so that it does not flap.

That memory must depend on the batches alone, and not on which estimates a daemon found the time for.
"""

from dataclasses import dataclass

from qptd.measurement.diagnosis import LARGE, SIGNIFICANT, VAGUE
from qptd.measurement.tally import known_background
from qptd.protocol.report import Status
from qptd.tracking import tuning
from qptd.tracking.frames import Frame


@dataclass(slots=True)
class Health:
    usual: float = 0.0  # events in a batch
    dry: int = 0  # batches in a row with next to none
    coasting: bool = False
    known: bool = False
    misfit_until: int = -1  # a batch count

    def is_dark(self, frame: Frame) -> bool:
        return self._signal(frame) <= self._darkness

    @property
    def _darkness(self) -> float:
        """The signal up to which a frame is dark."""
        return tuning.DARK * (tuning.HYSTERESIS if self.coasting else 1.0) * self.usual

    def _signal(self, frame: Frame) -> float:
        """Its events without the known background. To end an outage, they must stand out from that."""
        background = known_background(frame.tally)
        return max(frame.events - background - self.coasting * tuning.SURPRISE * background**0.5, 0.0)

    def count(self, frame: Frame | None) -> None:
        """Follow the signal. None is a frame of no use."""
        events = self._signal(frame) if frame else 0.0
        self.dry = self.dry + 1 if events <= self._darkness else 0
        missed = self.dry * self.usual >= tuning.ENOUGH_EVENTS
        self.coasting = self.dry > tuning.SETTLING and (self.coasting or missed)
        if events > 0 or not self.coasting:  # a signal that stays weak becomes the usual one
            self.usual += (events - self.usual) / tuning.HORIZON if self.usual else events

    def appraised(self, batches: int, vagueness: float, size: float, sigma: float, *, broken: bool) -> "Health":
        """As it would be if an estimate with these figures were remembered.

        `broken` says that the residuals are only small because a flaw has gone beyond the ordinary.
        """
        known = vagueness < VAGUE * (tuning.HYSTERESIS if self.known else 1.0)
        leeway = tuning.HYSTERESIS**-0.5 if batches <= self.misfit_until else 1.0
        misfits = broken or (size > leeway * LARGE and sigma > leeway * SIGNIFICANT)
        until = batches + tuning.RECENT if misfits else self.misfit_until
        return Health(self.usual, self.dry, self.coasting, known, until)

    def status(self, batches: int) -> Status:
        if self.coasting:
            return Status.COASTING
        if batches <= self.misfit_until:
            return Status.MISFIT
        return Status.OK if self.known else Status.WARMING_UP
