"""Stokes vectors and Mueller matrices, as the readings of six analysers. `channel/mueller.py` has the convention."""

import re
from operator import itemgetter
from typing import Any

import numpy as np

from qptd.arrays import Real
from qptd.channel.states import PAULI
from qptd.errors import InputError
from qptd.tables.grid import FileRow, Grid, Row, padded
from qptd.tables.hints import Hints
from qptd.tables.numbers import Column, decimal_mark, is_number, read_numbers
from qptd.tables.reshaping import FEW, bare_rows, rewrapped
from qptd.tables.vocabulary import STOKES, heading, plain

ANALYSERS = list("HVDARL")
_AXES = np.kron(np.eye(3), [[1], [-1]])  # their (S1, S2, S3)
_SLACK = 1.05  # by which a polarimeter's degree of polarisation may pass 1
_WILDEST = 1.3  # and by which one noisy vector among many may: 5 σ, if each component is good to 6%
# Four inputs hold all of a Mueller matrix, and more would only seem to confirm it. A tetrahedron favours no axis.
_TETRAHEDRON = np.column_stack([np.ones(4), np.array([[1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]]) / 3**0.5])
_ELEMENT = re.compile(r"(?i)_*m(_*\d){2}_*")
_HEADER = [*(f"{name} in" for name in STOKES), *(f"{name} out (au)" for name in STOKES)]


def readings_of(stokes: Real, headings: Row, dop: Real | None, hints: Hints) -> tuple[Real, str]:
    """[rows, 6] from stokes[rows, 3 or 4], and how S1 to S3 were scaled. An analyser along a reads (S0 + a·S)/2."""
    power, vector, scale = stokes[:, 0] if stokes.shape[1] == 4 else np.ones(len(stokes)), stokes[:, -3:], ""
    length = np.linalg.norm(vector, axis=1)
    known = np.isfinite(length) & np.isfinite(power)
    if known.any() and _is_normalised(length[known], power[known], headings, hints):
        scale = "S1 to S3 are shares of S0"
        if dop is not None and abs(length[known] - 1).max() < _SLACK - 1:
            in_percent = (dop > 2).any()
            vector, scale = vector * dop[:, None] / (100 if in_percent else 1), "S1 to S3 are only a direction"
        vector = vector * power[:, None]
    with np.errstate(invalid="ignore"):  # what is infinite is refused later, with its place
        return (power[:, None] + vector @ _AXES.T) / 2, scale


def _is_normalised(length: Real, power: Real, headings: Row, hints: Hints) -> bool:
    """A polarimeter often gives the power beside a vector that it has divided by the power."""
    could_be = _are_within_one(length)
    if len(headings) == 3 and not could_be:
        raise InputError(f"the Stokes vectors are up to {length.max():.3g} long, so they need a column S0")
    is_marked = len(headings) == 3 or bool(re.search(r"(?i)norm|/ ?s_?0", headings[-1]))
    if not could_be or (not is_marked and (hints.unit or heading(headings[-1]).unit)):
        return False
    is_marked = is_marked or ("S" in headings[0] and bool(re.search("s_?3", headings[-1])))
    if is_marked or not _are_within_one(length / power.clip(1e-100)):
        return True
    if length.max() < 0.5 or power.max() <= _SLACK**2:  # a weak beam, or no difference to speak of
        return False
    guess = bool(np.median(length / power) < 2 / 3)  # few channels depolarise that much
    hints.note(
        "S1 to S3 were taken as shares of S0; if they have its unit, give that with --unit"
        if guess
        else "S1 to S3 were taken to have the unit of S0; if they are shares of it, say --column stokes=S1,S2,S3"
    )
    return guess


def _are_within_one(lengths: Real) -> bool:
    return bool(np.median(lengths) <= _SLACK**2 and lengths.max() <= _WILDEST)


def states_of(stokes: Real) -> list[tuple[str, Any]]:
    """Of inputs[rows, 3 or 4]. The longest shows their noise, and those within that of the length 1 are pure."""
    vectors = stokes[:, -3:] / (stokes[:, :1] if stokes.shape[1] == 4 else 1.0)
    if not _are_within_one(lengths := np.linalg.norm(vectors, axis=1, keepdims=True)):
        raise InputError(f"the input ({', '.join(f'{x:g}' for x in stokes[lengths.argmax()])}) is not a Stokes vector")
    return [*map(_state, vectors / np.where(lengths > 2 - lengths.max(), lengths, 1.0))]


def _state(vector: Real) -> tuple[str, Any]:
    """Its name and its density matrix, ρ = (I + s·σ)/2."""
    if np.abs(_AXES[nearest := int((_AXES @ vector).argmax())] - vector).max() < 1e-3:
        return ANALYSERS[nearest], ANALYSERS[nearest]
    name = f"({', '.join(f'{x:.3f}' for x in vector.round(3) + 0)})"
    return name, (PAULI["I"] + sum(x * PAULI[axis] for x, axis in zip(vector, "ZXY", strict=True))) / 2


def from_mueller_matrices(grid: Grid, hints: Hints) -> Grid | None:
    """As the Stokes vectors into which they turn four inputs. None if the grid holds something else."""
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
    column = Column([cell for row in matrices for cell in row[:16]], lambda i: grid.where(matrices[i // 16]))
    if not (is_certain or all(map(is_number, column.texts))):
        return None
    values = read_numbers(column, hints.decimal or decimal_mark([column], grid.delimiter), None, hints.fault)[0]
    # Unlike counts, it may be well below zero. And no element is larger than the first.
    if not (is_certain or (values.min() < -0.1 * values[0] and abs(values).max() <= _SLACK * values[0])):
        return None
    outputs = _TETRAHEDRON @ values.reshape(-1, 4, 4).swapaxes(1, 1 if hints.transpose else 2)  # S_out = M S_in
    rows = [
        FileRow([*map(str, sent), *map(type(row[0]), received), *row[16:]], row.number)  # what was `Hidden` stays so
        for row, four in zip(matrices, outputs.tolist(), strict=True)
        for sent, received in zip(_TETRAHEDRON.tolist(), four, strict=True)
    ]
    return Grid([FileRow([*_HEADER, *others]), *rows], grid.noun, grid.name, layout="mueller")


def _one_in_each_row(grid: Grid, hints: Hints) -> tuple[Row, list[FileRow]]:
    """Under the headings m00 to m33, or M11 to M44. Other columns, such as a log's time, come after the elements."""
    for top, header in enumerate(grid.rows[:FEW]):
        names = {cell.lower().replace("_", ""): i for i, cell in enumerate(header) if _ELEMENT.fullmatch(cell)}
        if len(names) == 16:
            order = [*map(names.get, sorted(names)), *(i for i in range(len(header)) if i not in names.values())]
            rows = [row for row in grid.rows[top + 1 :] if not row.is_comment and row != header]
            hints.laid_out.add(sum(max(len(header) - len(row), 0) for row in rows))
            pick = itemgetter(*order)
            return [*pick(header)[16:]], [FileRow(pick(padded(row, len(header))), row.number) for row in rows]
    return [], []


def _as_squares(grid: Grid, is_stated: bool) -> list[FileRow]:
    rows = [row for row in bare_rows(grid, 4) if len(row) > 3]
    if (widths := {*map(len, rows)}) in ({4}, {16}) and not sum(map(len, rows)) % 16:
        return rewrapped(rows, 16)
    if is_stated and len(rows) > 1:
        raise InputError(f"a Mueller matrix is 4 rows of 4 numbers, not {len(rows)} of {max(widths)}")
    return []
