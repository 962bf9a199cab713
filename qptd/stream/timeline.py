"""Feeding an estimator with batches that have their place in time, so that a leap which proves false can be undone."""

from typing import NamedTuple

from qptd.protocol.batch import Batch
from qptd.protocol.report import Report, Status, Verdict
from qptd.stream.checkpoint import restore, snapshot
from qptd.stream.clock import Placement
from qptd.stream.estimator import Estimator
from qptd.stream.options import LinkOptions


class _Leap(NamedTuple):
    estimator: bytes  # as it was before
    batch: Batch
    seconds: float


class Timeline:
    """Attributes:
    placement: that of the last batch.
    """

    def __init__(self, name: str, options: LinkOptions) -> None:
        self.estimator, self.options = Estimator(name, options), options
        self.placement = Placement(0.0, 0.0)
        self._leap: _Leap | None = None

    @property
    def settled(self) -> bool:
        """Whether nothing that the estimator holds can still be retracted."""
        return self._leap is None

    def add(self, batch: Batch, placement: Placement) -> None:
        self.placement, leap, counted = placement, self._leap, self.estimator.batches
        if placement.settles:
            self._leap = None
        try:
            if placement.retracts and leap:
                self._load(leap.estimator)
                self.estimator.add(leap.batch, -leap.seconds)  # it counts as little as one that is as late
            if placement.leap:
                self._leap = _Leap(snapshot(self.estimator), batch, placement.ahead)
            self.estimator.add(batch, placement.ahead)
        finally:
            self.estimator.batches = counted + 1

    def estimate(self) -> Report:
        report = self.estimator.estimate()
        if self.placement.stalled and report.status is Status.OK:
            reason = (
                f"only batches from {-self.placement.ahead:.3g} s before this estimate are coming: "
                "a backlog, or a source whose clock is behind another's"
            )
            return report.judged(Verdict(Status.COASTING, reason))
        return report

    def retune(self, options: LinkOptions) -> None:
        """Keep what is known, under options of the same meaning."""
        self.options = options
        self._load(snapshot(self.estimator))

    def _load(self, packed: bytes) -> None:
        estimator = Estimator(self.estimator.name, self.options)
        restore(estimator, packed)
        self.estimator = estimator
