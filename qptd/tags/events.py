"""Reading events that are already paired: each is a time, a prepared state and a detector."""

import re
import warnings
from collections.abc import Iterable, Iterator, Sequence
from math import isfinite
from typing import Any

import numpy as np

from qptd.errors import InputError, quoted
from qptd.tags.binning import Events
from qptd.tags.columns import role_of
from qptd.tags.lines import PassedOver, blocks_of_text
from qptd.tags.records import read_records

FIELDS = ("time", "state", "detector")
RECORD = np.dtype([("time", "<i8"), ("state", "u1"), ("detector", "u1")])

_FEWEST_SUSPECT, _MOST_HELD = 20, 100_000  # records in a row that all have detector 0
_RAW_HINT = "For raw tags, name the channels, as in --prepare H=0,V=1"


def read_text_events(
    stream: Any, prepare: Sequence[str], measure: Sequence[str], passed: PassedOver | None = None
) -> Iterator[Events]:
    """Lines of `time state detector`, with names or positions. The time may also stand last, or as a header says."""
    states, detectors = _places(prepare), _places(measure)
    orders, started = [(0, 1, 2), (2, 0, 1)], False  # the places of the time, the state and the detector
    for first, text in blocks_of_text(stream):
        rows, fault = [], None
        for number, line in enumerate(text.split("\n"), first):
            if not (fields := _fields(line)):
                continue
            for time, state, detector in orders if len(fields) == len(FIELDS) else ():
                if (
                    fields[state] in states
                    and fields[detector] in detectors
                    and (when := _time(fields[time])) is not None
                ):
                    rows.append((when, states[fields[state]], detectors[fields[detector]]))
                    orders, started = [(time, state, detector)], True
                    break
            else:
                if started or fields[0][0] in "0123456789+-.":
                    hint = f". {_RAW_HINT}" if len(fields) == 2 and not started else ""
                    fault = f"line {number}: expected a time, a state and a detector, not {quoted(line.strip())}{hint}"
                    break
                orders = _order_in(fields) or orders
                if passed:
                    passed.add(number, line)
        if rows:
            times, row_places, column_places = map(np.array, zip(*rows, strict=True))
            yield times, row_places, column_places
        if fault:
            raise InputError(fault)


def _places(names: Sequence[str]) -> dict[str, int]:
    return {str(place): place for place in range(len(names))} | {name: place for place, name in enumerate(names)}


def _fields(line: str) -> list[str]:
    """Between semicolons, a comma is a decimal point."""
    return line.partition("#")[0].replace(";" if ";" in line else ",", " ").replace('"', "").split()


def _time(field: str) -> float | None:
    try:
        return time if isfinite(time := float(field.replace(",", "."))) else None
    except ValueError:
        return None


def _order_in(header: Sequence[str]) -> list[tuple[int, int, int]]:
    roles = [
        "state" if re.match("(?i)state|prep", name) else "detector" if re.match("(?i)det|meas", name) else role_of(name)
        for name in header
    ]
    if len(roles) != len(FIELDS) or set(roles) != set(FIELDS):
        return []
    return [(roles.index("time"), roles.index("state"), roles.index("detector"))]


def read_binary_events(stream: Any, record: np.dtype[Any] = RECORD, skip: int = 0) -> Iterator[Events]:
    for records in read_records(stream, record, skip):
        if not np.isfinite(records["time"]).all():
            raise InputError("a time is not a number; is --layout right?")
        yield records["time"], records["state"], records["detector"]


def unless_raw(blocks: Iterable[Events]) -> Iterator[Events]:
    """A tagger's own int64 time and uint16 channel are also 10 bytes, and read as a state with detector 0.

    So events are held back until some other detector has fired.
    """
    blocks, held, count = iter(blocks), [], 0
    for block in blocks:
        held.append(block)
        if block[2].any() or (count := count + len(block[2])) >= _MOST_HELD:
            break
    if held and not held[-1][2].any():
        suspicion = (
            f"all of the first {count:,} records have detector 0, as a tagger's own records would if they were misread."
            f" {_RAW_HINT}, and give --layout time:int64,channel:uint16. If they are paired events, give --layout"
            " time:int64,state:uint8,detector:uint8"
        )
        if count >= _FEWEST_SUSPECT and len(np.unique(np.concatenate([states for _, states, _ in held]))) > 1:
            raise InputError(suspicion)
        warnings.warn(suspicion, stacklevel=1)
    yield from held
    yield from blocks
