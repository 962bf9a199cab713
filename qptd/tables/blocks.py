"""Finding the tables in a grid: each a header with its rows, among titles, comments and sums."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import chain, compress, count, cycle, filterfalse, islice, zip_longest
from statistics import mode

import numpy as np
from numpy.typing import NDArray

from qptd.errors import quoted
from qptd.tables.columns import Field, names_a_sum, qubits_in
from qptd.tables.grid import FileRow, Grid, Hidden, Row, padded
from qptd.tables.hints import AMOUNTS, Hints
from qptd.tables.labels import is_state
from qptd.tables.numbers import Column, counts_up, has_number, is_blank, is_number, items_of
from qptd.tables.reshaping import with_header
from qptd.tables.roles import BARE, MissingRole, Roles, assign_roles
from qptd.tables.vocabulary import SIDES, SUMS, clipped, heading, plain, quantity_of, unit_named

Texts = NDArray[np.object_]

_PREAMBLE = 200  # rows that may stand above the first header
_DITTO = ("", '"', "〃")  # in a column of labels, each stands for the cell above
_SAMPLE = 60  # rows that show what each column holds


@dataclass(eq=False)
class Block:
    grid: Grid
    hints: Hints
    header: Row
    roles: Roles
    titles: list[str]
    lists: dict[int, int]  # the length of the lists of drives at each position that has them
    rows: list[FileRow] = field(default_factory=list)  # as wide as the header, and then `_widened`
    sections: dict[int, str] = field(default_factory=dict)  # the title at each row after a repeated header or a remark
    margins: dict[str, FileRow] = field(default_factory=dict)  # a matrix's rows of dark counts and the like
    remarks: list[FileRow] = field(default_factory=list)  # rows that were passed over
    footer: list[str] = field(default_factory=list)

    def where(self, i: int) -> str:
        return self.grid.where(self.rows[i])

    def column(self, positions: Sequence[int]) -> Column:
        """Row by row, if there are several."""
        return Column([row[i] for row in self.rows for i in positions], lambda i: self.where(i // len(positions)))

    def texts(self, column: Field) -> Texts:
        return np.array(self.filled(column).texts, object)

    def filled(self, column: Field) -> Column:
        """With the blanks that merged cells leave filled from above."""
        texts = [row[i] for i in column.positions for row in self.rows]
        if any(ditto in texts for ditto in _DITTO):
            for i in range(1, len(texts)):
                texts[i] = texts[i - 1] if texts[i] in _DITTO else texts[i]
        return Column(texts, self.where)

    def hidden(self) -> Iterator[bool]:
        """For each entry."""
        positions = [*islice(cycle(self.roles.values.positions), self.roles.width)]
        return (type(row[i]) is Hidden for row in self.rows for i in positions)

    @cached_property
    def words(self) -> list[str]:
        """Of its header, to know it again."""
        return _words(self.header)

    @cached_property
    def least_width(self) -> int:
        """Of a row that reaches all the columns that are used."""
        used = (*self.roles.fields.values(), *self.roles.times)
        return max(i for each in used for i in each.positions if i < len(self.header)) + 1

    @cached_property
    def caption(self) -> str:
        """A title, or a matrix's corner, that only says what the numbers are, such as "Accidentals"."""
        return _caption([*self.titles, *(each.name for each in self.roles.labels if self.roles.layout == "matrix")])


def _caption(titles: Sequence[str]) -> str:
    captions = (text for text in reversed(titles) if not (heading(text).unknown or heading(text).is_numbered))
    return next(filter(quantity_of, captions), "")


def find_blocks(grid: Grid, hints: Hints) -> list[Block]:
    """Raises `MissingRole` if there is none."""
    faults = []
    for i, row in enumerate(grid.rows[:_PREAMBLE]):
        try:
            if found := _header_at(grid, i, grid.rows[:i], hints):
                return [block for block in _gather(*found) if block.rows]
        except MissingRole as fault:
            if has_number(chain(*grid.rows[i + 1 : i + 2])):  # or it is a title
                faults.append(MissingRole(f"{grid.where(row)}: {fault}", fault.is_near))
    if headed := with_header(grid, hints):
        return find_blocks(headed, replace(hints, prepare=None, measure=None))
    if faults:
        raise max(faults, key=lambda fault: fault.is_near)
    if any(map(has_number, grid.rows)):
        raise MissingRole(f"no table found: there is no header, so {BARE}")
    if not grid.rows:
        raise MissingRole("no table found: the file is empty", False)
    first = f"{grid.where(grid.rows[0])} is {quoted(grid.delimiter.join(grid.rows[0]))}"
    raise MissingRole(f"no table found: there are no numbers to be the counts, and {first}", False)


def _header_at(grid: Grid, i: int, above: Sequence[FileRow], hints: Hints) -> tuple[Block, int] | None:
    """The block of which row i is the header, and where its rows begin. `above` are its titles."""
    header, start, index_name = [*grid.rows[i]], i + 1, ""
    numbers = (cell for cell in header[1:] if is_number(cell) and (hints.is_by_number or not hints.is_state(cell)))
    if sum(map(bool, header)) < 2 or any(numbers):
        return None
    below = [*filter(None, chain(*grid.rows[start : start + 1]))]
    if below and any(units := _units_in(grid.rows[start], hints)):
        header = [f"{name} ({unit})" if unit else name for name, unit in zip_longest(header, units[: len(header)])]
        start += 1
    elif len(below) == 1 and heading(below[0]).is_only(*SIDES, "state") and not hints.is_state(below[0]):
        index_name, start = below[0], start + 1
    rows = _sample(grid, start, header)
    if not any(map(has_number, rows)):
        return None
    if _lacks_corner(header, rows, hints):
        header = ["", *header]
    elif all(map(is_number, header)):
        return None
    hints.laid_out.add(sum(max(len(header) - len(row), 0) for row in rows))
    rows = [padded(row, len(header)) for row in rows]
    titles, lists = above[-_PREAMBLE:], _lists_of_drives(header, rows, hints)
    headings = [*header, *grid.constants, *(f"{header[i]} {k}" for i in lists for k in range(lists[i]))]
    rows = [_widened(row, grid, lists, hints) for row in rows]
    roles = assign_roles(headings, rows, [*filterfalse(has_number, grid.rows[-2:]), *titles], index_name, hints)
    block = Block(grid, hints, header, roles, [grid.name, *map(_text, titles)], lists)
    # A title is not worth a word, but a row that looks like one of the table's is.
    lookalikes = (row for row in above if len(row) == len(header) and all(row) and is_number(row[-1]))
    block.remarks += lookalikes if grid.delimiter != " " else ()
    return block, start


def _units_in(row: Row, hints: Hints) -> Row:
    """For a row without numbers, each cell's unit. V and A are labels."""
    cells = [] if has_number(row) else [cell.strip("()[]") for cell in row]
    return [cell if unit_named(cell) and not hints.is_state(cell) else "" for cell in cells]


def _text(row: Row) -> str:
    return clipped(" ".join(filter(None, row)))


def _lacks_corner(header: Row, rows: Sequence[Row], hints: Hints) -> bool:
    """Whether there is nothing above the labels or the numbers of the rows, not even an empty cell."""
    if not all(len(row) == len(header) + 1 and row[-1] for row in rows[:3]):
        return False
    is_matrix = all(map(is_number, rows[0][1:])) and hints.is_state(header[0])
    return is_matrix or counts_up([row[0] for row in rows], 3)


def _sample(grid: Grid, start: int, header: Row) -> list[Row]:
    """The first rows of data, and for each column that is blank in them the row in which it begins.

    They have a number, a time or a state, and end at what may be the next header.
    """
    sample: list[Row] = []
    blank, latest, begun = {*compress(count(), header)}, start, False
    for i in range(start, len(grid.rows)):
        row = grid.rows[i]
        if i > latest + _PREAMBLE or (len(sample) >= _SAMPLE and not blank):
            break
        if row.is_comment or (begun and _begins_as_sum(row) and not _begins_as_sum(grid.rows[start])):
            continue
        filled, is_data = sum(map(bool, row)), row[0][:1].isdigit() or has_number(row)
        if begun and filled > 3 and not is_data:
            break
        if is_state(row[0]) if filled == 1 else is_data:  # a state may stand above its rows
            new = {k for k, cell in enumerate(row) if k in blank and not is_blank(cell)}
            if len(sample) < _SAMPLE or new:
                sample.append(row)
            blank -= new
        latest, begun = i if is_data else latest, begun or (is_data and filled > 1)
    return sample


def _lists_of_drives(header: Row, rows: Sequence[Row], hints: Hints) -> dict[int, int]:
    named = {name.casefold() for side in ("before", "after") for name in hints.columns.get(side, "").split(",")}
    drives = (i for i, name in enumerate(header) if name and (name.casefold() in named or heading(name).rank("drive")))
    lengths = {i: mode([len(items_of(row[i])) for row in rows if not is_blank(row[i])] or [0]) for i in drives}
    return {i: length for i, length in lengths.items() if length and hints.series}


def _widened(row: Row, grid: Grid, lists: dict[int, int], hints: Hints) -> Row:
    """With further cells for the grid's constants, and for the items of lists, whose own cells are emptied."""
    hints.laid_out.add(len(grid.constants) + sum(lists.values()))
    items = (item for i, length in lists.items() for item in padded(items_of(row[i]), length))
    return [*("" if i in lists else cell for i, cell in enumerate(row)), *grid.constants.values(), *items]


def _gather(block: Block, start: int) -> Iterator[Block]:
    """Deal the rows out to this block and to any that follow."""
    grid, hints, i = block.grid, block.hints, start
    between: list[FileRow] = []  # the titles, comments and remarks since the last row of data
    is_headed = False  # whether the block's own header has been repeated since then
    numbered = start  # the position of the next row with a number, as far as that has been looked for
    while i < len(grid.rows):
        row, last = grid.rows[i], block.roles.values.positions[-1]
        is_usual = len(row) == len(block.header) and row[last][-1:].isdigit() and row[last] != block.header[last]
        if not is_usual and not row.is_comment:
            hints.laid_out.add(max(len(block.header) - len(row), 0))
        if _is_sum(row, block):
            pass
        elif not is_usual and _words(row) == block.words:
            titles = [*map(_text, between[-_PREAMBLE:])]
            if titles and _caption(titles) != block.caption:  # the same layout now holds something else
                yield block
                block = Block(grid, hints, block.header, block.roles, titles, block.lists)
            is_headed = True
        elif row.is_comment:
            between.append(row)
        elif role := _margin(row, block):
            block.margins[role] = row
        elif is_usual or _is_data(row, block):
            if block.rows and (between or is_headed):
                block.sections[len(block.rows)] = _text(between[-1]) if between else ""
            block.remarks += [] if is_headed else between  # or else they are titles
            between, is_headed = [], False
            _add_row(block, row, i + 1 == len(grid.rows))
        else:
            while numbered < len(grid.rows) and (numbered <= i or not has_number(grid.rows[numbered])):
                numbered += 1
            with suppress(MissingRole):
                if numbered < min(i + 2 + _PREAMBLE, len(grid.rows)) and (found := _header_at(grid, i, between, hints)):
                    yield block
                    (block, i), between = found, []
                    continue
            between.append(row)
        i += 1
    block.remarks += between
    block.footer = [*map(_text, between)]
    yield block


def _words(row: Row) -> list[str]:
    return [plain(cell).lower() for cell in row if cell]


def _labels_in(row: Row, block: Block) -> list[str]:
    return [row[each.position] for each in block.roles.labels if each.position < len(row)]


def _begins_as_sum(row: Row) -> bool:
    first = next(filter(None, row))
    return len(first) > 2 and first.partition(" ")[0].lower().rstrip(":") in SUMS


def _is_sum(row: Row, block: Block) -> bool:
    """A run may be called "all", but then its rows have all their labels. And ALL is a state of three qubits."""
    if not (_begins_as_sum(row) and has_number(row)):
        return False
    labels = _labels_in(row, block)
    qubits = max(
        (qubits_in(text, block.hints) for each in block.roles.of(*SIDES) for text in each.sample[:1]), default=0
    )
    if words := [text for text in labels if text.lower() in SUMS]:
        return any(names_a_sum(text, qubits) for text in words)
    return not labels or not all(map(block.hints.is_state, labels))


def _margin(row: Row, block: Block) -> str | None:
    if block.roles.layout != "matrix" or not (labels := _labels_in(row, block)) or block.hints.is_state(labels[0]):
        return None
    role = {"time": "duration"}.get(role := quantity_of(labels[0]) or "", role)
    numbers = (i < len(row) and is_number(row[i]) for i in block.roles.values.positions)
    return role if role in AMOUNTS and all(numbers) else None


def _is_data(row: Row, block: Block) -> bool:
    """A row with a fault is still data, to be reported. Only one with neither labels nor numbers is a remark."""
    positions, labels = block.roles.values.positions, _labels_in(row, block)
    if sum(is_number(row[i]) for i in positions if i < len(row)) >= len(positions) / 2:
        return True
    if not labels:  # a log's row begins with its time
        return row[0][:1].isdigit() or (len(row) == len(block.header) and has_number(row))
    cells = [*filter(None, row)]
    are_all_labels = len(cells) > 2 and all(map(block.hints.is_state, cells[1:]))  # another header
    has_label = any(block.hints.is_state(text) or block.hints.two_labels(text) for text in labels)
    return has_label and not (are_all_labels and block.roles.layout == "matrix")


def _looks_cut(row: Row, block: Block) -> bool:
    """Whether its last number has fewer digits than any that the same cell has had of late."""
    labels = _labels_in(row, block)
    earlier = [each[len(block.header) - 1] for each in block.rows[-1000:] if _labels_in(each, block) == labels]
    return len(row) == len(block.header) and len(earlier) > 2 and len(row[-1]) < min(map(len, earlier))


def _add_row(block: Block, row: FileRow, is_last: bool) -> None:
    grid, hints, width = block.grid, block.hints, len(block.header)
    if is_last and hints.series and grid.is_unended and _looks_cut(row, block):
        return hints.torn(f"{grid.where(row)}: the last line has no end, and its last number is too short")
    if len(row) != width:
        is_heading = not is_last and _labels_in(row, block) == row[:1] == row  # a state, above its rows
        lacks_counts = not is_last and block.roles.layout == "wide" and not any(row[block.roles.values.position :])
        if any(row[width:]) or (len(row) < block.least_width and not (is_heading or lacks_counts)):
            hint = "; is there a comma in a number?" if len(row) > width and grid.delimiter == "," else ""
            report = hints.torn if is_last and len(row) < width else hints.fault
            return report(f"{grid.where(row)}: expected {width} columns, but found {len(row)}{hint}")
        row[:] = padded(row, width)
    for i, length in block.lists.items():
        if len(items_of(row[i])) != length and not is_blank(row[i]):
            return hints.fault(f"{grid.where(row)}: {quoted(row[i])} is not a list of {length} numbers")
    if block.lists or grid.constants:
        row[:] = _widened(row, grid, block.lists, hints)
    block.rows.append(row)
