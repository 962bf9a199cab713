"""Pooling batches that each hold only a few cells.

A few cells cannot tell a rotation from noise, and without trials a lone cell says nothing at all. They are pooled
into a frame until the set-up has gone through its cells. An ordinary batch is a frame by itself.
"""

from dataclasses import dataclass, replace
from enum import IntEnum

import numpy as np

from qptd.arrays import Index, Mask, Real
from qptd.measurement.tally import HITS, MISSES, SHARES, WEIGHT
from qptd.tracking import tuning


class Exposure(IntEnum):
    """What a batch's exposure is counted in. Without trials, cells are compared only within one kind.

    A whole table shares its `dt` among the states in some way of its own, so its rates say nothing of a lone cell's.
    """

    TABLES = 0
    SECONDS = 1  # listed cells
    INSTANTS = 2  # listed cells with dt = 0, which are taken to be counted alike


@dataclass(slots=True)
class Frame:
    tally: Real
    events: float
    start: float
    end: float
    applied: Real  # [2, d², d²]: the transfer matrices before and after the channel
    exposure: Exposure
    drive: Real | None = None  # of each of an actuator's stages

    def under(self, applied: Real) -> "Frame":
        return Frame(self.tally, self.events, self.start, self.end, applied, self.exposure, self.drive)

    def without(self, cells: Mask) -> "Frame":
        """As if those had not been measured."""
        chances = self.tally[[HITS, MISSES, SHARES, WEIGHT]].sum(0)
        kept = chances[~cells].sum() / max(chances.sum(), 1e-300)
        return replace(self, tally=self.tally * ~cells, events=float(kept * self.events))

    @property
    def conditions(self) -> bytes:
        """Equal for frames that were counted with the same around the channel."""
        return self.applied.tobytes() + (b"" if self.drive is None else self.drive.tobytes())


class Framer:
    def __init__(self, shape: tuple[int, int]) -> None:
        self.pending: Frame | None = None
        self.visits: Index = np.zeros(shape, np.int64)
        self.last: Mask = np.zeros(shape, bool)
        self.pooled = self.cycle = 0  # batches in the pending frame, and in the last whole one
        self.span = 0.0  # seconds over which the newest frame was pooled; 0 for an ordinary batch

    def add(self, frame: Frame, cells: Mask | None, late: float, period: float) -> list[Frame]:
        """The frames that are now complete.

        Args:
            cells: those that the batch holds, or None for an ordinary batch.
            late: the seconds by which it ends before the link's newest batch.
            period: the usual spacing of frames, or 0. Batches that are further apart are not pooled.
        """
        done, pending = [], self.pending
        alike = pending is None or (frame.exposure == pending.exposure and frame.conditions == pending.conditions)
        if late > 0 and (cells is None or not alike or late > period > 0):
            return [frame]  # it leaves the present round alone
        if pending and (cells is None or not alike or frame.start - pending.end > period > 0):
            done.append(self._close(pending))
        if cells is None:
            self.span = self.span if done else 0.0
            return [*done, frame]
        if (pending := self.pending) is None:
            self.pending = pending = replace(frame, tally=frame.tally.copy())
        else:
            pending.tally += frame.tally
            pending.events += frame.events
            pending.start, pending.end = min(pending.start, frame.start), max(pending.end, frame.end)
        self.visits += cells & ~self.last
        self.last, self.pooled = cells, self.pooled + 1
        if self.visits.all() or self.visits.max() >= tuning.RETURNS:
            self.cycle = self.pooled
        elif not self._has_stopped(period):
            return done
        return [*done, self._close(pending)]

    def _has_stopped(self, period: float) -> bool:
        """Whether the set-up no longer goes round, or has gone from whole tables to the same part of one each time."""
        if self.cycle:
            return self.pooled > (1 + tuning.GAP) * self.cycle
        repeats_cells = self.visits.sum() == self.last.sum() > 1  # all of the round's cells are in its last batch
        return period > 0 and self.pooled > tuning.GAP and repeats_cells

    def _close(self, frame: Frame) -> Frame:
        self.span = (frame.end - frame.start) * (1 - 1 / self.pooled)
        self.pending, self.pooled = None, 0
        self.visits, self.last = np.zeros_like(self.visits), np.zeros_like(self.last)
        return frame
