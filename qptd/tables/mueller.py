"""Mueller matrices, as the Stokes vectors into which they turn four inputs."""

import re
from dataclasses import replace

import numpy as np

from qptd.errors import InputError
from qptd.tables.columns import STOKES
from qptd.tables.grid import Grid, Row, grid_of
from qptd.tables.hints import Hints
from qptd.tables.numbers import Column, decimal_mark, is_number, read_numbers
from qptd.tables.polarimetry import SLACK
from qptd.tables.reshaping import FEW, bare_rows
from qptd.tables.vocabulary import plain

# Four inputs hold all of a Mueller matrix, and more would only seem to confirm it. A tetrahedron favours no axis.
_TETRAHEDRON = np.column_stack([np.ones(4), np.array([[1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]]) / 3**0.5])
_ELEMENT = re.compile(r"(?i)_*m(_*\d){2}_*")
_HEADER = [*(f"{name} in" for name in STOKES), *(f"{name} out (au)" for name in STOKES)]

Matrices = list[tuple[int, Row, Row]]  # for each, where it is, its 16 elements, and the other cells of its row


def from_mueller_matrices(grid: Grid, hints: Hints) -> Grid | None:
    """None if the grid holds something else."""
    if hints.prepare and not hints.mueller:
        return None
    others, matrices = _one_in_each_row(grid, hints)
    is_certain = hints.mueller or bool(matrices)
    if not matrices and len(grid.rows) <= FEW:
        words = [plain(cell).lower() for row in grid.rows for cell in row if cell and not is_number(cell)]
        is_certain |= words.count("s3") == 2 or bool(re.search("(?i)mu?e?ller|müller", " ".join([grid.name, *words])))
        if is_certain or not any(word.upper() in STOKES or hints.is_state(word) for word in words):
            matrices = _as_squares(grid, hints.mueller)
    if not matrices:
        return None
    column = Column([cell for _, cells, _ in matrices for cell in cells], lambda i: grid.where(matrices[i // 16][0]))
    if not (is_certain or all(map(is_number, column.texts))):
        return None
    values = read_numbers(column, hints.decimal or decimal_mark([column], grid.delimiter), None, hints.fault)[0]
    # Unlike counts, it may be well below zero. And no element is larger than the first.
    if not (is_certain or (values.min() < -0.1 * values[0] and abs(values).max() <= SLACK * values[0])):
        return None
    outputs = _TETRAHEDRON @ values.reshape(-1, 4, 4).swapaxes(1, 1 if hints.transpose else 2)  # S_out = M S_in
    rows = [
        [*sent, *map(type(cells[0]), received), *rest]  # as text, which stays `Hidden`
        for (_, cells, rest), four in zip(matrices, outputs.tolist(), strict=True)
        for sent, received in zip(_TETRAHEDRON.tolist(), four, strict=True)
    ]
    numbers = [0, *(number for number, _, _ in matrices for _ in _TETRAHEDRON)]
    return replace(grid_of([[*_HEADER, *others], *rows], grid.noun, grid.name), numbers=numbers, layout="mueller")


def _one_in_each_row(grid: Grid, hints: Hints) -> tuple[Row, Matrices]:
    """Under the headings m00 to m33, or M11 to M44. Also the other headings, such as a log's time."""
    for top, header in enumerate(grid.rows[:FEW]):
        names = {cell.lower().replace("_", ""): i for i, cell in enumerate(header) if _ELEMENT.fullmatch(cell)}
        if len(names) == 16:
            elements = [names[name] for name in sorted(names)]
            rest = [i for i in range(len(header)) if i not in elements]
            hints.laid_out.add(sum(max(len(header) - len(row), 0) for row in grid.rows[top + 1 :]))
            below = (i for i in range(top + 1, len(grid.rows)) if i not in grid.comments and grid.rows[i] != header)
            rows = ((grid.numbers[i], [*grid.rows[i], *[""] * len(header)]) for i in below)
            matrices = [(number, [row[i] for i in elements], [row[i] for i in rest]) for number, row in rows]
            return [header[i] for i in rest], matrices
    return [], []


def _as_squares(grid: Grid, is_stated: bool) -> Matrices:
    rows = [(number, row) for number, row in bare_rows(grid, 4) if len(row) > 3]
    widths, cells = {len(row) for _, row in rows}, [(number, cell) for number, row in rows for cell in row]
    if widths in ({4}, {16}) and not len(cells) % 16:
        return [(cells[k][0], [cell for _, cell in cells[k : k + 16]], []) for k in range(0, len(cells), 16)]
    if is_stated and len(rows) > 1:
        raise InputError(f"a Mueller matrix is 4 rows of 4 numbers, not {len(rows)} of {max(widths)}")
    return []
