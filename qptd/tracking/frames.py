"""Pooling batches that each hold only a few cells.

A few cells cannot tell a rotation from noise, and without trials a lone cell says nothing at all. They are pooled
into a frame until the set-up has gone through its cells. An ordinary batch is a frame by itself.
"""

from dataclasses import dataclass

import numpy as np

from qptd.arrays import Complex, Index, Mask, Real

_RETURNS = 3  # a cell's visits, after which the ones still missing are not waited for


@dataclass(slots=True)
class Frame:
    tally: Real
    events: float
    start: float
    end: float
    applied: Complex  # [2, d, d]: before and after


class Framer:
    def __init__(self, shape: tuple[int, int]) -> None:
        self.pending: Frame | None = None
        self.visits: Index = np.zeros(shape, np.int64)
        self.last: Mask = np.zeros(shape, bool)
        self.pooled = self.cycle = 0  # batches in the pending frame, and in the last whole one

    def add(self, frame: Frame, cells: Mask | None) -> list[Frame]:
        """The frames that are now complete. `cells` is None for an ordinary batch."""
        done = []
        if self.pending and (cells is None or not np.array_equal(frame.applied, self.pending.applied)):
            done.append(self._close(self.pending))
        if cells is None:
            return [*done, frame]
        if (pending := self.pending) is None:
            self.pending = pending = Frame(frame.tally.copy(), frame.events, frame.start, frame.end, frame.applied)
        else:
            pending.tally += frame.tally
            pending.events += frame.events
            pending.start, pending.end = min(pending.start, frame.start), max(pending.end, frame.end)
        self.visits += cells & ~self.last
        self.last, self.pooled = cells, self.pooled + 1
        if self.visits.all() or self.visits.max() >= _RETURNS:
            self.cycle = self.pooled
        elif not 0 < 4 * self.cycle < self.pooled:  # else the set-up has stopped going round
            return done
        return [*done, self._close(pending)]

    def _close(self, frame: Frame) -> Frame:
        self.pending, self.pooled = None, 0
        self.visits, self.last = np.zeros_like(self.visits), np.zeros_like(self.last)
        return frame
