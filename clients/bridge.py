#!/usr/bin/env python3
"""Turn detection events (time, prepared state, detector) into batches for qptd.

For a time tagger, copy `Binner` and pass it each block of arrays that the device returns.
"""

import argparse
import io
import json
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qptd import InputError
from qptd.client import Detector

RECORD = np.dtype([("time", "<i8"), ("state", "u1"), ("detector", "u1")])
LONGEST_GAP = 1000  # empty batches sent in a row; the daemon needs no more to know that the link is dark

Events = tuple[NDArray[Any], NDArray[Any], NDArray[Any]]
Counts = tuple[float, NDArray[np.int64]]  # the end of the interval in ticks, and counts[state, detector]


class Binner:
    """Counts events in intervals of `width` ticks. One whose interval has already been sent goes into the open one."""

    def __init__(self, states: int, detectors: int, width: float) -> None:
        self._shape, self._width = (states, detectors), int(width) if width == int(width) else width
        self._open: int | None = None
        self._counts = np.zeros(states * detectors, np.int64)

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


def read_binary(stream: Any) -> Iterator[Events]:
    rest = b""
    while block := stream.read1(1 << 22):
        block = rest + block
        records = np.frombuffer(block, RECORD, len(block) // RECORD.itemsize)
        rest = block[records.nbytes :]
        yield records["time"], records["state"], records["detector"]
    if rest:
        raise InputError(f"the last record is cut short: {len(rest)} of {RECORD.itemsize} bytes")


def read_text(stream: Any, prepare: list[str], measure: list[str]) -> Iterator[Events]:
    """Lines of `time state detector`, with names or positions. A header, comments and commas are allowed."""
    places = [
        {str(i): i for i in range(len(side))} | {name: i for i, name in enumerate(side)} for side in (prepare, measure)
    ]
    rows: list[tuple[float, int, int]] = []
    due, started = 0.0, False
    encoding = "utf-16" if stream.peek(2)[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
    for number, line in enumerate(io.TextIOWrapper(stream, encoding, errors="replace"), 1):
        if not (fields := line.partition("#")[0].replace(";" if ";" in line else ",", " ").replace('"', "").split()):
            continue
        try:
            when, state, detector = fields
            rows.append((float(when.replace(",", ".")), places[0][state], places[1][detector]))
            int(rows[-1][0])  # refuses NaN and infinity
        except (ValueError, KeyError, OverflowError):
            if started or fields[0][0] in "0123456789+-.":
                raise InputError(
                    f"line {number}: expected a time, a state and a detector, not {line.strip()[:60]!r}"
                ) from None
        started = started or bool(rows)
        if rows and time.monotonic() > due:
            yield _columns(rows)
            rows, due = [], time.monotonic() + 0.005
    if rows:
        yield _columns(rows)


def _columns(rows: list[tuple[float, int, int]]) -> Events:
    times, states, detectors = map(np.array, zip(*rows, strict=True))
    return times, states, detectors


def run(options: argparse.Namespace) -> None:
    prepare, measure = options.prepare.split(","), options.measure.split(",")
    tick = options.tick or (1e-12 if options.binary else 1.0)
    width = options.dt / tick
    binner = Binner(len(prepare), len(measure), round(width) if options.binary and width >= 1 else width)
    with ExitStack() as stack:
        stream = sys.stdin.buffer if options.events == "-" else stack.enter_context(open(options.events, "rb"))
        detector = (
            None
            if options.print
            else stack.enter_context(
                Detector(options.link, options.ingest, key=options.key, server_key=options.server_key)
            )
        )
        blocks = read_binary(stream) if options.binary else read_text(stream, prepare, measure)
        origin = options.origin

        def intervals() -> Iterator[Counts]:
            for block in blocks:
                yield from binner.add(*block)
            yield from binner.close()

        for seq, (end, counts) in enumerate(intervals()):
            origin = time.time() - end * tick if origin is None else origin
            if detector is None:
                head = {"v": 1, "link": options.link, "source": "bridge", "seq": seq}
                print(
                    json.dumps(head | {"t": origin + end * tick, "dt": options.dt, "counts": counts.tolist()}),
                    flush=True,
                )
                continue
            if detector.pending >= 50_000:  # a file is read faster than it can be sent
                detector.flush(timeout=120)
            detector.send(counts, t=origin + end * tick, dt=options.dt)
        if detector:
            detector.flush(timeout=120 if detector.pending > 1000 else 10)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("link", help="a link of the daemon")
    parser.add_argument("events", nargs="?", default="-", help="a file; default: standard input")
    parser.add_argument("--binary", action="store_true", help="records of int64 time, uint8 state, uint8 detector")
    parser.add_argument("--prepare", default="H,V,D,A,R,L", help="the link's states, in order")
    parser.add_argument("--measure", default="H,V,D,A,R,L", help="the link's detectors, in order")
    parser.add_argument("--dt", type=float, default=0.02, help="seconds a batch; default: 0.02")
    parser.add_argument("--tick", type=float, help="seconds for each unit of time; default: 1, or 1e-12 if binary")
    parser.add_argument("--origin", type=float, help="the Unix time of tick 0; default: the first batch ends now")
    parser.add_argument("--ingest", default="tcp://127.0.0.1:5555")
    parser.add_argument("--key", help="this client's .key_secret file")
    parser.add_argument("--server-key", help="the daemon's .key file")
    parser.add_argument("--print", action="store_true", help="write a recording to standard output instead")
    options = parser.parse_args()
    if not options.dt > 0 or (options.tick is not None and not options.tick > 0):
        parser.error("--dt and --tick must be above 0")
    try:
        with suppress(KeyboardInterrupt):
            run(options)
    except (InputError, OSError) as error:
        sys.exit(f"bridge: {error}")


if __name__ == "__main__":
    main()
