"""What the first tags of a stream teach: the channels' delays, and whether the source is pulsed."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from qptd.arrays import Index
from qptd.errors import InputError
from qptd.tags.delays import Delays, find_delays
from qptd.tags.pulses import Pulses, find_pulses

_FIRST_TRY = 1 << 10  # tags. Each later try has twice as many, so all of them cost twice the last.
_MOST_TAGS = 1 << 22  # 42 MB
_MOST_LAGS = 2e8  # in one try: a few seconds of work
_COSTLY_LAGS = 1e7  # more work than this is for finding a peak, not for a finer delay
_PRECISION = 0.01  # of the window. A delay that is off by this much loses next to no coincidences.
_PLENTY = 20_000  # coincidences. A channel that has no peak among so many is dark.
_PATIENCE = 10.0  # seconds of tags, after which a live link wants its batches more than a finer delay
_PULSE_TAGS, _PULSE_SECONDS = 1 << 16, 0.1  # either is enough to see a comb whose accidentals matter


@dataclass(frozen=True)
class Calibration:
    delays: Delays
    pulses: Pulses | None


class Calibrator:
    """Tries at fixed numbers of tags, so that the result does not depend on the blocks in which they came.

    Times are ticks from the first tag. A tag's `slot` is the place of its channel in `prepare` and then `measure`.

    Attributes:
        next_try: how many tags the next try needs.
    """

    def __init__(
        self,
        prepare: Sequence[int],
        measure: Sequence[int],
        tick: float,
        reach: int,
        max_delay: int,
        given: Mapping[int, int] | None,
    ) -> None:
        self._prepare, self._measure, self._tick = prepare, measure, tick
        self._reach, self._max_delay, self._given = reach, max_delay, given
        self.next_try = _FIRST_TRY if given is None else 1 << 4

    def attempt(self, times: Index, slots: Index, ended: bool) -> Calibration | None:
        """None if more tags should be awaited. If the stream has `ended`, there are none to come."""
        self.next_try *= 2
        tags = {channel: np.sort(times[slots == slot]) for slot, channel in enumerate([*self._prepare, *self._measure])}
        seconds = int(times.max() - times.min()) * self._tick
        if self._given is not None:
            if not (ended or len(times) >= _PULSE_TAGS or seconds >= _PULSE_SECONDS):
                return None
            delays = Delays(self._given)
        else:
            lags = self._lags_in(times, slots)
            last = ended or len(times) >= _MOST_TAGS or 2 * lags > _MOST_LAGS
            found = find_delays(tags, self._prepare, self._measure, self._reach, self._max_delay)
            if found is None and last:
                raise InputError(self._why_no_peak(tags))
            if found is None or not (last or self._is_enough(found, tags, seconds, lags)):
                return None
            delays = found
        until = times[:_PULSE_TAGS].max()
        prepare, measure = (
            [tags[channel][tags[channel] <= until] - delays.ticks[channel] for channel in end]
            for end in (self._prepare, self._measure)
        )
        return Calibration(delays, find_pulses(prepare, measure, self._reach))

    def _lags_in(self, times: Index, slots: Index) -> int:
        first, second = times[slots < len(self._prepare)], np.sort(times[slots >= len(self._prepare)])
        return (
            np.searchsorted(second, first + self._max_delay) - np.searchsorted(second, first - self._max_delay)
        ).sum()

    def _is_enough(self, delays: Delays, tags: Mapping[int, Index], seconds: float, lags: int) -> bool:
        patient = seconds < _PATIENCE
        if any(patient or len(tags[channel]) for channel in delays.guessed):
            return delays.coincidences >= _PLENTY
        return not patient or lags > _COSTLY_LAGS or delays.error <= _PRECISION * (2 * self._reach + 1)

    def _why_no_peak(self, tags: Mapping[int, Index]) -> str:
        for name, end in (("prepare", self._prepare), ("measure", self._measure)):
            if not any(len(tags[channel]) for channel in end):
                return f"none of the {name} channels ({', '.join(map(str, end))}) has a tag, so nothing can be paired"
        return (
            f"no coincidence peak stands out within ±{self._max_delay * self._tick:.3g} s, in the first"
            f" {sum(map(len, tags.values())):,} tags. Both ends must be tagged on one clock: two separate clocks are"
            " out of scope. Check --tick and the channels, search further with --max-delay, or give --delays by hand"
        )
