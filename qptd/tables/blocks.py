"""Finding the tables in a grid: each a header with its rows, among titles, comments and sums."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import chain, islice, zip_longest
from statistics import mode

from qptd.errors import quoted
from qptd.tables.columns import names_a_sum, qubits_in
from qptd.tables.grid import Grid, Hidden, Row
from qptd.tables.hints import Hints
from qptd.tables.labels import is_state
from qptd.tables.numbers import Column, has_number, is_blank, is_number, items_of
from qptd.tables.reshaping import with_header
from qptd.tables.roles import AMOUNTS, BARE, MissingRole, Roles, assign_roles
from qptd.tables.vocabulary import SIDES, SUMS, clipped, heading, plain, quantity_of, unit_named

_PREAMBLE = 200  # rows that may stand above the first header
_DITTO = ("", '"', "〃")  # in a column of labels, each stands for the cell above
_SAMPLE = 60  # rows that show what each column holds


@dataclass(eq=False)
class Block:
    grid: Grid
    header: Row
    roles: Roles
    titles: list[str]
    lists: dict[int, int]  # the length of the lists of drives at each position that has them
    rows: list[Row] = field(default_factory=list)  # as wide as the header, and then `_widened`
    numbers: list[int] = field(default_factory=list)
    sections: dict[int, str] = field(default_factory=dict)  # the title at each row after a repeated header or a remark
    margins: dict[str, tuple[Row, int]] = field(default_factory=dict)  # a matrix's rows of dark counts and the like
    remarks: list[int] = field(default_factory=list)  # the numbers of rows that were passed over
    footer: list[str] = field(default_factory=list)

    def where(self, i: int) -> str:
        return self.grid.where(self.numbers[i])

    def column(self, positions: Sequence[int]) -> Column:
        """Row by row, if there are several."""
        return Column([row[i] for row in self.rows for i in positions], lambda i: self.where(i // len(positions)))

    def filled(self, position: int) -> Column:
        """With the blanks that merged cells leave filled from above."""
        texts = [row[position] for row in self.rows]
        if any(ditto in texts for ditto in _DITTO):
            for i in range(1, len(texts)):
                texts[i] = texts[i - 1] if texts[i] in _DITTO else texts[i]
        return Column(texts, self.where)

    def hidden(self) -> Iterator[bool]:
        return (type(row[i]) is Hidden for row in self.rows for i in self.roles.values.positions)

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
    return next((text for text in reversed(titles) if quantity_of(text) and not _says_more(text)), "")


def _says_more(text: str) -> bool:
    return bool(heading(text).unknown) or any(word.isdigit() for word in heading(text).words)


def find_blocks(grid: Grid, hints: Hints) -> list[Block]:
    """Raises `MissingRole` if there is none."""
    faults = []
    for i in range(min(len(grid.rows), _PREAMBLE)):
        try:
            if found := _header_at(grid, i, range(i), hints):
                return [block for block in _gather(*found, hints) if block.rows]
        except MissingRole as fault:
            if has_number(chain(*grid.rows[i + 1 : i + 2])):  # or it is a title
                faults.append(MissingRole(f"{grid.where(grid.numbers[i])}: {fault}", fault.is_near))
    if headed := with_header(grid, hints):
        return find_blocks(headed, replace(hints, prepare=None, measure=None))
    if faults:
        raise max(faults, key=lambda fault: fault.is_near)
    if any(map(has_number, grid.rows)):
        raise MissingRole(f"no table found: there is no header, so {BARE}")
    if not grid.rows:
        raise MissingRole("no table found: the file is empty", False)
    first = f"{grid.where(grid.numbers[0])} is {quoted(grid.delimiter.join(grid.rows[0]))}"
    raise MissingRole(f"no table found: there are no numbers to be the counts, and {first}", False)


def _header_at(grid: Grid, i: int, above: Sequence[int], hints: Hints) -> tuple[Block, int] | None:
    """The block of which row i is the header, and where its rows begin. `above` are the positions of its titles."""
    header, start, index_name = grid.rows[i], i + 1, ""
    numbers = (cell for cell in header[1:] if is_number(cell) and (hints.is_by_number or not hints.is_state(cell)))
    if sum(map(bool, header)) < 2 or any(numbers):
        return None
    below = [cell for row in grid.rows[start : start + 1] for cell in row if cell]
    if below and any(units := _units_in(grid.rows[start], hints)):
        header = [f"{name} ({unit})" if unit else name for name, unit in zip_longest(header, units[: len(header)])]
        start += 1
    elif len(below) == 1 and heading(below[0]).is_only(*SIDES, "state") and not hints.is_state(below[0]):
        index_name, start = below[0], start + 1
    rows = _sample(_data_rows(grid, start), header)
    if not any(map(has_number, rows)):
        return None
    if _lacks_corner(header, rows, hints):
        header = ["", *header]
    elif all(map(is_number, header)):
        return None
    hints.laid_out.add(sum(max(len(header) - len(row), 0) for row in rows))
    rows = [[*row[: len(header)], *[""] * (len(header) - len(row))] for row in rows]
    titles, lists = [grid.rows[k] for k in above[-_PREAMBLE:]], _lists_of_drives(header, rows, hints)
    headings = [*header, *grid.constants, *(f"{header[i]} {k}" for i in lists for k in range(lists[i]))]
    rows = [_widened(row, grid, lists, hints) for row in rows]
    roles = assign_roles(headings, rows, [*grid.footer, *titles], index_name, hints)
    block = Block(grid, header, roles, [grid.name, *map(_text, titles)], lists)
    # A title is not worth a word, but a row that looks like one of the table's is.
    lookalikes = (k for k in above if len(grid.rows[k]) == len(header) and all(grid.rows[k]) and k not in grid.comments)
    block.remarks = [grid.numbers[k] for k in lookalikes if grid.delimiter != " " and is_number(grid.rows[k][-1])]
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
    return is_matrix or [row[0] for row in rows[:3]] in (["0", "1", "2"], ["1", "2", "3"])


def _sample(rows: Iterator[Row], header: Row) -> list[Row]:
    """The first rows, and for each column that is blank in them the row in which it begins."""
    sample = [*islice(rows, _SAMPLE)]
    blank = {i for i, name in enumerate(header) if name}
    for count, row in enumerate(chain(sample[:], rows)):
        if begun := {i for i, cell in enumerate(row) if i in blank and not is_blank(cell)}:
            sample += [row] * (count >= _SAMPLE)
        if not (blank := blank - begun if begun else blank):
            break
    return sample


def _data_rows(grid: Grid, start: int) -> Iterator[Row]:
    """Those with a number, a time or a state, up to what may be the next header."""
    begun, latest = False, start
    for i in range(start, len(grid.rows)):
        row = grid.rows[i]
        if i > latest + _PREAMBLE:
            return
        if i in grid.comments or (begun and _begins_as_sum(row) and not _begins_as_sum(grid.rows[start])):
            continue
        latest = i if row[0][:1].isdigit() or has_number(row) else latest
        if sum(map(bool, row)) == 1:
            yield from [row] * is_state(row[0])  # a state above its rows
        elif row[0][:1].isdigit() or has_number(row):
            begun = True
            yield row
        elif begun and sum(map(bool, row)) > 3:
            return


def _lists_of_drives(header: Row, rows: Sequence[Row], hints: Hints) -> dict[int, int]:
    named = {name.casefold() for side in ("before", "after") for name in hints.columns.get(side, "").split(",")}
    drives = (i for i, name in enumerate(header) if name and (name.casefold() in named or heading(name).rank("drive")))
    lengths = {i: mode([len(items_of(row[i])) for row in rows if not is_blank(row[i])] or [0]) for i in drives}
    return {i: length for i, length in lengths.items() if length and hints.series}


def _widened(row: Row, grid: Grid, lists: dict[int, int], hints: Hints) -> Row:
    """With further cells for the grid's constants, and for the items of lists."""
    hints.laid_out.add(len(grid.constants) + sum(lists.values()))
    items = (item for i, length in lists.items() for item in (items_of(row[i]) + [""] * length)[:length])
    return [*row, *grid.constants.values(), *items]


def _gather(block: Block, start: int, hints: Hints) -> Iterator[Block]:
    """Deal the rows out to this block and to any that follow."""
    grid, i = block.grid, start
    between: list[int] = []  # the positions of titles, comments and remarks since the last row of data
    is_headed = False  # whether the block's own header has been repeated since then
    numbered = 0  # the position of the next row with a number, once that has been looked for
    while i < len(grid.rows):
        row, last = grid.rows[i], block.roles.values.positions[-1]
        is_usual = len(row) == len(block.header) and row[last][-1:].isdigit() and row[last] != block.header[last]
        if not is_usual and i not in grid.comments:
            hints.laid_out.add(max(len(block.header) - len(row), 0))
        if _is_sum(row, block, hints):
            pass
        elif not is_usual and _words(row) == block.words:
            titles = [_text(grid.rows[k]) for k in between[-_PREAMBLE:]]
            if titles and _caption(titles) != block.caption:  # the same layout now holds something else
                yield block
                block = Block(grid, block.header, block.roles, titles, block.lists)
            is_headed = True
        elif i in grid.comments:
            between.append(i)
        elif role := _margin(row, block, hints):
            block.margins[role] = row, grid.numbers[i]
        elif is_usual or _is_data(row, block, hints):
            if between or is_headed:
                _begin_section(block, between, is_headed)
                between, is_headed = [], False
            _add_row(block, row, grid.numbers[i], i + 1 == len(grid.rows), hints)
        else:
            numbered = numbered if numbered > i else _next_with_number(grid, i + 1)
            is_near = numbered <= i + 1 + _PREAMBLE and numbered < len(grid.rows)
            with suppress(MissingRole):
                if is_near and (found := _header_at(grid, i, between, hints)):
                    yield block
                    (block, i), between = found, []
                    continue
            between.append(i)
        i += 1
    block.remarks += [grid.numbers[k] for k in between if k not in grid.comments]
    block.footer = [_text(grid.rows[k]) for k in between]
    yield block


def _next_with_number(grid: Grid, start: int) -> int:
    """The position of that row, or the end of the grid."""
    return next((i for i in range(start, len(grid.rows)) if has_number(grid.rows[i])), len(grid.rows))


def _begin_section(block: Block, between: Sequence[int], is_headed: bool) -> None:
    grid = block.grid
    if block.rows:
        block.sections[len(block.rows)] = _text(grid.rows[between[-1]]) if between else ""
    if not is_headed:  # else they are titles
        block.remarks += [grid.numbers[k] for k in between if k not in grid.comments]


def _words(row: Row) -> list[str]:
    return [plain(cell).lower() for cell in row if cell]


def _labels_in(row: Row, block: Block) -> list[str]:
    return [row[each.position] for each in block.roles.labels if each.position < len(row)]


def _begins_as_sum(row: Row) -> bool:
    first = next(filter(None, row))
    return len(first) > 2 and first.partition(" ")[0].lower().rstrip(":") in SUMS


def _is_sum(row: Row, block: Block, hints: Hints) -> bool:
    """A run may be called "all", but then its rows have all their labels. And ALL is a state of three qubits."""
    if not (_begins_as_sum(row) and has_number(row)):
        return False
    labels = _labels_in(row, block)
    qubits = max((qubits_in(text, hints) for each in block.roles.of(*SIDES) for text in each.sample[:1]), default=0)
    if words := [text for text in labels if text.lower() in SUMS]:
        return any(names_a_sum(text, qubits) for text in words)
    return not labels or not all(map(hints.is_state, labels))


def _margin(row: Row, block: Block, hints: Hints) -> str | None:
    if block.roles.layout != "matrix" or not (labels := _labels_in(row, block)) or hints.is_state(labels[0]):
        return None
    role = {"time": "duration"}.get(role := quantity_of(labels[0]) or "", role)
    numbers = (i < len(row) and is_number(row[i]) for i in block.roles.values.positions)
    return role if role in AMOUNTS and all(numbers) else None


def _is_data(row: Row, block: Block, hints: Hints) -> bool:
    """A row with a fault is still data, to be reported. Only one with neither labels nor numbers is a remark."""
    positions, labels = block.roles.values.positions, _labels_in(row, block)
    if sum(is_number(row[i]) for i in positions if i < len(row)) >= len(positions) / 2:
        return True
    if not labels:  # a log's row begins with its time
        return row[0][:1].isdigit() or (len(row) == len(block.header) and has_number(row))
    cells = [cell for cell in row if cell]
    are_all_labels = len(cells) > 2 and all(map(hints.is_state, cells[1:]))  # another header
    has_label = any(hints.is_state(text) or hints.two_labels(text) for text in labels)
    return has_label and not (are_all_labels and block.roles.layout == "matrix")


def _looks_cut(row: Row, block: Block) -> bool:
    """Whether its last number has fewer digits than any that the same cell has had of late."""
    labels = _labels_in(row, block)
    earlier = [each[len(block.header) - 1] for each in block.rows[-1000:] if _labels_in(each, block) == labels]
    return len(row) == len(block.header) and len(earlier) > 2 and len(row[-1]) < min(map(len, earlier))


def _add_row(block: Block, row: Row, number: int, is_last: bool, hints: Hints) -> None:
    width = len(block.header)
    if is_last and hints.series and block.grid.is_unended and _looks_cut(row, block):
        return hints.torn(f"{block.grid.where(number)}: the last line has no end, and its last number is too short")
    if len(row) != width:
        is_heading = not is_last and _labels_in(row, block) == row[:1] == row  # a state, above its rows
        if any(row[width:]) or (len(row) < block.least_width and not is_heading):
            hint = "; is there a comma in a number?" if len(row) > width and block.grid.delimiter == "," else ""
            report = hints.torn if is_last and len(row) < width else hints.fault
            return report(f"{block.grid.where(number)}: expected {width} columns, but found {len(row)}{hint}")
        row = [*row[:width], *[""] * (width - len(row))]
    for i, length in block.lists.items():
        if len(items_of(row[i])) != length and not is_blank(row[i]):
            return hints.fault(f"{block.grid.where(number)}: {quoted(row[i])} is not a list of {length} numbers")
    block.rows.append(_widened(row, block.grid, block.lists, hints) if block.lists or block.grid.constants else row)
    block.numbers.append(number)
