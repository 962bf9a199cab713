"""A link as it runs in the daemon: with a clock, counters and its last publication."""

import time

from qptd.protocol import wire
from qptd.protocol.batch import Batch
from qptd.protocol.wire import Message
from qptd.service.logs import Throttle
from qptd.service.statistics import LinkStatistics
from qptd.tracking.link import Link

SHORTEST_SILENCE = 3.0  # seconds before a link is stale, unless its batches are slower
REPUBLISH = 1.0  # seconds between reminders that it still is


class LiveLink:
    """`absorb` and `solve` touch the tracker, and run on one thread. All else runs on the daemon's."""

    def __init__(self, link: Link) -> None:
        self.link, self.name, self.topic = link, link.name, wire.topic(link.name)
        self.statistics = LinkStatistics()
        self.latest: Message = link.tracker.estimate()  # replaced whole, so other threads may read it
        self.frame = b""
        self.heard = self.published = time.monotonic()
        self._good = self.latest
        self._pace = 0.0
        self._throttle = Throttle()

    def note(self, batch: Batch, now: float) -> None:
        """A new batch has arrived."""
        self._pace = max(batch.dt, min(now - self.heard, 2 * self._pace + SHORTEST_SILENCE / 3), 0.9 * self._pace)
        self.heard = now
        self.statistics.accepted += 1
        self.statistics.last_batch = time.time()

    def absorb(self, batch: Batch) -> None:
        try:
            self.link.tracker.add(batch)
        except Exception:
            self._failed()

    def solve(self) -> Message:
        """The estimate now. If that fails, the last good one, with a status that says so."""
        tracker, statistics, started = self.link.tracker, self.statistics, time.perf_counter()
        try:
            self._good = tracker.estimate()
        except Exception as error:
            self._failed()
            reason = f"the solver failed ({error}); this is the last good estimate"
            return self._good | {"batches": tracker.batches, "status": "solver_failed", "reason": reason}
        statistics.solve_seconds.observe(time.perf_counter() - started)
        if (solution := tracker.solution) is not None:
            statistics.steps.observe(solution.steps)
            statistics.fallbacks += solution.fell_back
        return self._good

    def stale(self, now: float) -> Message | None:
        """The reminder that is due now, if any."""
        silence = now - self.heard
        if silence < (self.link.options.stale_after or max(SHORTEST_SILENCE, 3 * self._pace)):
            return None
        if self.latest["status"] == "stale" and now - self.published < REPUBLISH:
            return None
        return self.latest | {"status": "stale", "reason": f"no batch for {silence:.0f} s"}

    def _failed(self) -> None:
        self.statistics.failures += 1
        self._throttle.log(None, "exception", "solver_failed", link=self.name)
