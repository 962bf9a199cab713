"""Whether a link's estimate is still current, which only the daemon can tell: it has the clock, and sees what waits."""

import time

from qptd.protocol.batch import Batch
from qptd.protocol.report import Report, Status, Verdict
from qptd.stream.guard import unit_of
from qptd.stream.ledger import MOST_RUNS

SHORTEST_SILENCE = 3.0  # seconds before a link is stale, unless its batches are slower
SHORTEST_BACKLOG = 1.0  # seconds of waiting batches at which it is catching up, likewise
_DAY = 86400.0  # a stamp that is so near to this machine's clock is in seconds, whatever its time zone


class Freshness:
    """`now` is by the daemon's monotonic clock. `elapsed` is by the link's time, as in `Clocks`."""

    def __init__(self, now: float) -> None:
        self._heard = now  # when the last batch arrived, or else when the link was set up
        self._pace = 0.0  # seconds between arrivals, lately
        self._dt = self._length = 0.0  # of the last batch: as it says, and in seconds that can be believed
        self._last: dict[str, tuple[float, float]] = {}  # of each source, its last batch's t and arrival
        self._flooded_from: float | None = None

    def hear(self, batch: Batch, now: float) -> None:
        """A new batch has arrived."""
        self._pace = max(min(now - self._heard, 2 * self._pace + SHORTEST_SILENCE / 3), 0.9 * self._pace)
        self._heard, self._dt, self._length = now, batch.dt, self._seconds(batch, now)
        if len(self._last) > MOST_RUNS:
            self._last.clear()
        self._last[batch.source] = batch.t, now

    def _seconds(self, batch: Batch, now: float) -> float:
        """How long it took to count. `dt` may be in any unit, but that cannot exceed its source's spacing."""
        if (last := self._last.get(batch.source)) is None:
            return batch.dt * unit_of(batch.t).seconds
        in_seconds = abs(batch.t - time.time()) < _DAY  # then a backlog, which arrives all at once, has its true pace
        return min(batch.dt, max(now - last[1], abs(batch.t - last[0]) if in_seconds else 0.0))

    def flood(self, since: float | None) -> None:
        """The link's batches have been queueing in the socket from this `elapsed` on. None ends that."""
        if since is None or self._flooded_from is None:
            self._flooded_from = since

    def verdict(
        self, estimate: Report, solved: float, admitted: float, now: float, stale_after: float | None
    ) -> Verdict | None:
        """The status and reason that replace the estimate's own, if any.

        `solved` and `admitted` are the link's elapsed time in the estimate, and with all that has been read.
        """
        silence, most = now - self._heard, stale_after or max(SHORTEST_BACKLOG, 3 * self._pace, 3 * self._dt)
        if admitted - solved > most:
            reason = f"{admitted - solved:.0f} s of batches are still waiting"
            return Verdict(Status.CATCHING_UP, reason)
        if self._flooded_from is not None and admitted - self._flooded_from > most:  # how much is unread is not known
            return Verdict(Status.CATCHING_UP, "a backlog of batches is being read")
        if silence >= (stale_after or max(SHORTEST_SILENCE, 3 * self._pace, 3 * self._length)):
            return Verdict(Status.STALE, f"no batch for {silence:.0f} s")
        if not self._last and estimate.chi is not None:  # what was recovered is not news
            return Verdict(Status.STALE, "no batch since the daemon started")
        return None
