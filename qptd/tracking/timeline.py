"""Feeding a tracker through leaps and steps of the clock.

A batch far ahead may follow an outage, or may be wrong. A source's batch far behind its last may be late, or its clock
may have stepped. Only the next batches can tell. So the batch is taken at its word, and the tracker's memory is kept
aside. If time then goes on far behind the link's, that memory comes back, and the link follows the new time.
"""

from qptd.protocol.batch import Batch
from qptd.tracking.clock import INSISTENCE
from qptd.tracking.ledger import MOST_RUNS
from qptd.tracking.options import LinkOptions
from qptd.tracking.state import restore, snapshot
from qptd.tracking.tracker import Tracker

_FAR_SECONDS, _FAR_BATCHES = 30.0, 100
_PROBATION = 12  # batches for which a leap can be undone


class Timeline:
    def __init__(self, name: str, options: LinkOptions) -> None:
        self.tracker, self._options = Tracker(name, options), options
        self.sources: dict[str, tuple[str, int, float]] = {}  # each one's run, seq and t, of its newest batch
        self._saved: bytes | None = None
        self._since: list[Batch] = []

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
        if self._saved is None and now is not None and (batch.t > now + far or (onward and batch.t < t - far)):
            self._saved, self._since = snapshot(self.tracker), []
        self.tracker.add(batch)
        if self._saved is not None:
            self._since.append(batch)
            self._review(self._saved, far)

    def _review(self, saved: bytes, far: float) -> None:
        times, wrong = [batch.t for batch in self._since[-INSISTENCE:]], self.tracker
        if len(times) == INSISTENCE and times == sorted(times) and times[-1] < (wrong.t or 0) - far:
            self.tracker, self._saved = Tracker(wrong.name, self._options), None
            restore(self.tracker, saved)
            kept = [batch for batch in self._since if times[0] - far <= batch.t <= times[-1] + far]
            if (step := kept[0].t - kept[0].dt - (self.tracker.t or 0)) < -far:
                self.tracker.shift_clock(step)
            for batch in kept:
                self.tracker.add(batch)
            self.tracker.batches = wrong.batches
        elif len(self._since) >= _PROBATION:
            self._saved = None
