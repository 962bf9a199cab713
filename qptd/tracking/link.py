"""One link: the object that the daemon, its recovery and a replay all run."""

from typing import Any

from qptd.protocol.batch import Batch
from qptd.protocol.wire import Message
from qptd.tracking.clock import ClockGuard
from qptd.tracking.ledger import Ledger
from qptd.tracking.options import LinkOptions
from qptd.tracking.state import FORMAT, restore, snapshot
from qptd.tracking.timeline import Timeline
from qptd.tracking.tracker import Tracker


class Link:
    """It has two halves, which may run on different threads.

    `admit` is quick, and decides whether a batch counts. `absorb` and `estimate` then do the work, in the same order.
    """

    def __init__(self, name: str, options: LinkOptions) -> None:
        self.name, self.options = name, options
        self.ledger, self.admitted, self._clock = Ledger(), 0, ClockGuard()
        self._timeline = Timeline(name, options)

    @property
    def tracker(self) -> Tracker:
        return self._timeline.tracker

    def is_newest(self, batch: Batch) -> bool:
        """Whether it ends after all that were admitted, which a true repeat cannot."""
        return self._clock.now is not None and batch.t > self._clock.now

    def admit(self, batch: Batch, *, vetted: bool = False) -> bool:
        """Whether the batch is new. Raises `Refusal` for an absurd time, unless a daemon has `vetted` it before."""
        if batch in self.ledger:
            return False
        if not vetted:
            self._clock.check(batch)
        self._clock.accept(batch)
        self.ledger.add(batch)
        self.admitted += 1
        return True

    def absorb(self, batch: Batch) -> None:
        self._timeline.add(batch)

    def estimate(self) -> Message:
        return self._timeline.tracker.estimate()

    def reconfigure(self, options: LinkOptions, *, afresh: bool = False) -> None:
        """Counts are kept only if they still mean the same. Batches already seen stay seen."""
        old, self._timeline = self._timeline, Timeline(self.name, options)
        if options.meaning == self.options.meaning and not afresh:
            restore(self.tracker, snapshot(old.tracker))
        self.tracker.batches, self._timeline.sources, self.options = old.tracker.batches, old.sources, options

    def admissions(self) -> dict[str, Any]:
        """The first half of a checkpoint."""
        runs = [[*key, list(edges)] for key, edges in self.ledger.runs.items()]
        return {"format": FORMAT, "admitted": self.admitted, "runs": runs, "now": self._clock.now}

    def checkpoint(self, admissions: dict[str, Any], *, forced: bool) -> dict[str, Any] | None:
        """Complete one, once the admitted batches have been absorbed. It waits while a leap may still be undone."""
        if not (self._timeline.settled or forced):
            return None
        return admissions | {"sources": dict(self._timeline.sources), "tracker": snapshot(self.tracker)}

    def resume(self, checkpoint: dict[str, Any]) -> None:
        self.admitted, self._clock = checkpoint["admitted"], ClockGuard(checkpoint["now"])
        self.ledger = Ledger({(source, run): edges for source, run, edges in checkpoint["runs"]})
        self._timeline.sources = checkpoint["sources"]
        restore(self.tracker, checkpoint["tracker"])
