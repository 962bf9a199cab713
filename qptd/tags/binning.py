"""Counting events that are already paired: each is a time, a prepared state and a detector."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from qptd.errors import InputError

LONGEST_GAP = 1000  # empty batches sent in a row; the daemon needs no more to know that the link is dark

Events = tuple[NDArray[Any], NDArray[Any], NDArray[Any]]
Counts = tuple[float, NDArray[np.int64]]  # the end of the interval in ticks, and counts[state, detector]


class Binner:
    """Counts events in intervals of `width` ticks.

    Attributes:
        late: how many events came after their interval had been closed. They went into the open one.
    """

    def __init__(self, states: int, detectors: int, width: float) -> None:
        self._shape, self._width = (states, detectors), int(width) if width == int(width) else width
        self._open: int | None = None
        self._counts = np.zeros(states * detectors, np.int64)
        self.late = 0

    def add(self, times: NDArray[Any], states: NDArray[Any], detectors: NDArray[Any]) -> list[Counts]:
        """States and detectors are positions from 0. Returns the intervals that these events have closed."""
        if not len(times):
            return []
        for name, values, limit in (("state", states, self._shape[0]), ("detector", detectors, self._shape[1])):
            if values.min() < 0 or values.max() >= limit:
                raise InputError(f"{name} {values[(values < 0) | (values >= limit)][0]} is not from 0 to {limit - 1}")
        bins = (times // self._width if times.dtype.kind in "iu" else np.floor(times / self._width)).astype(np.int64)
        cells = states.astype(np.int64) * self._shape[1] + detectors
        if self._open is None:
            self._open = int(bins.min())
        self.late += int(np.count_nonzero(bins < self._open))
        bins = np.maximum(bins, self._open)
        if (bins[1:] < bins[:-1]).any():  # channels of a tagger may be skewed
            order = np.argsort(bins, kind="stable")
            bins, cells = bins[order], cells[order]
        closed, starts = [], np.flatnonzero(bins[1:] != bins[:-1]) + 1
        for begin, end in zip([0, *starts], [*starts, len(bins)], strict=True):
            for _ in range(min(int(bins[begin]) - self._open, LONGEST_GAP)):
                closed += self.close()
            self._open = int(bins[begin])
            self._counts += np.bincount(cells[begin:end], minlength=self._counts.size)
        return closed

    def close(self) -> list[Counts]:
        """End the open interval now."""
        if self._open is None:
            return []
        counts, self._counts, self._open = self._counts, np.zeros_like(self._counts), self._open + 1
        return [(self._open * self._width, counts.reshape(self._shape))]
