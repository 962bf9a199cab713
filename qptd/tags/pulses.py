"""The accidentals of a pulsed source.

Photons of unrelated pairs then come in the same pulses, so the window holds more accidentals than the singles rates
suggest. The side peaks, whole periods away, hold nothing but such accidentals, and so measure them.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from math import log

import numpy as np

from qptd.arrays import Index, Real
from qptd.tags.correlation import all_lags, log_poisson_tail

_BINS = 130_000
_COARSENESS = (1, 16, 256)  # of a bin, in quarter windows. With a window of 1 ns, lags reach 32 µs, 0.5 ms and 8 ms.
_MOST_LAGS = 1 << 19  # measure the accidentals to a percent or better
_FEWEST_PERIODS = 4  # in the range of lags. Slower changes are of brightness, not pulses.
_FALSE_ALARM = 1e-6
_PRIOR = 100  # counts in a cell's side peaks, at which its own ratio weighs as much as that of all the cells


@dataclass(frozen=True)
class Pulses:
    period: float  # in ticks
    bunching: Real  # [prepare, measure]: the accidentals, over those of steady light with the same singles


def find_pulses(prepare: Sequence[Index], measure: Sequence[Index], reach: int) -> Pulses | None:
    """From each channel's sorted tags, less its delay. The window is ±`reach` ticks. None for steady light."""
    first, second = np.concatenate(prepare), np.sort(np.concatenate(measure))
    for coarseness in _COARSENESS:
        step = coarseness * max(reach // 2, 1)
        farthest = _range_of_lags(first, second, _BINS * step)
        if (pulses := _comb(prepare, measure, reach, step, farthest)) or farthest < _BINS * step:
            break
    return pulses


def _comb(prepare: Sequence[Index], measure: Sequence[Index], reach: int, step: int, farthest: int) -> Pulses | None:
    """In the lags up to `farthest`, with bins of `step` ticks."""
    window = 2 * reach + 1
    nearest = farthest // 8 + window  # nearer lags may be of true pairs, or of their echoes and afterpulses
    cells = [all_lags(a, b, nearest, farthest) for a in prepare for b in measure]
    lags = np.concatenate(cells)
    if not len(lags) or (period := _rough_period(lags // step)) is None:
        return None
    period = _refined_period(lags, period * step)
    if period < window:  # a window of several pulses sees the light as nearly steady
        return None
    # Over a whole number of periods, steady light has a share window / period of its lags in the side windows.
    cells = [lags[lags < farthest - (farthest - nearest) % period] for lags in cells]
    steady = np.array([len(lags) for lags in cells]) * window / period
    seen = np.array([np.count_nonzero(np.abs(lags - np.rint(lags / period) * period) < reach + 0.5) for lags in cells])
    if not seen.any() or log(_BINS) + log_poisson_tail(int(seen.sum()), steady.sum()) > log(_FALSE_ALARM):
        return None
    overall = seen.sum() / steady.sum()  # dark counts are not bunched, so cells differ
    return Pulses(float(period), ((seen + _PRIOR) / (steady + _PRIOR / overall)).reshape(len(prepare), len(measure)))


def _range_of_lags(first: Index, second: Index, farthest: int) -> int:
    begin = np.searchsorted(second, first)
    while farthest and (np.searchsorted(second, first + farthest) - begin).sum() > _MOST_LAGS:
        farthest //= 2
    return farthest


def _rough_period(bins: Index) -> float | None:
    """From the lowest strong line in the spectrum of the lags: short pulses have harmonics that are just as strong."""
    histogram = np.bincount(bins).astype(float)
    histogram[bins.min() :] -= histogram[bins.min() :].mean()
    size = 4 << len(histogram).bit_length()  # padded, so that no line falls between two frequencies
    power = np.abs(np.fft.rfft(histogram, size)) ** 2 / len(bins)
    power[: _FEWEST_PERIODS * size // len(histogram)] = 0
    if power.max() < log(size / _FALSE_ALARM):  # of Poisson noise, P(power > x) < exp(−x)
        return None
    start = int(np.argmax(power > power.max() / 3))
    if start < 2 * _FEWEST_PERIODS * size // len(histogram):  # it may be a harmonic of a line that was cut off
        return None
    return size / (start + int(power[start : start + size // len(histogram)].argmax()))


def _refined_period(lags: Index, period: float) -> float:
    """Newton's method on Σ cos(2π m lag / period), for ever higher harmonics m, while the comb has them."""
    strength = np.cos(2 * np.pi * lags / period).sum()
    for harmonic in (1, *(2**k for k in range(20))):
        phases = 2 * np.pi * harmonic * lags / period
        cosines = np.cos(phases)
        if cosines.sum() <= abs(strength) / 2 or (curvature := phases**2 @ cosines) <= 0:
            break
        period /= 1 - (phases @ np.sin(phases)) / curvature
    return period
