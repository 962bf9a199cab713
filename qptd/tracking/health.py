"""A link's status. Each is easier to stay in than to enter, so that it does not flap."""

from qptd.measurement.diagnosis import LARGE, SIGNIFICANT, VAGUE

_DARK, _LIGHT = 0.05, 0.2  # shares of the usual signal at which coasting begins and ends
_MISSED = 30  # events that should have come, before it does
_PERSISTENCE = 10  # batches for which a misfit must be gone


class Health:
    def __init__(self) -> None:
        self.usual = 0.0  # events in a batch
        self.dry = 0  # batches in a row with next to none
        self.coasting = False
        self.known = False
        self.misfit_until = -1  # a batch count

    def count(self, events: float) -> None:
        """Follow the signal. It looks at every batch, and the rest only at estimates."""
        self.dry = self.dry + 1 if events <= (_LIGHT if self.coasting else _DARK) * self.usual else 0
        self.coasting = self.dry >= 5 and (self.coasting or self.dry * self.usual >= _MISSED)
        if events > 0 or not self.coasting:  # a signal that stays weak becomes the usual one
            self.usual += (events - self.usual) / 100 if self.usual else events

    def status(self, batches: int, vagueness: float, size: float, sigma: float) -> str:
        self.known = vagueness < (4 * VAGUE if self.known else VAGUE)
        leeway = 0.6 if batches <= self.misfit_until else 1.0
        if size > leeway * LARGE and sigma > leeway * SIGNIFICANT:
            self.misfit_until = batches + _PERSISTENCE
        if self.coasting:
            return "coasting"
        if batches <= self.misfit_until:
            return "misfit"
        return "ok" if self.known else "warming_up"
