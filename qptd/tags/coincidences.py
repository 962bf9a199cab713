"""From raw time tags to tables of coincidences."""

from bisect import bisect_left
from collections import Counter, deque
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import accumulate, islice
from math import floor, inf

import numpy as np
from numpy.typing import ArrayLike

from qptd.arrays import Index, Real
from qptd.errors import InputError, listed
from qptd.tags.calibration import Calibration, Calibrator
from qptd.tags.pairing import FAR, Interval, Pairer

MAX_DELAY = 20e-6  # seconds: 4 km of fibre
DISORDER = 1e-3  # seconds. A counter of 32 bits and 1 ps wraps by 4 ms, which must not pass for disorder.
HIGHEST_CHANNEL = 65_535  # and its negative is the lowest, since some taggers number falling edges so

_BLOCK = 1 << 16  # tags, so that they stay in the processor's cache
_MOST_UNNAMED = 200  # channels. No tagger has more, so these are not channels.
_UNNAMED = -1  # the slot of a channel that neither end lists


@dataclass(frozen=True)
class Coincidences:
    """One interval's table, with rows in `prepare` order and columns in `measure` order."""

    end: float  # seconds from tick 0
    dt: float
    counts: Index
    background: Real  # the accidentals to expect


class CoincidenceCounter:
    """Pairs up the tags of one clock. It holds the first ones back until it has found the delays in them.

    The tables do not depend on how the stream is cut into blocks.

    Args:
        prepare, measure: the tagger's channels at each end.
        tick, window, dt: seconds for a unit of time, for the full width of the window, and for a table.
        delays: ticks by which channels are late, with 0 for those left out. By default they are found.
        max_delay: the most seconds between two channels, for that search.
        disorder: the most seconds by which a tag may be earlier than one that came before it.

    Attributes:
        calibration: the delays in force, and what is known of pulses. None until the first table.
        reach: the window is ± this many ticks, with both edges.
        tags: how many each channel has had, whether an end lists it or not.
    """

    def __init__(
        self,
        prepare: Sequence[int],
        measure: Sequence[int],
        *,
        tick: float,
        window: float,
        dt: float,
        delays: Mapping[int, int] | None = None,
        max_delay: float = MAX_DELAY,
        disorder: float = DISORDER,
    ) -> None:
        self._channels, self._rows, self._tick, self._dt = [*prepare, *measure], len(prepare), tick, dt
        _check_channels(prepare, measure, delays or {})
        if not (0 < tick <= dt < inf and 0 < window < dt and max_delay > 0 and disorder >= 0):
            raise InputError(f"tick ({tick:g} s) and window ({window:g} s) must be above 0 and below dt ({dt:g} s)")
        self.reach = floor(min(window / tick, FAR >> 22) / 2 + 1e-6)  # 5.2e-9 / 260e-12 is just under 20
        self._width, self._disorder, search = (round(min(s / tick, FAR >> 1)) for s in (dt, disorder, max_delay))
        given = None if delays is None else {channel: round(delays.get(channel, 0)) for channel in self._channels}
        self._calibrator = Calibrator(prepare, measure, tick, self.reach, search, given)
        self._slots = np.full(2 * HIGHEST_CHANNEL + 1, _UNNAMED, np.int16)  # a negative channel counts from the end
        self._slots[self._channels] = range(len(self._channels))
        self._waiting: deque[tuple[Index, Index]] = deque()  # ticks from the first tag, and slots
        self._first: int | None = None
        self._newest = self._named = 0
        self._pairer: Pairer | None = None
        self.calibration: Calibration | None = None
        self.tags: Counter[int] = Counter()

    @property
    def newest(self) -> float:
        """The time of the latest tag, in seconds from tick 0."""
        return ((self._first or 0) + self._newest) * self._tick

    @property
    def skipped(self) -> float:
        """The seconds of long gaps without tags, for which there are no tables."""
        return self._pairer.skipped * self._dt if self._pairer else 0.0

    def add(self, times: ArrayLike, channels: ArrayLike) -> Iterator[Coincidences]:
        """Take a block of tags, as whole numbers. Run through the result, for the tables that they complete.

        Raises:
            InputError: such as for a time that runs backwards. `close` still gives the tables of all before it.
        """
        times, channels = np.asarray(times), np.asarray(channels)
        if times.ndim != 1 or times.shape != channels.shape:
            raise InputError(
                f"times and channels must be as long as each other, not {times.shape} and {channels.shape}"
            )
        if len(times) and not {times.dtype.kind, channels.dtype.kind} <= {"i", "u"}:
            raise InputError(f"times and channels must be arrays of integers, not {times.dtype} and {channels.dtype}")
        for begin in range(0, len(times), _BLOCK):
            self._admit(times[begin : begin + _BLOCK], channels[begin : begin + _BLOCK])
        return self._tables(ended=False)

    def close(self) -> Iterator[Coincidences]:
        """The remaining tables. The last ends at the last tag, and has a `dt` to match."""
        return self._tables(ended=True)

    def _admit(self, times: Index, channels: Index) -> None:
        self._first = int(times[0]) if self._first is None else self._first
        ticks = times.astype(np.int64)
        ticks -= np.array(self._first % 2**64, np.uint64).view(np.int64)  # modulo 2⁶⁴, so that uint64 serves too
        sound, fault = self._first_fault(ticks, channels)
        if sound:
            ticks, channels = ticks[:sound], channels[:sound].astype(np.intp)
            self._newest, lowest = max(self._newest, int(ticks.max())), int(channels.min())
            counts = np.bincount(channels - lowest)
            self.tags.update({lowest + int(place): int(counts[place]) for place in np.flatnonzero(counts)})
            slots = self._slots.take(channels)
            if not (named := slots != _UNNAMED).all():
                ticks, slots = ticks[named], slots[named]
            if len(ticks):
                self._waiting.append((ticks, slots))
                self._named += len(ticks)
        if fault:
            raise InputError(f"tag {self.tags.total() + 1:,} (time {times[sound]}) {fault}")
        if len(self.tags) > len(self._channels) + _MOST_UNNAMED:
            raise InputError(f"there are {len(self.tags):,} different channels, so these cannot be tags")

    def _first_fault(self, ticks: Index, channels: Index) -> tuple[int, str]:
        """How many tags are sound, and what is wrong with the next."""
        latest = np.maximum(np.maximum.accumulate(ticks), self._newest)
        unheard_of = (channels > HIGHEST_CHANNEL) | (channels < -HIGHEST_CHANNEL)
        faulty = unheard_of | (ticks < latest - self._disorder) | (ticks >= FAR)
        if not faulty[place := int(faulty.argmax())]:
            return len(ticks), ""
        if unheard_of[place]:
            return place, f"has the channel {channels[place]}, which no tagger has"
        if ticks[place] >= FAR:
            return place, f"is {int(ticks[place]) * self._tick:.3g} s after the first, which is too far"
        return place, (
            f"runs backwards by {(int(latest[place]) - int(ticks[place])) * self._tick:.3g} s. Has the counter wrapped,"
            " is the file sorted by channel, or are runs joined? Tags must be in order of time, to within --disorder"
            f" ({self._disorder * self._tick:.3g} s)"
        )

    def _tables(self, ended: bool) -> Iterator[Coincidences]:
        if pairer := self._pairer or self._calibrate(ended):
            while self._waiting:
                yield from self._in_seconds(pairer.add(*self._waiting.popleft()))
            if ended:
                yield from self._in_seconds(pairer.close())

    def _calibrate(self, ended: bool) -> Pairer | None:
        while self._waiting and (ended or self._named >= self._calibrator.next_try):
            size = self._calibrator.next_try
            needed = 1 + bisect_left(list(accumulate(len(slots) for _, slots in self._waiting)), size)  # blocks
            times, slots = (
                np.concatenate(column)[:size] for column in zip(*islice(self._waiting, needed), strict=True)
            )
            self.calibration = self._calibrator.attempt(times, slots, ended=self._named < size)
            if self.calibration:
                delays = np.array([self.calibration.delays.ticks[channel] for channel in self._channels])
                self._pairer = Pairer(delays, self._rows, self.reach, self._width, self._disorder)
                break
        return self._pairer

    def _in_seconds(self, intervals: Iterable[Interval]) -> Iterator[Coincidences]:
        pulses = self.calibration and self.calibration.pulses
        for interval in intervals:
            yield Coincidences(
                ((self._first or 0) + interval.end) * self._tick,
                self._dt if interval.length == self._width else interval.length * self._tick,
                interval.counts,
                interval.accidentals * (pulses.bunching if pulses else 1.0),
            )


def _check_channels(prepare: Sequence[int], measure: Sequence[int], delays: Mapping[int, int]) -> None:
    channels = [*prepare, *measure]
    if not (len(prepare) and len(measure)):
        raise InputError("prepare and measure each need a channel")
    for channel in channels:
        if channels.count(channel) > 1:
            raise InputError(f"channel {channel} is named twice")
        if abs(channel) > HIGHEST_CHANNEL:
            raise InputError(f"channel {channel} is beyond {HIGHEST_CHANNEL}")
    for channel, delay in delays.items():
        if channel not in channels:
            raise InputError(f"channel {channel} has a delay, but is not one of {listed(map(str, channels), 16)}")
        if not abs(delay) < FAR >> 1:
            raise InputError(f"channel {channel} cannot have a delay of {delay} ticks")
