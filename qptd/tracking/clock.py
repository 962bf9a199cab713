"""Timestamps that cannot be right, such as milliseconds given for seconds."""

from qptd.protocol.batch import Batch, Refusal

ABSURD = 1e7  # seconds, about four months
INSISTENCE = 3  # batches in a row that are believed, however far off


class ClockGuard:
    def __init__(self) -> None:
        self.now: float | None = None
        self.doubted: tuple[float, int] = (0.0, 0)  # the last refused time, and how many in a row were near it

    def check(self, batch: Batch, established: bool) -> None:
        """`established` says that more than one batch stands behind the link's time."""
        if self.now is None or abs(batch.t - self.now) <= ABSURD + batch.dt or not established:
            return
        last, count = self.doubted
        self.doubted = batch.t, count + 1 if 0 < batch.t - last <= ABSURD + batch.dt else 1
        if self.doubted[1] < INSISTENCE:
            ratio = abs(batch.t / self.now) if self.now else 0.0
            hint = "; is it in seconds?" if ratio > 500 else "."
            raise Refusal(
                "time",
                f"t = {batch.t:.15g} is far from the link's time, {self.now:.15g}{hint} "
                f"A clock that has really stepped is believed at the {INSISTENCE}rd batch in a row",
            )

    def accept(self, batch: Batch) -> None:
        if self.now is None or batch.t > self.now or self.now - batch.t > ABSURD + batch.dt:
            self.now = batch.t
        self.doubted = (0.0, 0)
