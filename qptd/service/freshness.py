"""Whether a link's estimate is still current, which only the daemon can tell: it has the clock, and sees what waits."""

from qptd.protocol.report import Report, Status, Verdict

SHORTEST_SILENCE = 3.0  # seconds before a link is stale, unless its batches are slower
SHORTEST_BACKLOG = 1.0  # seconds of waiting batches at which it is catching up, likewise


class Freshness:
    """`now` is by the daemon's monotonic clock. `elapsed` is by the link's time, as in `Clocks`."""

    def __init__(self, now: float) -> None:
        self._heard = now  # when the last batch arrived, or else when the link was set up
        self._ever_heard, self._pace = False, 0.0
        self._flooded_from: float | None = None

    def hear(self, dt: float, now: float) -> None:
        """A new batch has arrived."""
        self._pace = max(dt, min(now - self._heard, 2 * self._pace + SHORTEST_SILENCE / 3), 0.9 * self._pace)
        self._heard, self._ever_heard = now, True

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
        silence, most = now - self._heard, stale_after or max(SHORTEST_BACKLOG, 3 * self._pace)
        if admitted - solved > most:
            reason = f"{admitted - solved:.0f} s of batches are still waiting"
            return Verdict(Status.CATCHING_UP, reason)
        if self._flooded_from is not None and admitted - self._flooded_from > most:  # how much is unread is not known
            return Verdict(Status.CATCHING_UP, "a backlog of batches is being read")
        if silence >= (stale_after or max(SHORTEST_SILENCE, 3 * self._pace)):
            return Verdict(Status.STALE, f"no batch for {silence:.0f} s")
        if not self._ever_heard and estimate.chi is not None:  # what was recovered is not news
            return Verdict(Status.STALE, "no batch since the daemon started")
        return None
