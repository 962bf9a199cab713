"""Raw tags as text: a time and a channel on each line, perhaps among other columns."""

import re
import warnings
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from decimal import Decimal
from itertools import chain
from math import floor, nan
from typing import Any

import numpy as np

from qptd.errors import InputError, quoted
from qptd.tags.columns import SAMPLE, Tags, choose_columns, role_of
from qptd.tags.lines import WIDEST, PassedOver, blocks_of_text
from qptd.text import LONGEST_LINE

_LONGEST_PREAMBLE = 1000  # lines before the first tag
_MOST_HELD = 10 * _LONGEST_PREAMBLE  # lines in which the sample is looked for, however few of them are tags
_EXACT_SECONDS = 1000.0  # up to here, a float holds a time to a tenth of a picosecond
_NUMBER = re.compile(r"[+-]?(\d+(\.\d*)?|\.\d+)(e[+-]?\d{1,3})?", re.IGNORECASE | re.ASCII)
_CHANNEL_PREFIX = re.compile(r"\b(?:channel|chan|ch)[ _]?(?=\d)", re.IGNORECASE)
_COMMENT = re.compile(r"(?:#|^\s*(?:%|//)).*")


def read_text_tags(
    stream: Any, tick: float, channels: Collection[int], columns: Sequence[str] | None, passed: PassedOver
) -> Iterator[Tags]:
    """The first block has at least `SAMPLE` tags, unless the file's opening has fewer."""
    blocks = blocks_of_text(stream)
    lines, rows, fault = _first_lines(blocks)
    if rows:
        delimiter, width = Counter(rows.values()).most_common(1)[0][0]
        places = [place for place, shape in rows.items() if shape == (delimiter, width)]
        sample = np.array([_numbers(_split(lines[place], delimiter)) for place in places[:SAMPLE]])
        names = _header(lines[: places[0]], delimiter, width)
        form = _Form(
            delimiter,
            width,
            min(_EXACT_SECONDS / tick, 2**53),
            *choose_columns(names, list(sample.T), channels, columns),
        )
    start = next((place for place in rows if form.row(lines[place])), places[0]) if rows else len(lines)
    for number, line in enumerate(lines[:start], 1):
        if _COMMENT.sub("", line).strip() and not (rows and names and _header([line], delimiter, width) == names):
            passed.add(number, line)
    if rows:
        for number, text in chain([(start + 1, "\n".join(lines[start:]))], blocks):
            yield from form.read(number, text, passed)
    if fault:
        raise fault


Shape = tuple[str | None, int]  # a line's delimiter, or None for spaces, and its number of fields


def _first_lines(blocks: Iterator[tuple[int, str]]) -> tuple[list[str], dict[int, Shape], Exception | None]:
    """Some lines; the shapes of the first that hold two numbers, by their place; and what ended them early."""
    lines: list[str] = []
    rows: dict[int, Shape] = {}
    held = 0  # characters
    try:
        for _, text in blocks:
            begin = len(lines)
            lines += text.split("\n")
            for place, line in enumerate(lines[begin:], begin):
                if shape := _shape(line):
                    rows[place] = shape
                held += len(line)
                is_full = place >= _MOST_HELD or held > LONGEST_LINE
                if len(rows) >= SAMPLE or (rows and is_full):
                    return lines, rows, None
                if not rows and (place >= _LONGEST_PREAMBLE or is_full):
                    raise InputError(f"none of the first {place + 1} lines has a time and a channel, as {quoted(line)}")
    except EOFError as fault:
        return lines, rows, fault
    return lines, rows, None


def _shape(line: str) -> Shape | None:
    for delimiter in (";", "\t", "|", ",", None):
        if np.isfinite(numbers := _numbers(_split(line, delimiter))).sum() >= 2:
            return delimiter, len(numbers)
    return None


def _plain(text: str, delimiter: str | None) -> str:
    """Without quotes and the "ch" of ch1, and with decimal points."""
    text = text.replace('"', "").replace("\u2212", "-")
    text = _CHANNEL_PREFIX.sub("", text) if "h" in text or "H" in text else text
    return text if delimiter == "," else text.replace(",", ".")


def _split(line: str, delimiter: str | None) -> list[str]:
    if len(line := _COMMENT.sub("", line)) > WIDEST:
        return [line[:WIDEST].strip()]
    return [field.strip() for field in _plain(line, delimiter).split(delimiter)]


def _numbers(fields: Sequence[str]) -> list[float]:
    return [float(field) if _NUMBER.fullmatch(field) else nan for field in fields]


def _header(lines: Sequence[str], delimiter: str | None, width: int) -> list[str]:
    """The names of the columns, which may stand in a comment, and may have units in brackets."""
    for line in reversed(lines):
        names = _split(re.sub(r"^\s*[#%/]+|\([^()]*\)|\[[^\[\]]*\]", "", line), delimiter)
        if len(names) == width and any(map(role_of, names)):
            return names
    return []


@dataclass(frozen=True)
class _Form:
    delimiter: str | None
    width: int
    exact_below: float  # times that may be read as floats
    time: int  # the place of that column
    channel: int

    def read(self, number: int, text: str, passed: PassedOver) -> Iterator[Tags]:
        """A block that begins at this line. Tags before a bad line are given before it is refused."""
        if text.isspace():
            return
        if (tags := self._at_once(text)) is not None:
            if len(tags.whole):
                yield tags
            return
        rows, fault = [], None
        for place, line in enumerate(text.split("\n"), number):
            if row := self.row(line):
                rows.append(row)
            elif any(field[:1].isdigit() for field in self._fields_of_tag(line)):
                fault = InputError(f"line {place}: expected a time and a channel, not {quoted(line.strip())}")
                break
            elif any(_split(line, self.delimiter)):  # such as a footer, or the header of a second file
                passed.add(place, line)
        if rows:
            whole, channels, fraction = map(np.array, zip(*rows, strict=True))
            yield Tags(whole, channels, fraction)
        if fault:
            raise fault

    def row(self, line: str) -> tuple[int, int, float] | None:
        """The whole part of the time, the channel, and the fraction of the time. Exact, and slow."""
        fields = _split(line, self.delimiter)
        if len(fields) <= max(self.time, self.channel) or any(fields[self.width :]):
            return None
        if not (_NUMBER.fullmatch(fields[self.time]) and _NUMBER.fullmatch(fields[self.channel])):
            return None
        time, channel = Decimal(fields[self.time]), float(fields[self.channel])
        if not (abs(time) < 2**63 - 1 and abs(channel) < 2**31 and channel.is_integer()):
            return None
        return floor(time), int(channel), float(time - floor(time))

    def _fields_of_tag(self, line: str) -> list[str]:
        fields = _split(line, self.delimiter)
        return [fields[place].lstrip("+-.") for place in (self.time, self.channel) if place < len(fields)]

    def _at_once(self, text: str) -> Tags | None:
        """By NumPy's parser, if every line is as expected and nothing is lost."""
        lines = _plain(text, self.delimiter).split("\n")
        with suppress(ValueError, Warning):
            return Tags(*self._load(lines, "i8", "i8"))
        with suppress(ValueError, Warning):
            times, channels = self._load(lines, "f8", "f8")
            if (
                (np.abs(times) < self.exact_below) & (np.abs(channels) < 2**31) & (channels == np.rint(channels))
            ).all():
                return Tags.of_floats(times, channels.astype(np.int64))
        return None

    def _load(self, lines: list[str], time: str, channel: str) -> tuple[Any, Any]:
        types = {self.time: time, self.channel: channel}
        record = np.dtype([(f"f{place}", types.get(place, "U1")) for place in range(self.width)])
        with warnings.catch_warnings(action="error"):  # of no lines, and in NumPy 2.0 of a fraction cut from an integer
            table = np.loadtxt(lines, record, delimiter=self.delimiter, ndmin=1)
        return table[f"f{self.time}"], table[f"f{self.channel}"]
