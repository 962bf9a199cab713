"""Reading events that are already paired: each is a time, a prepared state and a detector."""

import re
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from math import isfinite
from typing import Any

import numpy as np

from qptd.errors import InputError, quoted
from qptd.tags.binning import Events
from qptd.tags.columns import role_of
from qptd.tags.lines import WIDEST, PassedOver, blocks_of_text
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
    orders: list[tuple[str, ...]] = [FIELDS, ("state", "detector", "time")]
    started = False

    def event(fields: list[str]) -> tuple[float, int, int] | None:
        for order in orders:
            with suppress(ValueError, KeyError):
                row = dict(zip(order, fields, strict=True))
                found = float(row["time"].replace(",", ".")), states[row["state"]], detectors[row["detector"]]
                if isfinite(found[0]):
                    orders[:] = [order]  # the first event settles it
                    return found
        return None

    for first, text in blocks_of_text(stream):
        if text.isspace():
            continue
        rows, fault = [], None
        for number, line in enumerate(text.split("\n"), first):
            if not (fields := _fields(line)):
                continue
            if row := event(fields):
                rows.append(row)
                started = True
            elif re.match(r"[+-]?\.?[0-9]", fields[0]) or (started and len(fields) > 1):
                hint = f". {_RAW_HINT}" if len(fields) == 2 and not started else ""
                fault = f"line {number}: expected a time, a state and a detector, not {quoted(line.strip())}{hint}"
                break
            elif sorted(filter(None, roles := tuple(map(_role_of, fields)))) == sorted(FIELDS):
                orders[:] = [roles, tuple(filter(None, roles))]  # other words are columns, or units as in `time (s)`
            else:
                (passed or PassedOver()).add(number, line)
        if rows:
            times, row_places, column_places = map(np.array, zip(*rows, strict=True))
            yield times, row_places, column_places
        if fault:
            raise InputError(fault)


def _places(names: Sequence[str]) -> dict[str, int]:
    return {str(place): place for place in range(len(names))} | {name: place for place, name in enumerate(names)}


def _fields(line: str) -> list[str]:
    """Between semicolons, a comma is a decimal point."""
    if len(data := line.partition("#")[0].strip()) > WIDEST:
        return [data[:WIDEST]]
    return data.replace(";" if ";" in line else ",", " ").replace('"', "").split()


def _role_of(name: str) -> str:
    """Of a column in a header: one of `FIELDS`, or nothing."""
    if re.match("state|prep", name, re.IGNORECASE):
        return "state"
    if re.match("det|meas", name, re.IGNORECASE):
        return "detector"
    return "time" if role_of(name) == "time" else ""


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
