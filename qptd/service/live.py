"""A link as it runs in the daemon: with counters, checkpoints and its last publication."""

import time
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

from qptd.protocol import wire
from qptd.protocol.batch import Batch
from qptd.protocol.report import Report, Status, Verdict
from qptd.service.freshness import Freshness
from qptd.service.history import History
from qptd.service.logs import Throttle
from qptd.service.statistics import LinkStatistics
from qptd.service.worker import Worker
from qptd.storage.writer import Checkpoint
from qptd.stream.clock import Placement
from qptd.stream.guard import doubt_about_unit
from qptd.stream.link import Link

REPUBLISH = 1.0  # seconds between reminders that an estimate is still out of date
CHECKPOINT_SECONDS = 30.0
CHECKPOINT_WORK = 1000 * 12**2  # batches between checkpoints, times the square of the number of parameters


class Solved(NamedTuple):
    estimate: Report
    elapsed: float  # the link's, with the last batch in it


class LiveLink:
    """Whatever touches the link's timeline runs on the worker, if there is one.

    Attributes:
        solved: the newest estimate, with the status that it has by its counts alone.
        latest, message: what was published last, and as it was sent. Other threads may read both.
        doubt: what is odd about the last batch, though it was accepted.
    """

    def __init__(self, link: Link, save: Callable[[Checkpoint], None]) -> None:
        self.link, self.name, self.topic = link, link.name, wire.topic(link.name)
        self.statistics, self.history = LinkStatistics(), History()
        self.worker: Worker | None = None
        self.doubt: str | None = None
        self.frame, self.published = b"", time.monotonic()
        silent = None if link.received is None else max(time.time() - link.received, 0.0)
        self.freshness, self._saved_at = Freshness(self.published, link.clocks.elapsed, silent), self.published
        self._save, self._saved = save, link.admitted
        self._broken, self._throttle = "", Throttle()
        self.solved = self.solve()
        self.latest = self.current()
        self.message = self.latest.message()

    def run(self, work: Callable[[], Any], done: Callable[[Any], None]) -> None:
        """Work on the timeline once it holds the batches so far. `done` takes the result, on this thread."""
        if self.worker:
            self.worker.call(work, done)
        else:
            done(work())

    def take(self, batch: Batch, placement: Placement, now: float) -> None:
        """A new batch has been admitted."""
        self.freshness.hear(batch, now)
        if doubt := doubt_about_unit(batch.t):
            self._throttle.log("unit", "warning", "time_not_in_seconds", link=self.name, source=batch.source, why=doubt)
        self.doubt = doubt
        self.statistics.accepted += 1
        self.statistics.clock_steps += placement.stepped
        self.link.received = time.time()
        if placement.stepped:
            self._throttle.log("step", "warning", "clock_stepped", link=self.name, source=batch.source, t=batch.t)
        if self.worker:
            self.worker.absorb(partial(self._absorb, batch, placement), now)
        else:
            self._absorb(batch, placement)

    def solve(self) -> Solved:
        """The estimate now. If that fails, the last good one, with a status that says so."""
        statistics, timeline, started = self.statistics, self.link.timeline, time.perf_counter()
        fault, self._broken = self._broken, ""
        try:
            estimate = timeline.estimator.failed(fault) if fault else timeline.estimate()
        except Exception as error:
            estimate = timeline.estimator.failed(self._logged(error))
        if estimate.status is Status.SOLVER_FAILED:
            statistics.failures += 1
        elif (solution := timeline.estimator.solution) is not None:
            statistics.solve_seconds.observe(time.perf_counter() - started)
            statistics.steps.observe(solution.steps)
            statistics.fallbacks += solution.fell_back
        return Solved(estimate, timeline.placement.elapsed)

    def current(self) -> Report:
        """What to publish for `solved`, which may be out of date already."""
        verdict = self._verdict(time.monotonic())
        return self.solved.estimate.judged(verdict) if verdict else self.solved.estimate

    def reminder(self, now: float) -> Report | None:
        """The last estimate again, if it has gone out of date, or has been so for a while."""
        verdict = self._verdict(now)
        if verdict and (verdict.status is not self.latest.status or now - self.published >= REPUBLISH):
            return self.latest.judged(verdict)
        return None

    def checkpoint_due(self, now: float) -> bool:
        d, behind = self.link.options.setting.dimension, self.link.admitted - self._saved
        return behind > 0 and (
            behind > max(100, CHECKPOINT_WORK / (d**4 - d * d) ** 2) or now - self._saved_at > CHECKPOINT_SECONDS
        )

    def checkpoint(self, forced: bool = False) -> None:
        self._saved, self._saved_at, options = self.link.admitted, time.monotonic(), self.link.options

        def save(state: dict[str, Any] | None) -> None:
            if state:
                self._save(Checkpoint(self.name, options, state))

        self.run(partial(self.link.checkpoint, self.link.admissions(), forced=forced), save)

    def _verdict(self, now: float) -> Verdict | None:
        return self.freshness.verdict(*self.solved, self.link.clocks.elapsed, now, self.link.options.stale_after)

    def _absorb(self, batch: Batch, placement: Placement) -> None:
        try:
            self.link.timeline.add(batch, placement)
        except Exception as error:
            self._broken = self._logged(error)

    def _logged(self, error: Exception) -> str:
        self._throttle.log(None, "exception", "solver_failed", link=self.name)
        return f"the solver failed ({str(error) or type(error).__name__})"
