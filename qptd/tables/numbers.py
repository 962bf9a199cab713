"""Numbers as people write them. A mark that could mean two things is settled by the rest of the file, or refused."""

import re
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from qptd.arrays import Real
from qptd.errors import InputError, quoted
from qptd.tables.vocabulary import Unit, plain, unit_named

Measured = tuple[Real, Unit | None]

_BLANK = {"", "na", "n/a", "nan", "null", "none", "-", "--"}
_NUMBER = re.compile(r"([+-]?(?:\d[\d.,]*|[.,]\d+)(?:e[+-]?\d+)?) ?(\D*)", re.IGNORECASE)
ERROR = re.compile(r"#N/A|#\S+[!?]|Err:\d+")  # what a spreadsheet has in place of a number
_OTHER = {".": ",", ",": "."}


@dataclass
class Column:
    texts: Sequence[str]
    where: Callable[[int], str]  # the place of each, for messages

    def place_of(self, text: str) -> str:
        return self.where(self._firsts[text])

    @cached_property
    def _firsts(self) -> dict[str, int]:
        return {text: i for i, text in reversed([*enumerate(self.texts)])}


def _parts(text: str) -> tuple[str, Unit | None] | None:
    """The digits of a number, and any unit that is written after them."""
    text = re.sub(r" ?(±|\+/-) ?[\d.,]+", "", plain(text[:100]))  # the fit finds its own errors
    match = _NUMBER.fullmatch(re.sub(r"(?<=\d)[ '’_](?=\d{3}(?!\d))", "", text))
    if match is None or (match[2] and not unit_named(match[2])):
        return None
    return match[1].lower(), unit_named(match[2])


def is_blank(text: str) -> bool:
    return plain(text).lower() in _BLANK


@lru_cache(4096)
def is_number(text: str) -> bool:
    return bool(_parts(text) or ERROR.fullmatch(text))


def has_number(cells: Iterable[str]) -> bool:
    return any(map(is_number, cells))


def counts_up(texts: Sequence[str], length: int) -> bool:
    """Whether they begin as an index of that length does, from 0 or from 1."""
    return any([*texts[:length]] == [*map(str, range(first, first + length))] for first in (0, 1))


def items_of(text: str) -> list[str]:
    """The numbers of a list, such as "[1, 2]", "1;2;3" or "array([1. 2.])". Empty for anything else."""
    inside = re.sub(r"(?:[a-z][\w.]*)?[(\[{]|[)\]}]", "", text).strip()
    items = re.split(r"\s*[;|]\s*|,?\s+", inside)
    items = items if len(items) > 1 else inside.split(",")
    return items if (inside != text or len(items) > 2) and all(map(is_number, items)) else []


def is_all_whole(values: Real) -> bool:
    return not (values[np.isfinite(values)] % 1).any()


def _could_group(digits: str, mark: str) -> bool:
    """Whether `mark` may separate thousands here."""
    return bool(re.fullmatch(rf"[+-]?[1-9]\d{{0,2}}(\{mark}\d{{2,3}})*\{mark}\d{{3}}(\{_OTHER[mark]}\d*)?", digits))


def decimal_mark(columns: Iterable[Column], delimiter: str) -> str:
    """ "." or ",": the first number that can be read in only one way decides."""
    doubtful = {}  # for each mark, the first number that leaves it open
    whole = False
    for column in columns:
        for text in dict.fromkeys(column.texts):
            if text.isdigit():
                whole = True
            elif (parts := _parts(text)) and (marks := re.findall("[.,]", parts[0])):
                if len(set(marks)) == 2 or (len(marks) == 1 and not _could_group(parts[0], marks[0])):
                    return marks[-1]
                if len(marks) > 1 and _could_group(parts[0], marks[0]):
                    return _OTHER[marks[0]]
                if len(marks) == 1 and marks[0] not in doubtful:
                    doubtful[marks[0]] = f"{column.place_of(text)}: the {marks[0]!r} in {text!r}"
    for mark, example in doubtful.items():
        if mark == "," or delimiter == ";" or (whole and delimiter != ","):
            raise InputError(f"{example} may mark thousands or decimals; say which with --decimal")
    return "."


def read_numbers(column: Column, mark: str, unit: Unit | None, fault: Callable[[str], None]) -> Measured:
    """The values in the first unit of their kind, with NaN for blanks, and the unit. One in a cell overrides `unit`."""
    with suppress(ValueError):  # nearly every table has plain numbers, which need no closer look
        if mark == "." or not any("." in text for text in column.texts):
            plain_numbers = (float(text.replace(mark, ".") or "nan") for text in column.texts)
            return converted(np.fromiter(plain_numbers, float, len(column.texts)), unit), unit
    values, found = dict.fromkeys(column.texts, np.nan), unit
    for text in values:
        if is_blank(text) or (text.upper() == "#N/A" and len(values) > 1):  # alone, it is a look-up that failed
            continue
        digits, own_unit = _parts(text) or ("", None)
        if digits and (_OTHER[mark] not in digits or _could_group(digits, _OTHER[mark])) and digits.count(mark) < 2:
            number = float(digits.replace(_OTHER[mark], "").replace(mark, "."))
            values[text], found = float(converted(np.array(number), own_unit or unit)), own_unit or found
        else:
            why = f", given that others have the decimal mark {mark!r}" if digits else ""
            fault(f"{column.place_of(text)}: {quoted(text)} is not a number{why}")
    return np.array([values[text] for text in column.texts]), found


def rough_numbers(texts: Sequence[str]) -> Real:
    """For judging a column that may never be used: NaN for what is no number, and either decimal mark."""
    if not has_number(texts[:100]):
        return np.full(len(texts), np.nan)
    values = read_numbers(Column([text.replace(",", ".") for text in texts], str), ".", None, lambda _: None)[0]
    return np.where(np.isfinite(values), values, np.nan)


def converted(values: Real, unit: Unit | None) -> Real:
    if unit is None:
        return values
    with np.errstate(over="ignore"):  # what is too large is refused later, with its place
        return unit.scale * (10 ** (values / 10) if unit.kind == "decibel" else values)
