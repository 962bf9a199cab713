"""Times as people and programs write them, in Unix seconds. A date without a zone is UTC."""

import re
import warnings
from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC, datetime
from itertools import compress

import numpy as np

from qptd.arrays import Real
from qptd.errors import InputError, quoted
from qptd.tables.blocks import Block
from qptd.tables.columns import Field
from qptd.tables.hints import Hints
from qptd.tables.numbers import Column, decimal_mark, is_number, read_numbers, rough_numbers
from qptd.tables.roles import Roles
from qptd.tables.vocabulary import TIMESTAMP, ZONES, plain

_DAY = 86400.0
_EPOCH = datetime(1970, 1, 1)
_MJD_1970 = 40_587
_YEAR_2000, _YEAR_2060 = 9.47e8, 2.84e9
# What each writes for the start of 1970, and the seconds in its unit.
_PROGRAMS = {"a spreadsheet's days": (25_569, _DAY), "MATLAB's days": (719_529, _DAY), "LabVIEW's": (2_082_844_800, 1)}
_DAY_AND_MONTH = re.compile(r"(?<![\d:./-])(\d\d?)([./-])(\d\d?)\2(\d{4}|\d\d)(?![\d:])")
_STOPWATCH = re.compile(r"(?:(\d+) days?,? )?(?:(\d+):(?=\d+:))?(?:(\d+):)?(\d\d?(?:[.,]\d+)?)", re.ASCII)
_LONGEST_COUNT = 1e8  # seconds. Nobody counts for three years, so more is a date.
_FEW_DURATIONS = 3  # so many counting times may stand in rising order by chance, or by sorting
_MOST_CELLS = 0.8  # of them must be there at each time of a clock. A log may lack some rows.
_SAMPLE = 100  # cells that show whether a column holds numbers or dates


def settle_times(block: Block) -> Roles:
    """With each column that is called "time" taken as the clock or as the counting time."""
    fields, others = dict(block.roles.fields), [*block.roles.others]
    for each in block.roles.times:
        role = "time" if _is_clock(block, each) else "duration"
        if role in block.hints.columns or fields.setdefault(role, each) is not each:
            others.append(each)
    for role in ("date", "start"):  # alone, either is the time
        if role in fields and "time" not in {*fields, *block.hints.columns}:
            fields["time"] = fields.pop(role)
    return replace(block.roles, fields=fields, others=others, times=[])


def _is_clock(block: Block, column: Field) -> bool:
    if column.words.rank("time") == TIMESTAMP or not column.has_numbers:
        return True
    texts, unit = block.filled(column).texts, column.words.unit
    times = rough_numbers(texts) * (unit.scale if unit else 1.0)
    if not len(times := times[np.isfinite(times)]) or times[0] <= 0 or times.max() > _LONGEST_COUNT:
        return True
    # A set-up has only a few counting times. A clock runs on, or meets the same cells at each of its times.
    steps, distinct = np.diff(times), len(np.unique(times))
    labels = [*map(block.texts, block.roles.labels + block.roles.of("prepare_basis", "measure_basis"))]
    if ((steps >= 0).all() or (steps <= 0).all()) and distinct > (_FEW_DURATIONS if labels else 1):
        return True
    cells = [*zip(*labels, strict=True)]
    return distinct > 1 and len({*zip(texts, cells, strict=False)}) > _MOST_CELLS * distinct * len({*cells})


def times_of(block: Block) -> dict[str, Real]:
    """[rows]: for a log the "time", and the "duration" if that is given by a start and an end."""
    fields, hints = block.roles.fields, block.hints
    is_spanned = fields.keys() >= {"start", "time"} and "duration" not in {*fields, *hints.columns}
    found = {}
    for role in ("time", "start") if is_spanned else ("time",) if hints.series and "time" in fields else ():
        column = block.filled(fields[role])
        if "date" in fields and re.match(r"\d+:", column.texts[0]):
            days = (text.removesuffix(" 00:00:00") for text in block.filled(fields["date"]).texts)
            column.texts = [f"{day} {text}" for day, text in zip(days, column.texts, strict=True)]
        found[role] = _read_times(column, fields[role], block.grid.delimiter, hints)
    return {"time": found["time"], "duration": found["time"] - found["start"]} if is_spanned else found


def _read_times(column: Column, field: Field, delimiter: str, hints: Hints) -> Real:
    """NaN where a time cannot be read, if `hints.fault` lets that pass."""
    distinct = [*filter(None, dict.fromkeys(column.texts))]
    # 3.5.2026 and 20260503210000 only look like numbers.
    are_numbers = [is_number(text) and not re.fullmatch(r".*\..*\..*|20\d{12}", text) for text in distinct[:_SAMPLE]]
    seconds = stopwatch(distinct, field)
    if sum(are_numbers) > len(are_numbers) / 2 and not seconds:
        unit = unit if (unit := field.words.unit) and unit.kind == "time" else None
        values, unit = read_numbers(column, hints.decimal or decimal_mark([column], delimiter), unit, hints.fault)
        return values if unit else _in_seconds(values, field.name, hints)
    day_first = _is_day_first(distinct, hints)
    for text in (text for text in distinct if text not in seconds):
        try:
            seconds[text] = _moment(plain(text), day_first)
        except (ValueError, OverflowError, Warning):
            hints.fault(f"{column.place_of(text)}: {quoted(text)} is not a time or a date")
    values = np.array([seconds.get(text, np.nan) for text in column.texts])
    known = np.isfinite(values)
    if known.any() and values[known].max() < _DAY:  # times of day, which begin again at midnight
        values[known] = np.unwrap(values[known], period=_DAY)
    return values


def stopwatch(texts: Sequence[str], field: Field) -> dict[str, float]:
    """The seconds of a column's distinct texts, if they are like "59", "2:30.5", "1:02:30" or "0 days 00:02:30"."""
    found = {text: match.groups("0") for text in texts if (match := _STOPWATCH.fullmatch(plain(text)))}
    if ":" not in "".join(found) or len(found) <= len(texts) / 2:
        return {}
    seconds = np.char.replace([*found.values()], ",", ".").astype(float) @ [_DAY, 3600, 60, 1]
    is_short = np.char.count([*found], ":") < 2
    if _are_hours([*compress(found, is_short)], field):
        seconds[is_short] *= 60
    return dict(zip(found, seconds.tolist(), strict=True))


def _are_hours(texts: Sequence[str], field: Field) -> bool:
    """Whether a column's 21:05 is h:mm. A timer has fractions or bare seconds, passes 23, or runs from 0."""
    if not texts or not all(re.fullmatch(r"\d+:\d\d", text) for text in texts):
        return False
    if stated := re.search(r"(?i)(h:m+\b(?!:))|m:s", field.name):
        return bool(stated[1])
    fronts = [int(text[:-3]) for text in texts]
    runs_from_zero = 0 in fronts and (np.diff(fronts) > -12).all()  # and not through midnight
    is_timer = runs_from_zero or max(fronts) > 23 or field.words.rank("stopwatch", "duration")
    taken, other = ("m:ss", "h:mm") if is_timer else ("h:mm", "m:ss")
    field.hints.note(f"{quoted(texts[-1])} was taken as {taken}; if it is not, put ({other}) in its heading")
    return not is_timer


def _in_seconds(values: Real, name: str, hints: Hints) -> Real:
    distinct = np.unique(values[np.isfinite(values)])
    typical, step = (float(np.median(each)) if len(each) else np.inf for each in (distinct, np.diff(distinct)))
    if "mjd" in name.lower():
        return (values - _MJD_1970) * _DAY
    for program, (zero, unit) in _PROGRAMS.items():
        # It must give a date of this century. And days that were really seconds would be 100 tables a second.
        if _YEAR_2000 < (typical - zero) * unit < _YEAR_2060 and (unit == 1 or step < 0.01):
            hints.note(f"the times were taken as {program}; if they are plain seconds, put (s) in their heading")
            return (values - zero) * unit
    # Unix seconds stay below 1e11 for three thousand years, so a larger number is in a smaller unit.
    return values / next((scale for scale in (1e9, 1e6, 1e3) if typical > 1e8 * scale), 1)


def _is_day_first(texts: Sequence[str], hints: Hints) -> bool:
    dates = {match[0]: match for text in texts if (match := _DAY_AND_MONTH.search(text))}
    if hints.dates or not dates:
        return hints.dates != "mdy"
    pairs = np.array([[int(match[1]), int(match[3])] for match in dates.values()])
    example = next(iter(dates.values()))
    if (pairs > 12).any() or example[2] == "." or (pairs[:, 0] == pairs[:, 1]).all():
        return not (pairs[:, 1] > 12).any()
    moving = np.ptp(pairs, axis=0) > 0
    if moving.all():
        raise InputError(f"{quoted(example[0])} may have the day or the month first; say which with --dates dmy or mdy")
    # The part that moves is the day. If neither does, no interval depends on the choice.
    day_first = bool(moving[0]) if moving.any() else not re.search(r"(?i)[ap]m\b", texts[0])
    order, other = ("day", "mdy") if day_first else ("month", "dmy")
    hints.note(f"{quoted(example[0])} was taken to have the {order} first; if it has not, say --dates {other}")
    return day_first


def _moment(text: str, day_first: bool) -> float:
    text = re.sub(r"^(\d{6})[ _T-](\d{6})$", r"20\1T\2", text)
    # A file name cannot hold colons, so its clock is written 21-05-30 or 21.05.30.
    text = re.sub(r"(?<=\d)[ _T](\d\d)[-._h](\d\d)[-._m](\d\d)s?(?=$|[.,]\d)", r" \1:\2:\3", text).replace("_", " ")
    text = re.sub(r"\s*(UTC|GMT)(?=[+-])", "", text)  # dateutil would reverse the sign of UTC+2, as POSIX does
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        from dateutil import parser

        if match := _DAY_AND_MONTH.search(text):
            day, month = (match[1], match[3]) if day_first else (match[3], match[1])
            date = datetime(int(match[4]) + 2000 * (len(match[4]) == 2), int(month), int(day))
            text = text.replace(match[0], f"{date:%Y-%m-%d}")
        with warnings.catch_warnings(action="error", category=parser.UnknownTimezoneWarning):
            moment = parser.parse(text, default=_EPOCH, tzinfos=ZONES)
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
