"""Which batches a link has taken, in bounded memory."""

from bisect import bisect_right

from qptd.protocol.batch import Batch

MOST_RUNS = 1024  # (source, run) pairs; the one that has been quiet longest is forgotten
MOST_GAPS = 65536  # in all runs together; beyond it, a run that makes a new gap gives its oldest up for lost


class Ledger:
    """For each run of each source, the ranges of `seq` seen: [start, stop, start, stop, ...]."""

    def __init__(self, runs: dict[tuple[str, str], list[int]] | None = None) -> None:
        self.runs = runs or {}
        self._edges = sum(map(len, self.runs.values()))
        self.skipped = 0  # numbers that a source jumped over
        self.filled = 0  # and those of them that came later

    def __contains__(self, batch: Batch) -> bool:
        return bisect_right(self.runs.get((batch.source, batch.run), ()), batch.seq) % 2 == 1

    def add(self, batch: Batch) -> None:
        """Enter a batch that is not yet in the ledger."""
        key, seq = (batch.source, batch.run), batch.seq
        edges = self.runs[key] = self.runs.pop(key, [])
        if edges and edges[-1] == seq:
            edges[-1] += 1
            return
        i = bisect_right(edges, seq)
        if 0 < i < len(edges):
            self.filled += 1
        elif edges:
            self.skipped += seq - edges[-1] if i else edges[0] - seq - 1
        joins_left, joins_right = i > 0 and edges[i - 1] == seq, i < len(edges) and edges[i] == seq + 1
        edges[i - joins_left : i + joins_right] = [seq] * (not joins_left) + [seq + 1] * (not joins_right)
        self._edges += 2 * (1 - joins_left - joins_right)
        if self._edges > 2 * (MOST_GAPS + len(self.runs)) and len(edges) > 2:
            del edges[1:3]
            self._edges -= 2
        if len(self.runs) > MOST_RUNS:
            self._edges -= len(self.runs.pop(next(iter(self.runs))))
