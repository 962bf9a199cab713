"""Whether a link's estimate is still current, which only the daemon can tell: it has the clock, and sees what waits."""

import time
from math import inf
from typing import NamedTuple

from qptd.protocol.batch import Batch
from qptd.protocol.report import Report, Status, Verdict
from qptd.stream.guard import unit_of
from qptd.stream.ledger import MOST_RUNS

SHORTEST_SILENCE = 3.0  # seconds before a link is stale, unless its batches are slower
SHORTEST_BACKLOG = 1.0  # seconds of waiting batches at which it is catching up, likewise
_DAY = 86400.0  # a stamp that is so near to this machine's clock is in seconds, whatever its time zone


class _Stamp(NamedTuple):
    t: float
    arrived: float  # the first batch with this t
    spacing: float  # seconds since the first with the t before it


class Freshness:
    """`now` is by the daemon's monotonic clock. `elapsed` is by the link's time, as in `Clocks`.

    Args:
        silent: the seconds since the link's last batch, if an earlier daemon took that in.
    """

    def __init__(self, now: float, elapsed: float = 0.0, silent: float | None = None) -> None:
        self.heard = now - (silent or 0.0)  # when the last batch arrived, or else when the link was set up
        self._queued_since: float | None = None  # while more of its batches may be waiting in the socket
        self._knows_silence = silent is not None
        # When the last batch arrived behind which none was waiting, and the link's elapsed time with it
        self._caught_up_at, self._caught_up_elapsed = now, elapsed
        self._pace = 0.0  # seconds between arrivals, lately
        self._dt = self._length = 0.0  # of the last batch: as it says, and in seconds that can be believed
        self._last: dict[str, _Stamp] = {}  # of each source

    def hear(self, batch: Batch, now: float) -> None:
        """A new batch has arrived."""
        self._pace = max(min(now - self.heard, 2 * self._pace + SHORTEST_SILENCE / 3), 0.9 * self._pace)
        self.heard, self._dt = now, batch.dt
        if len(self._last) > MOST_RUNS:
            self._last.clear()
        if (last := self._last.get(batch.source)) is None or last.t != batch.t:
            last = self._last[batch.source] = _Stamp(batch.t, now, now - last.arrived if last else inf)
        # Unless t shows that the sender counts in seconds, dt is believed only as far as the arrivals bear it out.
        in_seconds = abs(batch.t - time.time()) < _DAY
        self._length = batch.dt if in_seconds else min(batch.dt * unit_of(batch.t).seconds, last.spacing)

    def fall_behind(self) -> None:
        """More of the link's batches may be waiting in the socket."""
        if self._queued_since is None:
            self._queued_since = self.heard

    def catch_up(self, elapsed: float) -> None:
        """None is. If reading them took longer than counting them did, the last one had been waiting for that long."""
        if self._queued_since is not None:
            self.heard = min(self.heard, self._queued_since + elapsed - self._caught_up_elapsed)
        self._queued_since, self._caught_up_at, self._caught_up_elapsed = None, self.heard, elapsed

    def verdict(
        self, estimate: Report, solved: float, admitted: float, now: float, stale_after: float | None
    ) -> Verdict | None:
        """The status and reason that replace the estimate's own, if any.

        `solved` and `admitted` are the link's elapsed time in the estimate, and with all that has been read.
        """
        silence, most = now - self.heard, max(SHORTEST_BACKLOG, 3 * self._pace, 3 * self._dt)
        if admitted - solved > (stale_after or most):
            return Verdict(Status.CATCHING_UP, f"{admitted - solved:.0f} s of batches are still waiting")
        # How much is unread cannot be known, so no `stale_after` can allow for it. An overload shows by the daemon's
        # clock, and a burst of old batches, which is read faster than it was counted, by the link's.
        queued_for, read_since = now - self._caught_up_at, admitted - self._caught_up_elapsed
        if self._queued_since is not None and max(queued_for, read_since) > min(stale_after or most, most):
            return Verdict(Status.CATCHING_UP, "a backlog of batches is being read")
        is_recovered = not self._last and estimate.chi is not None  # which is not news
        if is_recovered and not self._knows_silence:
            return Verdict(Status.STALE, f"no batch since the daemon started, {silence:.0f} s ago")
        if is_recovered or silence >= (stale_after or max(SHORTEST_SILENCE, 3 * self._pace, 3 * self._length)):
            return Verdict(Status.STALE, f"no batch for {silence:.0f} s")
        return None
