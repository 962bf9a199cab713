"""A file's cells as rows of text, with nothing interpreted, and how delimited text becomes that."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import islice

from qptd.tables.labels import is_state
from qptd.tables.numbers import has_number, is_number
from qptd.tables.sizes import check_columns
from qptd.tables.vocabulary import clipped

Row = list[str]

# Each with its weight. A tab or a semicolon is seldom there by chance, but commas and spaces also stand within cells.
_DELIMITERS = {"\t": 1.3, ";": 1.3, "|": 1.2, ",": 1.0, " ": 0.9}
# A mark before a delimiter may head a column of numbers, so it is kept. #REF! is a spreadsheet's error.
_COMMENT = re.compile(r"\s*(?:(?=[#%][,;\t])|(?:#+|//|%+)(?!#|[A-Z/0]+[!?]|N/A))")
_RULE = re.compile(r"[\s,;|\"=:+-]*$|```\w*$")  # an empty row, a line under a header, or the fence of a pasted table
_SPACED = re.compile(r'"[^"]*"|\S+[-/.]\d+ \d+:\S+(?: [AP]M)?|\S+(?: [(\[]\S+[)\]])?')  # "3.5.26 21:00" is one cell
_DIGIT, _REMARK = re.compile(r"\d"), re.compile(r"\s#\s")
_SAMPLE = 100  # lines that show the delimiter
_LONGEST_CELL = 10  # lines that a quoted cell may run over


class Hidden(str):
    """The text of a cell that a spreadsheet does not show."""


class FileRow(Row):
    """A row that knows its place in the file."""

    __slots__ = ("is_comment", "number")

    def __init__(self, cells: Iterable[str], number: int = 0, is_comment: bool = False) -> None:
        super().__init__(cells)
        self.number, self.is_comment = number, is_comment


@dataclass
class Grid:
    rows: list[FileRow]  # none is empty
    noun: str = "line"  # what is numbered
    name: str = ""  # of a sheet, or the key under which it stood
    delimiter: str = ","
    constants: dict[str, str] = field(default_factory=dict)  # numbers that stood beside it, and hold for every row
    unused: list[str] = field(default_factory=list)  # the names of others
    layout: str = ""  # "array" or "mueller", if the rows were made from such
    is_unended: bool = False  # its last line has no line break

    def where(self, row: FileRow) -> str:
        return f"{self.name + ', ' if self.name else ''}{self.noun} {row.number}"


def grid_of(rows: Iterable[Sequence[object]], noun: str, name: str = "", first: int = 1) -> Grid:
    """From values that already have types, as those of a sheet or an array do."""
    texts = enumerate(map(_row, rows), first)
    return Grid([FileRow(row, number, row[0].startswith("# ")) for number, row in texts if any(row)], noun, name)


def _row(values: Sequence[object]) -> Row:
    check_columns(len(values))
    return [value if type(value) is Hidden else as_text(value) for value in values]


def as_text(value: object) -> str:
    return _cell("" if value is None else repr(value).removesuffix(".0") if isinstance(value, float) else str(value))


@lru_cache(1 << 14)  # labels and counts recur, and then share one string instead of taking 55 bytes each
def _cell(text: str) -> str:
    return clipped(text.strip())


def padded(row: Row, width: int) -> Row:
    return row[:width] + [""] * (width - len(row))


def split_text(lines: Sequence[str], is_unended: bool) -> Grid:
    """From lines without their line breaks."""
    delimiter = _delimiter(lines)
    grid, i = Grid([], delimiter=delimiter, is_unended=is_unended), 0
    while i < len(lines):
        line, used = lines[i], 1
        if not _RULE.match(line):
            if comment := _COMMENT.match(line):  # it may yet be the header
                line = line[comment.end() :]
            elif "#" in line:
                line = _without_remark(line)
            if '"' in line and delimiter != " " and not comment:
                row, used = _with_quotes([line, *lines[i + 1 : i + _LONGEST_CELL]], delimiter)
            else:
                row = _split(line, delimiter)
            check_columns(len(row))
            if any(row):
                grid.rows.append(FileRow(row, i + 1, bool(comment)))
        i += used
    if delimiter == " ":
        _join_words(grid, lines)
    return grid


def _without_remark(line: str) -> str:
    """A remark after a row's numbers begins with a # between spaces, outside any quotes."""
    digit = _DIGIT.search(line)
    remark = digit and _REMARK.search(line, max(digit.end(), line.rfind('"') + 1))
    return line[: remark.start()].rstrip() if remark else line


def _split(line: str, delimiter: str) -> Row:
    if delimiter == " ":
        is_simple = not any(mark in line for mark in '":([')
        return [*map(_cell, line.split() if is_simple else (cell.strip('"') for cell in _SPACED.findall(line)))]
    if '"' in line:
        return _with_quotes([line], delimiter)[0]
    return [*map(_cell, (line.strip().strip("|") if delimiter == "|" else line).split(delimiter))]


def _with_quotes(lines: Sequence[str], delimiter: str) -> tuple[Row, int]:
    """The first row, and how many lines it takes. A quote that is never closed is only a character."""
    reader = csv.reader((line + "\n" for line in lines), delimiter=delimiter, skipinitialspace=True, strict=True)
    try:
        return [_cell(" ".join(cell.split())) for cell in next(reader)], reader.line_num
    except csv.Error:
        return [*map(_cell, re.findall(rf'\s*("[^"]*"\s*|[^{delimiter}]*)[{delimiter}\n]', lines[0] + "\n"))], 1


def _delimiter(lines: Sequence[str]) -> str:
    """The one that leaves the largest share of cells as numbers or labels."""
    # From the end, which is away from any preamble.
    filled = (line for line in reversed(lines) if _DIGIT.search(line) and not _COMMENT.match(line))
    sample = [*islice(filled, _SAMPLE)]

    def score(delimiter: str) -> float:
        rows = ([*filter(None, _split(line[:2000], delimiter))] for line in sample if delimiter in line)
        return _DELIMITERS[delimiter] * sum(_share_of_data(row) for row in rows if len(row) > 1)

    return max([",", *_DELIMITERS], key=score)


def _share_of_data(row: Row) -> float:
    """A cell that holds other delimiters counts as all its parts, since the row may have been split within a list."""
    others = [cell for cell in row if cell.count(",") > 3 or not (is_number(cell) or is_state(cell))]
    return (len(row) - len(others)) / (len(row) + len(re.findall("[,;\t|]", "".join(others))))


def _join_words(grid: Grid, lines: Sequence[str]) -> None:
    """In aligned columns a heading may have several words, with wider gaps between the headings."""
    widths = Counter(map(len, grid.rows)).most_common(1)
    for row in grid.rows[:_SAMPLE]:
        if len(row) > widths[0][0] and not has_number(row):
            line = lines[row.number - 1]
            line = line[comment.end() if (comment := _COMMENT.match(line)) else 0 :].strip()
            # A date and its time of day have become one cell, so their headings must too.
            ways = re.split(r"\s{2,}|\t", line), _split(re.sub(r"(?i)\bdate\s+time\b", "datetime", line), " ")
            row[:] = next(([*map(_cell, headings)] for headings in ways if len(headings) == widths[0][0]), row)
