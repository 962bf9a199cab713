"""The cross-correlation of two channels, and its peak. A lag is a tag of one channel minus a tag of the other."""

from collections.abc import Iterator
from dataclasses import dataclass
from math import lgamma, log, sqrt

import numpy as np

from qptd.arrays import Index

_LAGS_AT_ONCE = 1 << 16  # so that they stay in the processor's cache
_MOST_BINS = 1 << 18  # a wider search gets wider bins
_FALSE_ALARM = 1e-5  # for a whole histogram. Some 16 cells are searched some 10 times, so 1 run in 600 at most has one.
_WIDEST_PEAK = 16  # bins on each side. Anything wider is a change of brightness, such as a gate.
_LEAD = 3.0  # standard deviations by which a peak must beat the next highest


@dataclass(frozen=True)
class Peak:
    lag: float  # of its centroid, in ticks
    error: float  # the standard error of that
    reach: int  # it lies within ± this many ticks
    coincidences: float  # beyond the accidentals


def lags_between(first: Index, second: Index, lowest: int, highest: int) -> Iterator[Index]:
    """Every `second − first` from `lowest` to `highest`, both included, in pieces. The tags are sorted."""
    begin = np.searchsorted(second, first + lowest)
    partners = np.searchsorted(second, first + highest, "right") - begin
    before = np.concatenate([[0], np.cumsum(partners)])  # how many lags the earlier tags of `first` have
    cuts = np.unique(np.searchsorted(before, [*range(0, before[-1], _LAGS_AT_ONCE), before[-1]]))
    for part in map(slice, cuts[:-1], cuts[1:]):
        places = np.arange(before[part.start], before[part.stop]) + (begin[part] - before[part]).repeat(partners[part])
        yield second[places] - first[part].repeat(partners[part])


def all_lags(first: Index, second: Index, lowest: int, highest: int) -> Index:
    return np.concatenate([np.zeros(0, np.int64), *lags_between(first, second, lowest, highest)])


def find_peak(first: Index, second: Index, lowest: int, highest: int, reach: int) -> Peak | None:
    """The peak among those lags, if one stands out. The coincidence window is ±`reach`. All are in ticks."""
    step = max(reach, (highest - lowest) // _MOST_BINS, 1)
    histogram = np.zeros((highest - lowest) // step + 2, np.int64)
    for lags in lags_between(first, second, lowest, highest):
        np.add.at(histogram, (lags - lowest) // step, 1)
    heights = histogram[:-1] + histogram[1:]  # windows that overlap by half, so that one of them holds most of a peak
    top = int(heights.argmax())
    others = _beside_the_peak(heights, top)
    if not _stands_out(int(heights[top]), others):
        return None
    middle = lowest + (top + 1) * step
    if step > max(reach, 1):  # the bins were too wide to show its shape, so look closer
        margin = 4 * _WIDEST_PEAK * step
        return find_peak(first, second, max(middle - margin, lowest), middle + margin, reach)
    # A peak that is wider than the window is centred by all of it. Even the sharpest is in two of the windows.
    around, floor = heights[max(top - _WIDEST_PEAK, 0) : top + _WIDEST_PEAK], float(others.mean())
    reach = max(reach, (int(np.count_nonzero(around > (heights[top] + floor) / 2)) - 2) * step)
    margin = 2 * (step + reach)
    near = np.sort(all_lags(first, second, max(middle - margin, lowest), middle + margin))
    return _centroid(near, reach, floor / (2 * step))


def _beside_the_peak(heights: Index, top: int) -> Index:
    """The peak ends where it has fallen to the mean."""
    sides, mean = [], heights.sum() / len(heights)
    for side in (heights[top::-1], heights[top:]):
        fallen = np.flatnonzero(side[:_WIDEST_PEAK] <= mean)
        sides.append(side[fallen[0] if len(fallen) else _WIDEST_PEAK :])
    return np.concatenate(sides)


def _stands_out(height: int, others: Index) -> bool:
    """Against chance anywhere in the histogram, and against the side peaks of a pulsed source."""
    if not len(others):
        return False
    total, runner_up = int(others.sum()), int(others.max())
    # Σ n(n − 1) / Σ n is the mean of a flat Poisson floor, and about the height of the teeth of a comb.
    expected = max((total + 2) / len(others), (int(others @ others) - total) / max(total, 1))
    by_chance = log(len(others)) + log_poisson_tail(height, expected)  # any of the windows could have been the highest
    return by_chance < log(_FALSE_ALARM) and height - runner_up > _LEAD * sqrt(runner_up)


def log_poisson_tail(n: int, mean: float) -> float:
    """ln P(N ≥ n), from above: P(N ≥ n) ≤ P(N = n) / (1 − mean / (n + 1))."""
    return n * log(mean) - mean - lgamma(n + 1) - log(1 - mean / (n + 1)) if n > mean else 0.0


def _centroid(lags: Index, reach: int, floor: float) -> Peak | None:
    """Start at the fullest window, and centre it on what it holds. `floor` is the accidentals for each tick of lag."""
    ends = np.searchsorted(lags, lags + 2 * reach, "right")
    fullest = int((ends - np.arange(len(lags))).argmax())
    centre = round(lags[fullest : ends[fullest]].mean())
    for _ in range(100):  # mean shift, in whole ticks. A flat floor slows it down, but does not move its end.
        offsets = (lags[np.abs(lags - centre) <= reach] - centre).astype(float)
        if not round(offsets.mean()):
            break
        centre += round(offsets.mean())
    if (coincidences := len(offsets) - floor * (2 * reach + 1)) <= 0:
        return None
    return Peak(centre + float(offsets.mean()), sqrt(offsets @ offsets) / coincidences, reach, coincidences)
