"""Telling a true repeat from another batch that bears the same number, in bounded memory."""

import struct
from math import inf
from typing import Any
from zlib import crc32

from qptd.protocol.batch import Batch

RunName = tuple[str, str]  # source and run
_Generation = dict[RunName, dict[int, int]]  # fingerprints by seq

GENERATION = 2048  # batches. Between one and two generations are kept, and a detector has at most 1,000 in flight.
_TIMES = struct.Struct("<dd")


def fingerprint(batch: Batch) -> int:
    """Of what the batch says, however it was encoded."""
    crc = crc32(batch.counts.tobytes(), crc32(_TIMES.pack(batch.t, batch.dt)))
    for part in (batch.trials, batch.measured, batch.applied, batch.background, batch.drive):
        if part is not None:
            crc = crc32(part.tobytes(), crc)
    return crc


class Fingerprints:
    """Those of a link's latest batches.

    Attributes:
        forgotten_until: no batch whose fingerprint has been dropped had a later t.
    """

    def __init__(self) -> None:
        self.forgotten_until = self._older_until = self._newer_until = -inf
        self._older: _Generation = {}
        self._newer: _Generation = {}
        self._count = 0

    def get(self, batch: Batch) -> int | None:
        name = batch.source, batch.run
        return self._newer.get(name, {}).get(batch.seq, self._older.get(name, {}).get(batch.seq))

    def add(self, batch: Batch) -> None:
        if self._count >= GENERATION:
            self.forgotten_until, self._older_until = max(self.forgotten_until, self._older_until), self._newer_until
            self._older, self._newer, self._newer_until, self._count = self._newer, {}, -inf, 0
        self._newer.setdefault((batch.source, batch.run), {})[batch.seq] = fingerprint(batch)
        self._newer_until, self._count = max(self._newer_until, batch.t), self._count + 1

    def state(self) -> dict[str, Any]:
        older, newer = (
            [[*name, list(prints), list(prints.values())] for name, prints in generation.items()]
            for generation in (self._older, self._newer)
        )
        return {"older": older, "newer": newer, "until": [self.forgotten_until, self._older_until, self._newer_until]}

    def resume(self, state: dict[str, Any]) -> None:
        self._older, self._newer = (
            {(source, run): dict(zip(numbers, prints, strict=True)) for source, run, numbers, prints in state[key]}
            for key in ("older", "newer")
        )
        self.forgotten_until, self._older_until, self._newer_until = state["until"]
        self._count = sum(map(len, self._newer.values()))
