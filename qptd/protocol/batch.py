"""Checking a batch. What `read_batch` returns is safe to count, and anything else is refused with its cause."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np

from qptd.actuators.nominal import NO_ACTUATORS, Actuators
from qptd.arrays import Complex, Real
from qptd.errors import InputError, listed, quoted, suggestion
from qptd.protocol.counts import MOST_COUNTS, cell_fault, first_fault
from qptd.protocol.stages import SIDES
from qptd.protocol.wire import VERSION, Unreadable

KEYS = (
    "v",
    "link",
    "source",
    "run",
    "seq",
    "t",
    "dt",
    "counts",
    "cells",
    "trials",
    "sent",
    "background",
    "applied",
    "drive",
    "reply",
)
LONGEST_NAME = 200
_NUMBERS = {int, float}
_AS_BYTES = "as bytes (msgpack's bin), but must be text (its str)"
_LAST_SEQ = 2**63 - 1
_LAST_EXACT = 2**53  # beyond it, a float no longer tells neighbours apart
_LAST_TIME = 1e19  # nanoseconds since the epoch still pass here, to be named as a wrong unit later


class Refusal(InputError):
    """A batch that is not taken. `kind` comes from a short fixed list, so it can label a metric."""

    def __init__(self, kind: str, text: str) -> None:
        super().__init__(text)
        self.kind = kind


@dataclass(frozen=True, slots=True)
class Layout:
    """What the batches of one link must look like."""

    prepare: tuple[str, ...]
    measure: tuple[str, ...]
    dimension: int
    needs_trials: str  # why, or empty
    dense_only: bool = False
    actuators: Actuators = NO_ACTUATORS


@dataclass(slots=True)
class Batch:
    link: str
    source: str
    run: str
    seq: int
    t: float
    dt: float
    counts: Real  # [prepare, measure]
    trials: Real | None = None
    measured: Real | None = None  # 1 for the cells that a sparse batch lists
    sent: list[float] | None = None  # [prepare]
    applied: Complex | None = None  # [2, d, d]: the unitaries before and after the channel
    controlled: tuple[bool, bool] = (False, False)  # which of them the batch gave
    background: Real | None = None  # [prepare, measure]: the counts to expect without any signal
    drive: Real | None = None  # of the stages before the channel, then of those after it. NaN on a side not given.


def read_batch(message: Any, layouts: Mapping[str, Layout]) -> Batch:
    try:
        return _read(message, layouts)
    except Refusal as refusal:
        key = str(refusal).partition(" ")[0]  # a refusal opens with the key at fault
        if type(message) is dict and isinstance(value := message.get(key), Unreadable):
            raise Refusal(refusal.kind, f"{key} cannot be read, since it is {value}") from None
        raise


def _read(message: Any, layouts: Mapping[str, Layout]) -> Batch:
    if type(message) is not dict:
        raise Refusal("malformed", f"a batch must be a map, not {quoted(message)}")
    if _whole(version := message.get("v")) != VERSION:
        _refuse_bytes(message)
        raise Refusal("version", f"v must be {VERSION}, not {quoted(version)}")
    if (layout := layouts.get(link := _text(message, "link"))) is None:
        raise Refusal("unknown_link", f"unknown link {quoted(link)}; {suggestion(link, layouts)}")
    source, run = _text(message, "source"), "" if message.get("run") is None else _text(message, "run")
    if (seq := sequence_number(message)) is None:
        raise _wrong(message, "seq", "a whole number from 0 up")
    t, dt = message.get("t"), message.get("dt")
    if type(t) not in _NUMBERS or not -_LAST_TIME < t < _LAST_TIME:  # type: ignore[operator]
        raise _wrong(message, "t", "a finite number of seconds")
    if type(dt) not in _NUMBERS or not 0 <= dt < 1e8:  # type: ignore[operator]
        raise _wrong(message, "dt", "a number of seconds from 0 up to 1e8")
    counts, trials, measured = (_dense if message.get("cells") is None else _sparse)(message, layout)
    if trials is None and layout.needs_trials:
        raise Refusal("counts", layout.needs_trials)
    sent = None if message.get("sent") is None else _sent(message["sent"], layout)
    batch = Batch(link, source, run, seq, float(message["t"]), float(message["dt"]), counts, trials, measured, sent)
    if message.get("applied") is not None:
        batch.applied, batch.controlled = _applied(message["applied"], layout.dimension)
    if any(layout.actuators):  # without one, `drive` may be a sender's own key
        batch.drive = _drive(message.get("drive"), layout.actuators, batch.controlled)
    if message.get("background") is not None:
        batch.background = _background(message["background"], layout) * (1.0 if measured is None else measured)
    return batch


def read_stored_batch(message: Any, layouts: Mapping[str, Layout]) -> Batch:
    """One that a daemon has accepted. The first release ignored `background`, and so may have stored anything there."""
    try:
        return read_batch(message, layouts)
    except Refusal as refusal:
        if refusal.kind != "background":
            raise
        return read_batch(message | {"background": None}, layouts)


def sequence_number(message: Any) -> int | None:
    """The `seq` that a reply echoes: None if there is no valid one."""
    seq = _whole(message.get("seq")) if type(message) is dict else None
    return seq if seq is not None and 0 <= seq <= _LAST_SEQ else None


def wants_reply(message: Any) -> bool:
    return type(message) is not dict or message.get("reply") != 0  # which False equals


def _whole(value: Any) -> int | None:
    """In MATLAB, R, Lua and LabVIEW, a number is a float unless one takes care."""
    if type(value) is float and value.is_integer() and abs(value) <= _LAST_EXACT:
        return int(value)
    return value if type(value) is int else None


def _refuse_bytes(given: Any, kind: str = "malformed") -> None:
    """For a value that is about to be refused: say so if it is a map with a key that is not text."""
    for key in given if type(given) is dict else ():
        if type(key) is bytes and (name := key.decode("latin-1")) in (*KEYS, *SIDES, "re", "im"):
            raise Refusal(kind, f"the key {name} was sent {_AS_BYTES}")


def _wrong(message: dict[str, Any], key: str, wanted: str) -> Refusal:
    if key not in message:
        _refuse_bytes(message)
        return Refusal("malformed", f"{key} is missing; it must be {wanted}")
    return Refusal("malformed", f"{key} must be {wanted}, not {quoted(message[key])}")


def _text(message: dict[str, Any], key: str) -> str:
    value = message.get(key)
    if type(value) is bytes:
        raise Refusal("malformed", f"{key} was sent {_AS_BYTES}")
    if type(value) is not str or len(value) > LONGEST_NAME or not (value.isascii() or _is_unicode(value)):
        raise _wrong(message, key, f"text of at most {LONGEST_NAME} characters")
    return value


def _is_unicode(text: str) -> bool:
    """JSON can hold half of a surrogate pair, which nothing else can."""
    return not any("\ud800" <= character <= "\udfff" for character in text)


def numbers(rows: Any, height: int, width: int, name: str, meaning: str = "") -> list[float]:
    """The entries, row by row, of a list of lists that must have this shape."""
    if type(rows) is not list or len(rows) != height:
        raise Refusal("shape", f"{name} must be {height} rows of {width} numbers{meaning}, not {quoted(rows)}")
    if {*map(type, rows)} != {list} or {*map(len, rows)} != {width}:
        row = next(row for row in rows if type(row) is not list or len(row) != width)
        raise Refusal("shape", f"{name} must be {height} rows of {width} numbers{meaning}; one is {quoted(row)}")
    flat: list[float] = [*chain(*rows)]
    if not _NUMBERS.issuperset(map(type, flat)):
        other = next(value for value in flat if type(value) not in _NUMBERS)
        raise Refusal("malformed", f"{name} must hold numbers, not {quoted(other)}")
    return flat


def to_array(values: Any, name: str) -> Real:
    try:
        return np.array(values, np.float64)
    except OverflowError:  # JSON has whole numbers of any size
        raise Refusal("counts", f"{name} holds a number above {MOST_COUNTS:g}") from None


def _dense(message: dict[str, Any], layout: Layout) -> tuple[Real, Real | None, None]:
    height, width = shape = len(layout.prepare), len(layout.measure)
    if "counts" not in message:
        raise _wrong(message, "counts", "a row of numbers for each prepared state")
    flat = numbers(message["counts"], height, width, "counts", " (prepare by measure)")
    counts, trials = to_array(flat, "counts").reshape(shape), message.get("trials")
    valid = min(flat) >= 0 and sum(flat) <= MOST_COUNTS  # NaN fails the second test
    if trials is not None:
        flat = [trials] * len(flat) if type(trials) in _NUMBERS else numbers(trials, height, width, "trials")
        trials = to_array(flat, "trials").reshape(shape)
        valid = valid and sum(flat) <= MOST_COUNTS and bool((counts <= trials).all())
    if not valid and (fault := first_fault(layout.prepare, layout.measure, counts, trials)):
        raise Refusal("counts", fault)
    return counts, trials, None


def _sparse(message: dict[str, Any], layout: Layout) -> tuple[Real, Real | None, Real]:
    cells = message["cells"]
    if layout.dense_only:
        raise Refusal("shape", "a link with Gaussian noise takes whole tables as counts, not cells")
    if message.get("counts") is not None or message.get("trials") is not None:
        raise Refusal("malformed", "a batch with cells has no counts or trials beside them")
    if type(cells) is not list or not 0 < len(cells) <= len(layout.prepare) * len(layout.measure):
        raise Refusal("shape", f"cells must list between one and all of the link's cells, not {quoted(cells)}")
    counts, trials, measured = np.zeros((3, len(layout.prepare), len(layout.measure)))
    for i, cell in enumerate(cells):
        if type(cell) is not list or len(cell) not in (3, 4) or len(cell) != len(cells[0]):
            raise Refusal("shape", f"cells[{i}] must be [prepare, measure, counts], with trials in all or in none")
        place = _position(cell[0], layout.prepare, "prepare"), _position(cell[1], layout.measure, "measure")
        values = to_array(numbers([cell[2:]], 1, len(cell) - 2, f"cells[{i}]"), f"cells[{i}]")
        if fault := cell_fault(values[0], values[1] if len(values) > 1 else None):
            raise Refusal("counts", f"cells[{i}]: {fault}")
        if measured[place]:
            raise Refusal("shape", f"cells[{i}] lists a cell for the second time")
        counts[place], trials[place], measured[place] = values[0], values[-1], 1
    return counts, trials if len(cells[0]) == 4 else None, measured


def _position(entry: Any, names: tuple[str, ...], side: str) -> int:
    if (position := _whole(entry)) is not None and 0 <= position < len(names):
        return position
    if type(entry) is str and entry in names:
        return names.index(entry)
    if type(entry) is bytes:
        raise Refusal("shape", f"the label {quoted(entry)} was sent {_AS_BYTES}")
    raise Refusal("shape", f"{quoted(entry)} is not in this link's {side}: {listed(names, 16)}")


def _sent(sent: Any, layout: Layout) -> list[float]:
    row = [sent] * len(layout.prepare) if type(sent) in _NUMBERS else sent
    if type(row) is not list or len(row) != len(layout.prepare) or not _NUMBERS.issuperset(map(type, row)):
        raise Refusal("shape", f"sent must be {len(layout.prepare)} numbers, one for each state, not {quoted(sent)}")
    if not (min(row) >= 0 and max(row) <= MOST_COUNTS and sum(row) >= 0):  # NaN fails the last
        raise Refusal("counts", f"sent must hold numbers from 0 to {MOST_COUNTS:g}")
    return row


def _background(given: Any, layout: Layout) -> Real:
    height, width = len(layout.prepare), len(layout.measure)
    try:
        flat = [given] * (height * width) if type(given) in _NUMBERS else numbers(given, height, width, "background")
    except Refusal as refusal:
        raise Refusal("background", str(refusal)) from None
    if not all(0 <= value <= MOST_COUNTS for value in flat):
        raise Refusal("background", f"background must hold numbers from 0 to {MOST_COUNTS:g}")
    return np.array(flat, np.float64).reshape(height, width)


def _check_sides(given: Any, name: str) -> None:
    if type(given) is not dict or not given.keys() <= set(SIDES):
        _refuse_bytes(given, name)
        raise Refusal(name, f"{name} must be a map with the keys before, after or both")


def _drive(drive: Any, actuators: Actuators, applied: tuple[bool, bool]) -> Real | None:
    if drive is not None:
        _check_sides(drive, "drive")
    values: list[float] = []
    for name, actuator, has_unitary in zip(SIDES, actuators, applied, strict=True):
        given = drive.get(name) if drive else None
        if has_unitary and (actuator or given is not None):
            cause = "that side has an actuator" if given is None else f"drive.{name} is given too"
            raise Refusal("drive", f"applied.{name} cannot be used, since {cause}: a drive takes the place of applied")
        if actuator is None and given is not None:
            raise Refusal("drive", f"drive.{name} is given, but this link has no actuator {name} the channel")
        try:
            if actuator:
                values += [np.nan] * actuator.stages if given is None else actuator.read(given, f"drive.{name}")
        except InputError as error:
            raise Refusal("drive", str(error)) from None
    return np.array(values) if drive and any(side is not None for side in drive.values()) else None


def _applied(applied: Any, d: int) -> tuple[Complex, tuple[bool, bool]]:
    _check_sides(applied, "applied")
    unitaries = np.empty((2, d, d), complex)
    for side, name in enumerate(SIDES):
        unitaries[side] = np.eye(d) if applied.get(name) is None else _unitary(applied[name], d, f"applied.{name}")
    return unitaries, (applied.get("before") is not None, applied.get("after") is not None)


def _unitary(encoded: Any, d: int, name: str) -> Complex:
    """Rounding to a few decimals is forgiven, and mended."""
    if type(encoded) is not dict or encoded.keys() != {"re", "im"}:
        _refuse_bytes(encoded, "applied")
        raise Refusal("applied", f"{name} must be a map with the keys re and im")
    real, imaginary = (numbers(encoded[part], d, d, f"{name}.{part}") for part in ("re", "im"))
    if not all(-2 < value < 2 for value in real + imaginary):
        raise Refusal("applied", f"{name} is not unitary: it has an entry that is too large, or not a number")
    matrix = np.array(list(map(complex, real, imaginary))).reshape(d, d)
    while (error := np.abs(excess := matrix.conj().T @ matrix - np.eye(d)).max()) > 1e-13:
        if error > 2e-3:
            raise Refusal("applied", f"{name} is not unitary: U†U is off from the identity by {error:.2g}")
        matrix = matrix - matrix @ excess / 2
    return matrix
