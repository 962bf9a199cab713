"""One delay for each channel, from the peaks of the cross-correlations between the two ends.

The peak between channel a of `prepare` and channel b of `measure` lies at the lag delay[b] − delay[a]. Channels are the
nodes of a graph whose edges are those peaks. Not every edge is there: a good link has no peak between H and V.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from qptd.arrays import Index
from qptd.tags.correlation import Peak, find_peak

Cell = tuple[int, int]  # a channel of `prepare`, and one of `measure`

# Of a channel's tags. Fewer echoes than this are ordinary afterpulses, whose peak is no rival of the true one.
_ECHO_SHARE = 0.05
_ECHO_TAGS = 10_000  # show so large a share at any rate


@dataclass(frozen=True)
class Delays:
    """How late each channel is, in ticks, and what is doubtful about that.

    Attributes:
        guessed: the channels that no chain of peaks ties to the rest. Each is taken to be like its end's others.
        stray: the peaks that the delays do not explain, with the ticks by which each is off.
        echoes: for a channel that fires twice, the ticks to its second tag, and the share of its tags that are such.
        coincidences: how many the peaks held.
        error: the largest standard error of a channel's best peak, in ticks.
        reach: the fullest peak lies within ± this many ticks, which are never fewer than the window's.
    """

    ticks: Mapping[int, int]
    guessed: Sequence[int] = ()
    stray: Mapping[Cell, float] = field(default_factory=dict)
    echoes: Mapping[int, tuple[float, float]] = field(default_factory=dict)
    coincidences: float = 0.0
    error: float = 0.0
    reach: int = 0


def find_delays(
    tags: Mapping[int, Index], prepare: Sequence[int], measure: Sequence[int], reach: int, max_delay: int
) -> Delays | None:
    """From each channel's sorted tags. The window is ±`reach` ticks. None if there is no peak at all."""
    limit = max_delay + 2 * reach + 1  # so that a peak at the very end is whole
    firsts, echoes = dict(tags), {}
    for channel, times in tags.items():
        echo = find_peak(some := times[:_ECHO_TAGS], times, 1, limit, reach)
        if echo and echo.coincidences > _ECHO_SHARE * len(some):
            echoes[channel] = echo.lag, echo.coincidences / len(some)
            firsts[channel] = _without_echoes(times, round(echo.lag), echo.reach)
    searched = {(a, b): find_peak(firsts[a], firsts[b], -limit, limit, reach) for a in prepare for b in measure}
    peaks = {cell: peak for cell, peak in searched.items() if peak}
    if not peaks:
        return None
    groups = _spanning_trees(peaks, [*prepare, *measure])
    rough = {channel: delay for group in groups for channel, delay in group.items()}
    misses = {(a, b): peak.lag - (rough[b] - rough[a]) for (a, b), peak in peaks.items()}
    stray = {cell: miss for cell, miss in misses.items() if abs(miss) > max(peaks[cell].reach, 1)}  # an open loop
    peaks = {cell: peak for cell, peak in peaks.items() if cell not in stray}
    main, *others = sorted((_fit(group, peaks) for group in groups), key=len, reverse=True)
    ticks = dict(main)
    for group in others:
        end = prepare if any(channel in prepare for channel in group) else measure
        shift = _typical(main, end) - _typical(group, end)
        ticks |= {channel: delay + shift for channel, delay in group.items()}
    zero = next(ticks[channel] for channel in prepare if channel in main)
    return Delays(
        {channel: ticks[channel] - zero for channel in [*prepare, *measure]},
        [channel for channel in [*prepare, *measure] if channel not in main],
        stray,
        echoes,
        sum(peak.coincidences for peak in peaks.values()),
        max(min(peak.error for cell, peak in peaks.items() if channel in cell) for channel in main),
        max(peaks.values(), key=lambda peak: peak.coincidences).reach,
    )


def _without_echoes(times: Index, lag: int, reach: int) -> Index:
    """A ringing cable gives a second tag, and so a second peak that may be as high as the true one."""
    earliest, latest = times - lag - reach, times - max(lag - reach, 1)
    return times[np.searchsorted(times, earliest) == np.searchsorted(times, latest, "right")]


def _spanning_trees(peaks: Mapping[Cell, Peak], channels: Sequence[int]) -> list[dict[int, float]]:
    """The groups of channels that peaks tie together, with delays from the fullest peaks alone (Kruskal's method)."""
    groups = [{channel: 0.0} for channel in channels]
    for (a, b), peak in sorted(peaks.items(), key=lambda item: -item[1].coincidences):
        of_a, of_b = (next(group for group in groups if channel in group) for channel in (a, b))
        if of_a is not of_b:
            shift = of_a[a] + peak.lag - of_b[b]
            of_a.update({channel: delay + shift for channel, delay in of_b.items()})
            groups.remove(of_b)
    return groups


def _fit(group: Mapping[int, float], peaks: Mapping[Cell, Peak]) -> dict[int, int]:
    """Whole ticks that minimise Σ coincidences × (delay[b] − delay[a] − lag)², over the peaks of one group."""
    channels, ours = list(group), {cell: peak for cell, peak in peaks.items() if cell[0] in group}
    if not ours:
        return dict.fromkeys(channels, 0)
    weights = np.sqrt([peak.coincidences for peak in ours.values()])
    design = weights[:, None] * [[(channel == b) - (channel == a) for channel in channels] for a, b in ours]
    lags = weights * [peak.lag for peak in ours.values()]
    exact = np.linalg.lstsq(design, lags)[0]
    # A shift of all the delays changes no lag, but it does change how they are rounded.
    best = min((np.rint(exact - shift) for shift in exact), key=lambda whole: np.linalg.norm(design @ whole - lags))
    return dict(zip(channels, map(int, best), strict=True))


def _typical(delays: Mapping[int, int], end: Sequence[int]) -> int:
    return round(np.median([delays[channel] for channel in end if channel in delays]))
