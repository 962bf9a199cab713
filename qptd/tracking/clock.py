"""Timestamps that cannot be right, such as milliseconds given for seconds."""

from qptd.protocol.batch import Batch, Refusal

ABSURD = 1e7  # seconds, about four months
_NO_SECONDS = 1e11  # as Unix time, the year 5138
INSISTENCE = 3  # batches in a row that are believed, however far off


class ClockGuard:
    def __init__(self, now: float | None = None) -> None:
        self.now, self.established = now, now is not None  # by more than one batch, which may itself be the wild one
        self.doubted: tuple[float, int] = (0.0, 0)  # the last refused time, and how many in a row were near it

    def check(self, batch: Batch) -> None:
        if self.now is None or self._is_near(batch) or not (self.established or batch.t > _NO_SECONDS):
            return
        last, count = self.doubted
        self.doubted = batch.t, count + 1 if 0 < batch.t - last <= ABSURD + batch.dt else 1
        if self.doubted[1] < INSISTENCE:
            hint = "; is it in seconds?" if batch.t > _NO_SECONDS else "."
            raise Refusal(
                "time",
                f"t = {batch.t:.15g} is far from the link's time, {self.now:.15g}{hint} "
                f"A clock that has really stepped is believed at the {INSISTENCE}rd batch in a row",
            )

    def accept(self, batch: Batch) -> None:
        self.established, self.doubted = self._is_near(batch), (0.0, 0)
        self.now = max(self.now, batch.t) if self.established and self.now is not None else batch.t

    def _is_near(self, batch: Batch) -> bool:
        return self.now is not None and abs(batch.t - self.now) <= ABSURD + batch.dt
