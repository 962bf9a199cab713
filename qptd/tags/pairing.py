"""Counting coincidences in intervals, once the delays are known."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from qptd.arrays import Index, Real
from qptd.errors import InputError

FAR = 1 << 61  # ticks. Sums of a few times below this fit in 64 bits.
_LONGEST_GAP = 10  # empty intervals in a row. They show the daemon that the link is dark, and the rest are left out.
_WORTH_SORTING = 1 << 15  # new tags. Each sort takes in the held ones again, so small blocks wait for a batch's end.
_MOST_IN_WINDOW = 200  # tags. The work grows with their square, and no detector is that fast.


@dataclass(frozen=True)
class Interval:
    end: int  # in ticks, as is the length
    length: int
    counts: Index  # [prepare, measure]
    accidentals: Real  # [prepare, measure]: to be expected of steady light


class Pairer:
    """Every two tags of opposite ends that are at most `reach` ticks apart, less their delays, are a coincidence.

    It belongs to the interval of the earlier tag. Intervals are `width` ticks long, from the first tag to the last.

    Args:
        delays: for each slot. The first `rows` slots are of `prepare`, and the rest of `measure`.
        disorder: the most by which a tag may be earlier than one that came before it.

    Attributes:
        skipped: how many empty intervals were left out.
    """

    def __init__(self, delays: Index, rows: int, reach: int, width: int, disorder: int) -> None:
        self._delays, self._rows, self._reach, self._width = delays, rows, reach, width
        self._hold = disorder + int(delays.max()) + reach  # all the partners of an older tag have come
        self._held: list[tuple[Index, Index]] = []  # times less delays, and slots
        self._oldest, self._newest = FAR, -FAR  # of the held times; of the times as they came
        self._start: int | None = None  # of the open interval
        self._singles = np.zeros(len(delays), np.int64)
        self._pairs = np.zeros(len(delays) ** 2, np.int64)  # [earlier slot, later slot], flattened
        self._fresh = 0  # tags since the last sort
        self._empty = 0  # intervals in a row
        self.skipped = 0

    def add(self, times: Index, slots: Index) -> Iterator[Interval]:
        corrected = times - self._delays.take(slots)
        self._held.append((corrected, slots))
        self._oldest, self._newest = min(self._oldest, int(corrected.min())), max(self._newest, int(times.max()))
        self._fresh, settled = self._fresh + len(times), self._newest - self._hold
        due = self._start is None or self._start + self._width <= settled or self._fresh >= _WORTH_SORTING
        if due and self._oldest < settled:
            yield from self._count_before(settled)

    def close(self) -> Iterator[Interval]:
        if self._held:
            last = max(int(times.max()) for times, _ in self._held)
            yield from self._count_before(last + 1)
            if self._start is not None and self._start <= last:
                yield self._finish(self._start, last + 1 - self._start)

    def _count_before(self, settled: int) -> Iterator[Interval]:
        times, slots = map(np.concatenate, zip(*self._held, strict=True))
        order = np.argsort(times, kind="stable")  # a merge sort, which is quick on what is nearly in order
        times, slots = np.append(times[order], 3 * FAR), slots[order].astype(np.intp)  # the last time ends any search
        begin, done = 0, int(np.searchsorted(times, settled))
        self._held = [(times[done:-1], slots[done:])] if done < len(slots) else []
        self._oldest, self._fresh = int(times[done]), 0
        start = self._start = int(times[0]) if self._start is None else self._start
        while True:
            end = int(np.searchsorted(times, min(start + self._width, settled)))
            self._count(times, slots, begin, end)
            if start + self._width > settled:
                return
            self._empty = 0 if self._singles.any() else self._empty + 1
            if self._empty > _LONGEST_GAP:
                passed = (min(int(times[end]), settled) - start) // self._width
                self.skipped += passed
            else:
                passed = 1
                yield self._finish(start, self._width)
            begin, start = end, start + passed * self._width
            self._start = start

    def _count(self, times: Index, slots: Index, begin: int, end: int) -> None:
        """The tags from `begin` to `end`, and their pairs with the next tag, the next but one, and so on."""
        self._singles += np.bincount(slots[begin:end], minlength=len(self._singles))
        earlier = begin + np.flatnonzero(times[begin + 1 : end + 1] - times[begin:end] <= self._reach)
        for apart in range(1, _MOST_IN_WINDOW):
            if not len(earlier):
                return
            cells = slots[earlier] * len(self._singles) + slots[earlier + apart]
            self._pairs += np.bincount(cells, minlength=len(self._pairs))
            earlier = earlier[times[earlier + apart + 1] - times[earlier] <= self._reach]
        raise InputError(f"{_MOST_IN_WINDOW} tags fall within one window; are --tick and --window in seconds?")

    def _finish(self, start: int, length: int) -> Interval:
        rows, pairs = self._rows, self._pairs.reshape(len(self._singles), -1)
        counts = pairs[:rows, rows:] + pairs[rows:, :rows].T
        # accidentals = N_a N_b × window / length, and a window of ±reach holds 2 reach + 1 ticks
        share = min((2 * self._reach + 1) / length, 1.0)
        accidentals = np.outer(self._singles[:rows] * share, self._singles[rows:])
        self._singles[:], self._pairs[:] = 0, 0
        return Interval(start + length, length, counts, accidentals)
