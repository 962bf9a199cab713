"""Feeding a tracker with batches that have their place in time, so that a leap which proves false can be undone."""

from typing import NamedTuple

from qptd.protocol.batch import Batch
from qptd.protocol.wire import Message
from qptd.stream.checkpoint import restore, snapshot
from qptd.stream.clock import Placement
from qptd.stream.options import LinkOptions
from qptd.tracking.tracker import Tracker


class _Leap(NamedTuple):
    tracker: bytes  # as it was before
    batch: Batch
    seconds: float


class Timeline:
    """Attributes:
    placement: that of the last batch.
    """

    def __init__(self, name: str, options: LinkOptions) -> None:
        self.tracker, self.options = Tracker(name, options), options
        self.placement = Placement(0.0, 0.0)
        self._leap: _Leap | None = None

    @property
    def settled(self) -> bool:
        """Whether nothing that the tracker holds can still be retracted."""
        return self._leap is None

    def add(self, batch: Batch, placement: Placement) -> None:
        self.placement, leap, counted = placement, self._leap, self.tracker.batches
        if placement.settles:
            self._leap = None
        try:
            if placement.retracts and leap:
                self._load(leap.tracker)
                self.tracker.add(leap.batch, -leap.seconds)  # it counts as little as one that is as late
            if placement.leap:
                self._leap = _Leap(snapshot(self.tracker), batch, placement.ahead)
            self.tracker.add(batch, placement.ahead)
        finally:
            self.tracker.batches = counted + 1

    def estimate(self) -> Message:
        message = self.tracker.estimate()
        if self.placement.stalled and message["status"] == "ok":
            reason = (
                f"only batches from {-self.placement.ahead:.3g} s before this estimate are coming: "
                "a backlog, or a source whose clock is behind another's"
            )
            return message | {"status": "coasting", "reason": reason}
        return message

    def retune(self, options: LinkOptions) -> None:
        """Keep what is known, under options of the same meaning."""
        self.options = options
        self._load(snapshot(self.tracker))

    def _load(self, memory: bytes) -> None:
        tracker = Tracker(self.tracker.name, self.options)
        restore(tracker, memory)
        self.tracker = tracker
