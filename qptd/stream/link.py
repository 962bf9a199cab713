"""One link: the object that the daemon, its recovery and a replay all run."""

from typing import Any

from qptd.protocol.batch import Batch
from qptd.protocol.report import Report
from qptd.stream.checkpoint import FORMAT, restore, snapshot
from qptd.stream.clock import Clocks, Placement
from qptd.stream.ledger import Ledger
from qptd.stream.migration import upgraded
from qptd.stream.options import LinkOptions
from qptd.stream.timeline import Timeline


class Link:
    """It has two halves, which may run on different threads.

    `admit` is quick, and decides whether a batch counts, and when. The `timeline` then does the work, in that order.

    Attributes:
        received: the Unix time at which a daemon took in the last batch, if that is known. It is only kept here.
    """

    def __init__(self, name: str, options: LinkOptions) -> None:
        self.name, self.options = name, options
        self.ledger, self.clocks, self.admitted = Ledger(), Clocks(), 0
        self.timeline = Timeline(name, options)
        self.received: float | None = None

    def admit(self, batch: Batch, *, vetted: bool = False) -> Placement | None:
        """The batch's place in time, or None for a repeat.

        Raises `Refusal` if another batch had its number, or if its time is absurd and no daemon has `vetted` it before.
        """
        if self.ledger.is_repeat(batch):
            return None
        placement = self.clocks.place(batch, vetted=vetted)
        self.ledger.add(batch)
        self.admitted += 1
        return placement

    def take(self, batch: Batch, *, vetted: bool = False) -> None:
        """Both halves at once."""
        if placement := self.admit(batch, vetted=vetted):
            self.timeline.add(batch, placement)

    def estimate(self) -> Report:
        return self.timeline.estimate()

    def reconfigured(self, options: LinkOptions) -> "Link":
        """The link under these options. Counts are kept only if they still mean the same."""
        if options.meaning != self.options.meaning:
            return self.afresh(options)
        self.options = options
        self.timeline.retune(options)
        return self

    def afresh(self, options: LinkOptions) -> "Link":
        """A successor that knows nothing of the channel. Batches already seen stay seen."""
        link = Link(self.name, options)
        link.ledger, link.admitted, link.timeline.estimator.batches = self.ledger, self.admitted, self.admitted
        link.received = self.received
        return link

    def admissions(self) -> dict[str, Any]:
        """The first half of a checkpoint."""
        return {
            "format": FORMAT,
            "admitted": self.admitted,
            "received": self.received,
            "ledger": self.ledger.state(),
            "clocks": self.clocks.state(),
        }

    def checkpoint(self, admissions: dict[str, Any], *, forced: bool) -> dict[str, Any] | None:
        """Complete one, once the admitted batches are in the timeline. It waits while a leap may still be undone."""
        return admissions | {"tracker": snapshot(self.timeline.estimator)} if self.timeline.settled or forced else None

    def resume(self, checkpoint: dict[str, Any]) -> None:
        checkpoint = upgraded(checkpoint)
        self.admitted, self.received = checkpoint["admitted"], checkpoint["received"]
        self.ledger.resume(checkpoint["ledger"])
        self.clocks.resume(checkpoint["clocks"])
        self.timeline.placement = Placement(0.0, self.clocks.elapsed)
        restore(self.timeline.estimator, checkpoint["tracker"])
