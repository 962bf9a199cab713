"""From a file or a pipe to batches, with an account of everything that was read."""

import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from math import inf
from typing import TypeVar

from qptd.errors import InputError
from qptd.protocol.wire import Message
from qptd.tags.account import calibration_lines, silent_lines, so_many, tag_lines
from qptd.tags.binning import Binner, Counts, Events
from qptd.tags.coincidences import DISORDER, MAX_DELAY, CoincidenceCounter, Coincidences
from qptd.tags.columns import Tags
from qptd.tags.events import FIELDS, read_binary_events, read_text_events, unless_raw
from qptd.tags.lines import PassedOver
from qptd.tags.reading import Input, read_tags
from qptd.tags.records import parse_layout
from qptd.text import Source, file_name, open_bytes

Block = TypeVar("Block")

_CLOCK_DRIFT = 1e-4  # two quartz clocks agree to 100 parts in a million


class _Bridge:
    """`batches` gives the keys t, dt, counts and perhaps background. What came before a fault is given before it."""

    def __init__(self, source: Input) -> None:
        self._input, self._passed = source, PassedOver()
        self._origin = inf if source.origin is None else source.origin  # the Unix time of tick 0
        self._batches, self._dated = 0, time.time()
        self.fraction: float | None = None  # of the file that has been read

    def _blocks(self, read: Callable[[Source], Iterable[Block]]) -> Iterator[Block]:
        """Ctrl-C ends a live stream as its end would."""
        with suppress(KeyboardInterrupt), open_bytes(self._input.path) as source:
            for block in read(source):
                self.fraction = source.fraction
                yield block

    def _date(self, seconds: float) -> None:
        """Learn the origin: what has been read happened before now. Unless it is live, the first batch settles that."""
        if self._input.origin is None and (self._input.live or not self._batches):
            now = time.time()
            self._origin = min(self._origin + _CLOCK_DRIFT * (now - self._dated), now - seconds)
            self._dated = now

    def _nothing(self, wanted: str) -> InputError:
        lines = f"; passed over {self._passed}" if self._passed.count else ""
        return InputError(f"nothing in {file_name(self._input.path)} holds {wanted}{lines}")

    def _lines_passed(self) -> Iterator[str]:
        if self._passed.count:
            yield f"Passed over {self._passed}."


class EventBridge(_Bridge):
    """For events that are already paired."""

    def __init__(self, source: Input, prepare: Sequence[str], measure: Sequence[str], dt: float) -> None:
        super().__init__(source)
        self._prepare, self._measure, self._dt, self._events = prepare, measure, dt, 0
        self._record = parse_layout(source.layout, FIELDS) if source.layout else None
        width, whole = dt / source.tick, source.binary or (self._record and self._record["time"].kind != "f")
        self._binner = Binner(len(prepare), len(measure), round(width) if whole and width >= 1 else width)

    def batches(self) -> Iterator[Message]:
        try:
            for block in self._blocks(self._read):
                closed = self._add(block)
                self._events += len(block[0])
                yield from map(self._batch, closed)
        except InputError:
            yield from map(self._batch, self._binner.close())
            raise
        yield from map(self._batch, self._binner.close())
        if not self._events:
            raise self._nothing("a time, a state and a detector")

    def account(self) -> Iterator[str]:
        if self._events:
            yield from self._lines_passed()
            yield f"Counted {so_many(self._events, 'event')} in {so_many(self._batches, 'batch')}."
        if self._binner.late:
            yield f"Warning: {self._binner.late:,} events ran backwards in time, and were counted in a later batch."

    def _read(self, source: Source) -> Iterator[Events]:
        if self._record is not None:
            return read_binary_events(source.stream, self._record, self._input.skip)
        if not self._input.binary:
            return read_text_events(source.stream, self._prepare, self._measure, self._passed)
        blocks = read_binary_events(source.stream, skip=self._input.skip)
        return unless_raw(blocks) if len(self._measure) > 1 else blocks

    def _add(self, block: Events) -> list[Counts]:
        try:
            return self._binner.add(*block)
        except InputError as error:  # only records can hold a state or a detector that the link lacks
            raise InputError(f"{error}; do the records have another --layout?") from None

    def _batch(self, interval: Counts) -> Message:
        end, counts = interval
        self._date(end * self._input.tick)
        self._batches += 1
        return {"t": self._origin + end * self._input.tick, "dt": self._dt, "counts": counts.tolist()}


@dataclass(frozen=True)
class Pairing:
    """How raw tags are paired. The fields are the options of `qptd bridge`, so `delays` are in the file's unit."""

    prepare: Mapping[str, int]
    measure: Mapping[str, int]
    window: float
    delays: Mapping[int, float] | None = None
    max_delay: float | None = None
    disorder: float | None = None


class TagBridge(_Bridge):
    """For raw tags. `say` takes the lines about the delays, as soon as they are known."""

    def __init__(self, source: Input, pairing: Pairing, dt: float, say: Callable[[str], None]) -> None:
        super().__init__(source)
        self._pairing, self._dt, self._say = pairing, dt, say
        ends = {"prepare": pairing.prepare, "measure": pairing.measure}
        self._names = {channel: f"{end} {label}" for end in ends for label, channel in ends[end].items()}
        # Times with decimals are counted in their last decimal, from `zero`, so that they are whole and fit in 64 bits.
        self._decimals = self._zero = 0
        self._counter: CoincidenceCounter | None = None
        self._coincidences, self._accidentals = 0, 0.0

    def batches(self) -> Iterator[Message]:
        try:
            for tags in self._blocks(self._read):
                counter = self._counter or self._start(tags)
                tables = counter.add(tags.ticks(self._decimals, self._zero), tags.channels)
                self._date(self._zero * self._input.tick + counter.newest)
                yield from self._messages(counter, tables)
        except InputError as fault:
            if self._counter:
                with suppress(InputError):  # the first fault is the cause
                    self._date(self._zero * self._input.tick + self._counter.newest)
                    yield from self._messages(self._counter, self._counter.close())
            if self._input.layout and self._counter and not self._batches:
                raise InputError(f"{str(fault).rstrip('?')}. Or is --layout or --skip wrong?") from None
            raise
        if not self._counter:
            raise self._nothing("a time and a channel")
        yield from self._messages(self._counter, self._counter.close())
        if not self._batches:
            raise InputError("no tag is on a channel that --prepare or --measure names")

    def account(self) -> Iterator[str]:
        if not (self._counter and self._counter.tags):
            return
        yield from self._lines_passed()
        yield from tag_lines(self._counter.tags, self._names)
        if self._counter.skipped:
            yield f"Long gaps without tags, {self._counter.skipped:.6g} s in all, have no batches."
        if self._batches:
            yield from silent_lines(self._counter.tags, self._names)
            yield (
                f"Counted {self._coincidences:,} coincidences, of which {self._accidentals:,.1f} are expected to be"
                f" accidental, in {so_many(self._batches, 'batch')}. Rows are {','.join(self._pairing.prepare)} and"
                f" columns {','.join(self._pairing.measure)}: the link must list them in that order."
            )
        if self._batches and self._coincidences <= self._accidentals + 3 * self._accidentals**0.5:
            yield "Warning: that is no more than chance would give. Are the delays right?"

    def _read(self, source: Source) -> Iterator[Tags]:
        return read_tags(source, self._input, self._names, self._pairing.window, self._passed)

    def _start(self, first: Tags) -> CoincidenceCounter:
        pairing, self._decimals = self._pairing, first.decimals(self._input.tick)
        self._zero, scale = int(first.whole[0]) if self._decimals else 0, 10**self._decimals
        given = pairing.delays
        self._counter = CoincidenceCounter(
            list(pairing.prepare.values()),
            list(pairing.measure.values()),
            tick=self._input.tick / scale,
            window=pairing.window,
            dt=self._dt,
            delays=None if given is None else {channel: round(delay * scale) for channel, delay in given.items()},
            max_delay=pairing.max_delay or MAX_DELAY,
            disorder=DISORDER if pairing.disorder is None else pairing.disorder,
        )
        return self._counter

    def _messages(self, counter: CoincidenceCounter, tables: Iterable[Coincidences]) -> Iterator[Message]:
        for table in tables:
            if not self._batches and counter.calibration:
                tick = self._input.tick / 10**self._decimals
                for line in calibration_lines(
                    counter.calibration, self._names, tick, self._decimals, self._pairing.window
                ):
                    self._say(line)
            self._batches += 1
            self._coincidences += int(table.counts.sum())
            self._accidentals += float(table.background.sum())
            yield {
                "t": self._origin + self._zero * self._input.tick + table.end,
                "dt": table.dt,
                "counts": table.counts.tolist(),
                "background": table.background.tolist(),
            }
