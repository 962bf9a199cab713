"""Which batches a link has taken, in bounded memory."""

from bisect import bisect_right
from dataclasses import dataclass
from typing import Any

from qptd.errors import quoted
from qptd.protocol.batch import Batch, Refusal
from qptd.stream.fingerprints import Fingerprints, RunName, fingerprint

MOST_RUNS = 1024  # (source, run) pairs; the one that has been quiet longest is forgotten
MOST_GAPS = 65536  # in all runs together; beyond it, a run that makes a new gap gives its oldest up for lost


@dataclass(slots=True)
class _Entry:
    """Of one run of one source."""

    edges: list[int]  # the ranges of seq seen: [start, stop, start, stop, ...]
    first: list[int] | None  # the seq and fingerprint of its first batch, which a restart is the first to reuse
    reused: bool = False  # whether one of its numbers has come with other content


class Ledger:
    def __init__(self) -> None:
        self.skipped = 0  # numbers that a source jumped over
        self.filled = 0  # and those of them that came later
        self._runs: dict[RunName, _Entry] = {}
        self._edges, self._fingerprints = 0, Fingerprints()

    def __contains__(self, batch: Batch) -> bool:
        """Whether its number has been taken."""
        entry = self._runs.get((batch.source, batch.run))
        return entry is not None and bisect_right(entry.edges, batch.seq) % 2 == 1

    def is_repeat(self, batch: Batch) -> bool:
        """Whether this very batch has been taken. Raises `Refusal` if another one had its number."""
        if batch not in self:
            return False
        entry = self._runs[batch.source, batch.run]
        known = entry.first[1] if entry.first and entry.first[0] == batch.seq else self._fingerprints.get(batch)
        if known is None:  # too old to compare, so it passes unless something speaks against it
            same = batch.t <= self._fingerprints.forgotten_until and not entry.reused
        else:
            same = known == fingerprint(batch)
        if same:
            return True
        entry.reused = True
        raise Refusal(
            "seq_reused",
            f"source {quoted(batch.source)} has already sent another batch with seq {batch.seq}. A source that starts "
            "seq again needs a new run, and two sources need two names",
        )

    def add(self, batch: Batch) -> None:
        """Enter a batch that is not yet in the ledger."""
        name, seq = (batch.source, batch.run), batch.seq
        entry = self._runs.pop(name) if name in self._runs else _Entry([], [seq, fingerprint(batch)])
        self._runs[name], edges = entry, entry.edges
        self._fingerprints.add(batch)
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
        if self._edges > 2 * (MOST_GAPS + len(self._runs)) and len(edges) > 2:
            del edges[1:3]
            self._edges -= 2
        if len(self._runs) > MOST_RUNS:
            self._edges -= len(self._runs.pop(next(iter(self._runs))).edges)

    def state(self) -> dict[str, Any]:
        """For a checkpoint."""
        runs = [
            {"source": source, "run": run, "edges": list(entry.edges), "first": entry.first, "reused": entry.reused}
            for (source, run), entry in self._runs.items()
        ]
        return {"runs": runs, "fingerprints": self._fingerprints.state()}

    def resume(self, state: dict[str, Any]) -> None:
        self._runs = {
            (run["source"], run["run"]): _Entry(run["edges"], run["first"], run["reused"]) for run in state["runs"]
        }
        self._edges = sum(len(entry.edges) for entry in self._runs.values())
        self._fingerprints.resume(state["fingerprints"])
