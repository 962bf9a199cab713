"""Grids that must be rearranged, or given a header, before their tables can be found."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain, cycle, pairwise, takewhile, zip_longest

from qptd.tables.grid import FileRow, Grid, Row, grid_of
from qptd.tables.hints import Hints
from qptd.tables.numbers import counts_up, has_number, is_number
from qptd.tables.roles import MissingRole
from qptd.tables.vocabulary import STOKES, heading, plain

FEW = 400  # rows. A longer grid was not laid out by hand, as those here are.


def side_by_side(grid: Grid, hints: Hints) -> list[Grid]:
    """Its parts, if empty columns stand between tables that have the same header."""
    filled = {i for row in grid.rows for i, cell in enumerate(row) if cell} if len(grid.rows) <= FEW else ()
    starts = sorted(i for i in filled if i - 1 not in filled)
    if len(starts) < 2:
        return [grid]
    hints.laid_out.add(len(starts) * len(grid.rows))
    spans = pairwise([*starts, None])
    parts = [[FileRow(row[start:end], row.number, row.is_comment) for row in grid.rows] for start, end in spans]
    # The corner may differ.
    headers = [{(*filter(None, row[1:]),) for row in part if not has_number(row)} for part in parts]
    if not any(len(header) > 1 for header in set.intersection(*headers)):
        return [grid]
    return [replace(grid, rows=[*filter(any, part)]) for part in parts]


def with_stokes_across(grid: Grid, hints: Hints) -> Grid:
    """A grid in which each Stokes vector is a column, turned so that it is a row."""
    firsts = [plain(row[0]).upper() for row in grid.rows] if len(grid.rows) < FEW and not hints.names else []
    places = [i for i, first in enumerate(firsts) if first in STOKES]
    if [firsts[i] for i in places] not in ([*STOKES], [*STOKES[1:]]) or not places[0]:
        return grid
    rows = [grid.rows[i] for i in places]
    labels = grid.rows[places[0] - 1][1 - len(rows[0]) :]
    turned = grid_of(zip_longest(["input", *labels], *rows), "column")
    return replace(grid, rows=turned.rows, noun=turned.noun)


def with_header(grid: Grid, hints: Hints) -> Grid | None:
    """A grid without a header, with the one that the user's labels or its first row imply."""
    filled = [*filter(_has_data, grid.rows)]
    if filled and (hints.prepare or hints.measure) and not hints.is_by_number:
        down, across = (hints.measure, hints.prepare) if hints.transpose else (hints.prepare, hints.measure)
        # The labels of one side may be in the file.
        down = down or [row[0] for row in filled]
        across = across or [*filter(None, chain(*_titles(grid)[-1:]))]
        if not (across and ((hints.prepare and hints.measure) or not has_number(down))):
            raise MissingRole("a bare matrix needs both --prepare and --measure")
        return _labelled(grid, down, across, hints)
    start, row = next(((i, row) for i, row in enumerate(grid.rows) if _has_data(row) and len(row) > 1), (0, Row()))
    # What stands above, if it is as wide, may be a header that says something else.
    if not row or any(len(above) == len(row) and any(above[1:]) for above in grid.rows[:start]):
        return None
    if hints.is_by_number:
        header = [f"column {i + 1}" for i in range(len(row))]
    elif all(map(is_number, row)):
        return None
    elif len(row) in (3, 4) and all(map(hints.is_state, row[:2])) and all(map(is_number, row[2:])):
        header = ["prepare", "measure", "counts", "trials"][: len(row)]
    elif len(row) == 2 and hints.two_labels(row[0]):
        header = ["setting", "counts"]
    else:
        return None
    return replace(grid, rows=[FileRow(header), *grid.rows[start:]])


def _has_data(row: FileRow) -> bool:
    return not row.is_comment and has_number(row)


def _titles(grid: Grid) -> list[FileRow]:
    return [*takewhile(lambda row: not _has_data(row), grid.rows)]


def bare_rows(grid: Grid, width: int) -> Iterator[FileRow]:
    """The rows of numbers, less what numbers the rows and the columns, as pandas does."""
    for row in filter(_has_data, grid.rows):
        cells = row[: max(width, *(k + 1 for k, cell in enumerate(row) if cell))]
        cells = cells[1:] if len(cells) == width + 1 else cells
        if sum(map(is_number, cells)) > sum(map(bool, cells)) / 2 and not counts_up(cells, width):
            yield FileRow(cells, row.number)


def rewrapped(rows: Sequence[FileRow], width: int) -> list[FileRow]:
    """The same cells, in rows of another width."""
    cells, numbers = [*chain(*rows)], [row.number for row in rows for _ in row]
    return [FileRow(cells[k : k + width], numbers[k]) for k in range(0, len(cells), width)]


def _labelled(grid: Grid, down: Sequence[str], across: Sequence[str], hints: Hints) -> Grid:
    rows = [*bare_rows(grid, len(across))]
    shape = f"{len(rows)} rows of {len(rows[0]) if rows else 0}"
    if rows and {*map(len, rows)} <= {1, len(down) * len(across)}:  # a table in one column, or in each row
        first, second = ("state", "projector")[:: -1 if hints.transpose else 1]
        hints.note(f"the list was taken {first} by {first}; --transpose takes it {second} by {second}")
        rows = rewrapped(rows, len(across))
    if len(rows) % len(down) or {*map(len, rows)} != {len(across)}:
        wanted = f"{len(down)} rows of {len(across)} numbers"
        raise MissingRole(f"the labels are for {wanted}, but there are {shape}; see --transpose")
    body = (FileRow([label, *row], row.number) for label, row in zip(cycle(down), rows))
    titles = (FileRow(row, is_comment=True) for row in _titles(grid) if not heading(" ".join(row)).sides)
    return replace(grid, rows=[*titles, FileRow(["", *across]), *body])
