"""Feeding a tracker through leaps and steps of the clock.

A batch far ahead may follow an outage, or may be wrong. A source's batch far behind its last may be late, or its clock
may have stepped. Only the next batches can tell. So the batch is taken at its word, and the tracker's memory is kept
aside. If time then goes on far behind the link's, that memory comes back, and the link follows the new time.

A shorter leap is undone only if a single batch made it. Otherwise that batch would make all the next ones late, and
the adaptive filter deaf to a jump.
"""

from qptd.protocol.batch import Batch
from qptd.tracking.clock import INSISTENCE
from qptd.tracking.ledger import MOST_RUNS
from qptd.tracking.options import LinkOptions
from qptd.tracking.state import restore, snapshot
from qptd.tracking.tracker import Tracker

_FAR_SECONDS, _FAR_BATCHES = 30.0, 100
_NEAR_SECONDS, _NEAR_BATCHES = 2.0, 20
_PROBATION = 12  # batches for which a leap can be undone


class Timeline:
    def __init__(self, name: str, options: LinkOptions) -> None:
        self.tracker, self._options = Tracker(name, options), options
        self.sources: dict[str, tuple[str, int, float]] = {}  # each one's run, seq and t, of its newest batch
        self._saved: bytes | None = None
        self._since: list[Batch] = []
        self._short_from: float | None = None  # the link's time before a short leap

    @property
    def settled(self) -> bool:
        return self._saved is None

    def add(self, batch: Batch) -> None:
        far, now = max(_FAR_SECONDS, _FAR_BATCHES * batch.dt), self.tracker.t
        run, seq, t = self.sources.pop(batch.source, (batch.run, -1, batch.t))
        onward = batch.run != run or batch.seq > seq
        self.sources[batch.source] = (batch.run, batch.seq, batch.t) if onward else (run, seq, t)
        if len(self.sources) > MOST_RUNS:
            del self.sources[next(iter(self.sources))]
        near = max(_NEAR_SECONDS, _NEAR_BATCHES * max(batch.dt, self.tracker.filter.period))
        if self._short_from is not None and not (onward and self._short_from - near <= batch.t < (now or 0) - near):
            self._saved = self._short_from = None
        if self._saved is None and now is not None:
            if batch.t > now + far or (onward and batch.t < t - far):
                self._saved, self._since = snapshot(self.tracker), []
            elif batch.t > now + near and not self.tracker.fixed:
                self._saved, self._since, self._short_from = snapshot(self.tracker), [], now
        self.tracker.add(batch)
        if self._saved is not None:
            self._since.append(batch)
            self._review(self._saved, far if self._short_from is None else near)

    def _review(self, saved: bytes, far: float) -> None:
        times, wrong = [batch.t for batch in self._since[-INSISTENCE:]], self.tracker
        if len(times) == INSISTENCE and times == sorted(times) and times[-1] < (wrong.t or 0) - far:
            self.tracker, self._saved, self._short_from = Tracker(wrong.name, self._options), None, None
            restore(self.tracker, saved)
            kept = [batch for batch in self._since if times[0] - far <= batch.t <= times[-1] + far]
            if (step := kept[0].t - kept[0].dt - (self.tracker.t or 0)) < -far:
                self.tracker.shift_clock(step)
            for batch in kept:
                self.tracker.add(batch)
            self.tracker.batches = wrong.batches
        elif len(self._since) >= _PROBATION:
            self._saved = self._short_from = None
