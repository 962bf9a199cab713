"""Grids that must be rearranged, or given a header, before their tables can be found."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise, zip_longest

from qptd.tables.columns import STOKES
from qptd.tables.grid import Grid, Row
from qptd.tables.hints import Hints
from qptd.tables.numbers import has_number, is_number
from qptd.tables.roles import MissingRole
from qptd.tables.vocabulary import heading, plain

FEW = 400  # rows. A longer grid was not laid out by hand, as those here are.


def side_by_side(grid: Grid, hints: Hints) -> list[Grid]:
    """Its parts, if empty columns stand between tables that have the same header."""
    if len(grid.rows) > FEW:
        return [grid]
    filled = {i for row in grid.rows for i, cell in enumerate(row) if cell}
    starts = sorted(i for i in filled if i - 1 not in filled)
    if len(starts) < 2:
        return [grid]
    hints.laid_out.add(len(starts) * len(grid.rows))
    parts = [[row[start:end] for row in grid.rows] for start, end in pairwise([*starts, None])]
    # The corner may differ.
    headers = [{(*filter(None, row[1:]),) for row in part if not has_number(row)} for part in parts]
    if not any(len(header) > 1 for header in set.intersection(*headers)):
        return [grid]
    return [_with_rows(grid, part) for part in parts]


def _with_rows(grid: Grid, rows: Sequence[Row]) -> Grid:
    kept = [i for i, row in enumerate(rows) if any(row)]
    comments = {k for k, i in enumerate(kept) if i in grid.comments}
    return replace(grid, rows=[rows[i] for i in kept], numbers=[grid.numbers[i] for i in kept], comments=comments)


def with_stokes_across(grid: Grid, hints: Hints) -> Grid:
    """A grid in which each Stokes vector is a column, turned so that it is a row."""
    firsts = [plain(row[0]).upper() for row in grid.rows] if len(grid.rows) < FEW and not hints.names else []
    places = [i for i, first in enumerate(firsts) if first in STOKES]
    if [firsts[i] for i in places] not in ([*STOKES], [*STOKES[1:]]) or not places[0]:
        return grid
    rows = [grid.rows[i] for i in places]
    labels = grid.rows[places[0] - 1][1 - len(rows[0]) :]
    turned = [list(column) for column in zip_longest(["input", *labels], *rows, fillvalue="")]
    return _with_rows(replace(grid, numbers=range(1, len(turned) + 1), noun="column", comments=set()), turned)


def with_header(grid: Grid, hints: Hints) -> Grid | None:
    """A grid without a header, with the one that the user's labels or its first row imply."""
    filled = _filled(grid)
    if filled and (hints.prepare or hints.measure) and not hints.is_by_number:
        down, across = (hints.measure, hints.prepare) if hints.transpose else (hints.prepare, hints.measure)
        # The labels of one side may be in the file.
        down = down or [row[0] for _, row in filled]
        across = across or [cell for row in grid.rows[: filled[0][0]][-1:] for cell in row if cell]
        if not (across and ((hints.prepare and hints.measure) or not has_number(down))):
            raise MissingRole("a bare matrix needs both --prepare and --measure")
        return _labelled(grid, down, across, hints)
    start, row = next(((i, row) for i, row in filled if len(row) > 1), (0, []))
    # What stands above, if it is as wide, may be a header that says something else.
    if any(len(above) == len(row) for above in grid.rows[:start]):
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
    comments = {i - start + 1 for i in grid.comments if i > start}
    return replace(grid, rows=[header, *grid.rows[start:]], numbers=[0, *grid.numbers[start:]], comments=comments)


def _filled(grid: Grid) -> list[tuple[int, Row]]:
    return [(i, row) for i, row in enumerate(grid.rows) if i not in grid.comments and has_number(row)]


def bare_rows(grid: Grid, width: int) -> list[tuple[int, Row]]:
    """The rows of numbers with their places, less what numbers the rows and the columns, as pandas does."""
    rows, indices = [], [[str(k + first) for k in range(width)] for first in (0, 1)]
    for i, row in _filled(grid):
        row = row[: max(width, *(k + 1 for k, cell in enumerate(row) if cell))]
        row = row[1:] if len(row) == width + 1 else row
        is_index = row in indices
        if sum(map(is_number, row)) > sum(map(bool, row)) / 2 and not is_index:
            rows.append((grid.numbers[i], row))
    return rows


def _labelled(grid: Grid, down: Sequence[str], across: Sequence[str], hints: Hints) -> Grid:
    rows = bare_rows(grid, len(across))
    shape = f"{len(rows)} rows of {len(rows[0][1]) if rows else 0}"
    flat = [(number, cell) for number, row in rows for cell in row]
    if rows and all(
        len(row) in (1, len(down) * len(across)) for _, row in rows
    ):  # a table in one column, or in each row
        order = ("state", "projector")[:: -1 if hints.transpose else 1]
        hints.note(f"the list was taken {order[0]} by {order[0]}; --transpose takes it {order[1]} by {order[1]}")
        rows = [(flat[k][0], [cell for _, cell in flat[k : k + len(across)]]) for k in range(0, len(flat), len(across))]
    if not rows or len(rows) % len(down) or any(len(row) != len(across) for _, row in rows):
        raise MissingRole(
            f"the labels are for {len(down)} rows of {len(across)} numbers, but there are {shape}; see --transpose"
        )
    body = [[down[k % len(down)], *row] for k, (_, row) in enumerate(rows)]
    titles = [row for row in grid.rows[: _filled(grid)[0][0]] if not heading(" ".join(row)).sides]
    numbers = [*[0] * (len(titles) + 1), *(number for number, _ in rows)]
    return replace(grid, rows=[*titles, ["", *across], *body], numbers=numbers, comments=set(range(len(titles))))
