"""A link as it runs in the daemon: with a clock, counters, checkpoints and its last publication."""

import time
from collections.abc import Callable
from typing import Any

from qptd.protocol import wire
from qptd.protocol.batch import Batch
from qptd.protocol.wire import Message
from qptd.service.history import History
from qptd.service.logs import Throttle
from qptd.service.statistics import LinkStatistics
from qptd.service.worker import Worker
from qptd.storage.writer import Checkpoint
from qptd.tracking.link import Link
from qptd.tracking.tracker import blank_estimate

SHORTEST_SILENCE = 3.0  # seconds before a link is stale, unless its batches are slower
REPUBLISH = 1.0  # seconds between reminders that it still is
CHECKPOINT_SECONDS = 30.0
CHECKPOINT_WORK = 1000 * 12**2  # batches between checkpoints, times the square of the number of parameters


class LiveLink:
    """`absorb`, `solve` and `_finish_checkpoint` touch the tracker. They run on the worker if there is one.

    Attributes:
        latest: replaced whole and never changed, so other threads may read it.
    """

    def __init__(self, link: Link, save: Callable[[Checkpoint], None]) -> None:
        self.link, self.name, self.topic = link, link.name, wire.topic(link.name)
        self.statistics = LinkStatistics()
        self.worker: Worker | None = None
        self.frame, self.heard = b"", time.monotonic()
        self.published = self._saved_at = self.heard
        self._save, self._saved = save, link.admitted
        self._pace, self._broken = 0.0, ""
        self._throttle = Throttle()
        self.forget()
        self.latest = self.solve()
        if self.latest["chi"] is not None:  # what was recovered is not news
            self.latest = self.latest | {"status": "stale", "reason": "no batch since the daemon started"}

    def forget(self) -> None:
        """Nothing from before may be shown again."""
        self._good, self.history = blank_estimate(self.name, self.link.tracker.t, self.link.tracker.batches), History()

    def note(self, batch: Batch, now: float) -> None:
        """A new batch has arrived."""
        self._pace = max(batch.dt, min(now - self.heard, 2 * self._pace + SHORTEST_SILENCE / 3), 0.9 * self._pace)
        self.heard = now
        self.statistics.accepted += 1
        self.statistics.last_batch = time.time()

    def absorb(self, batch: Batch) -> None:
        try:
            self.link.absorb(batch)
        except Exception as error:
            self._broken = self._failed(error)
            self.link.tracker.batches += 1

    def solve(self) -> Message:
        """The estimate now. If that fails, the last good one, with a status that says so."""
        statistics, started, fault, self._broken = self.statistics, time.perf_counter(), self._broken, ""
        if not fault:
            try:
                self._good = self.link.estimate()
            except Exception as error:
                fault = self._failed(error)
        if fault:
            reason = f"the solver failed ({fault}); this is the last good estimate"
            return self._good | {"batches": self.link.tracker.batches, "status": "solver_failed", "reason": reason}
        if (solution := self.link.tracker.solution) is not None:
            statistics.solve_seconds.observe(time.perf_counter() - started)
            statistics.steps.observe(solution.steps)
            statistics.fallbacks += solution.fell_back
        return self._good

    def stale(self, now: float) -> Message | None:
        """The reminder that is due now, if any."""
        silence = now - self.heard
        if self.latest["status"] == "stale":
            due = now - self.published >= REPUBLISH and silence >= REPUBLISH
        else:
            due = silence >= (self.link.options.stale_after or max(SHORTEST_SILENCE, 3 * self._pace))
        return self.latest | {"status": "stale", "reason": f"no batch for {silence:.0f} s"} if due else None

    def checkpoint_due(self, now: float) -> bool:
        d, behind = self.link.options.setting.dimension, self.link.admitted - self._saved
        return behind > 0 and (
            behind > max(100, CHECKPOINT_WORK / (d**4 - d * d) ** 2) or now - self._saved_at > CHECKPOINT_SECONDS
        )

    def checkpoint(self, forced: bool = False) -> None:
        self._saved, self._saved_at, admissions = self.link.admitted, time.monotonic(), self.link.admissions()
        if self.worker:
            self.worker.call(lambda: self._finish_checkpoint(admissions, forced))
        else:
            self._finish_checkpoint(admissions, forced)

    def _finish_checkpoint(self, admissions: dict[str, Any], forced: bool) -> None:
        if state := self.link.checkpoint(admissions, forced=forced):
            self._save(Checkpoint(self.name, self.link.options, state))

    def _failed(self, error: Exception) -> str:
        self.statistics.failures += 1
        self._throttle.log(None, "exception", "solver_failed", link=self.name)
        return str(error) or type(error).__name__
