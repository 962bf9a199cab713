"""Stokes vectors and Mueller matrices, as the readings of six analysers. `channel/mueller.py` has the convention."""

import re
from collections.abc import Callable
from dataclasses import replace
from itertools import zip_longest
from typing import Any

import numpy as np

from qptd.arrays import Real
from qptd.channel.states import PAULI
from qptd.errors import InputError
from qptd.tables.columns import STOKES
from qptd.tables.grid import Grid, Row, grid_of
from qptd.tables.hints import Hints
from qptd.tables.labels import is_state
from qptd.tables.numbers import Column, decimal_mark, is_number, read_numbers
from qptd.tables.vocabulary import heading, plain

ANALYSERS = list("HVDARL")
_AXES = np.kron(np.eye(3), [[1], [-1]])  # their (S1, S2, S3)
# Four inputs hold all of a Mueller matrix, and more would only seem to confirm it. A tetrahedron favours no axis.
_TETRAHEDRON = np.column_stack([np.ones(4), np.array([[1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]]) / 3**0.5])
_SLACK = 1.05  # by which a polarimeter's degree of polarisation may pass 1
_FEW = 400  # rows. A longer grid is neither a Mueller matrix nor Stokes vectors that stand upright.


def readings_of(
    stokes: Real, headings: Row, dop: Real | None, hints: Hints, note: Callable[[str], None]
) -> tuple[Real, str]:
    """[rows, 6] from stokes[rows, 3 or 4], and how S1 to S3 were scaled. An analyser along a reads (S0 + a·S)/2."""
    power, vector, scale = stokes[:, 0] if stokes.shape[1] == 4 else np.ones(len(stokes)), stokes[:, -3:], ""
    length = np.linalg.norm(vector, axis=1)
    known = np.isfinite(length) & np.isfinite(power)
    if known.any() and _is_normalised(length[known], power[known], headings, hints, note):
        scale = "S1 to S3 are shares of S0"
        if dop is not None and abs(length[known] - 1).max() < _SLACK - 1:
            in_percent = (dop > 2).any()
            vector, scale = vector * dop[:, None] / (100 if in_percent else 1), "S1 to S3 are only a direction"
        vector = vector * power[:, None]
    with np.errstate(invalid="ignore"):  # what is infinite is refused later, with its place
        return (power[:, None] + vector @ _AXES.T) / 2, scale


def _is_normalised(length: Real, power: Real, headings: Row, hints: Hints, note: Callable[[str], None]) -> bool:
    """A polarimeter often gives the power beside a vector that it has divided by the power."""
    could_be = length.max() <= _SLACK**2
    if len(headings) == 3 and not could_be:
        raise InputError(f"the Stokes vectors are up to {length.max():.3g} long, so they need a column S0")
    if not could_be or (
        len(headings) == 4 and (hints.unit or heading(headings[-1]).unit) and "norm" not in headings[-1].lower()
    ):
        return False
    is_marked = (
        len(headings) == 3 or "norm" in headings[-1].lower() or ("S" in headings[0] and re.search("s_?3", headings[-1]))
    )
    if is_marked or (length > _SLACK**2 * power).any():
        return True
    if length.max() < 0.5 or power.max() <= _SLACK**2:  # a weak beam, or no difference to speak of
        return False
    guess = bool(np.median(length / power) < 2 / 3)  # few channels depolarise that much
    note(
        "S1 to S3 were taken as shares of S0; if they have its unit, give that with --unit"
        if guess
        else "S1 to S3 were taken to have the unit of S0; if they are shares of it, say --column stokes=S1,S2,S3"
    )
    return guess


def state_of(stokes: Real) -> tuple[str, Any]:
    """The name and the density matrix of an input, ρ = (I + s·σ)/2."""
    vector = stokes[-3:] / (stokes[0] if len(stokes) == 4 else 1.0)
    if not np.linalg.norm(vector) <= _SLACK:
        raise InputError(f"the input ({', '.join(f'{x:g}' for x in stokes)}) is not a Stokes vector")
    vector = vector / max(1.0, float(np.linalg.norm(vector)))
    if np.abs(_AXES[nearest := int((_AXES @ vector).argmax())] - vector).max() < 1e-3:
        return ANALYSERS[nearest], ANALYSERS[nearest]
    name = f"({', '.join(f'{x:.3f}' for x in vector.round(3) + 0)})"
    return name, (PAULI["I"] + sum(x * PAULI[axis] for x, axis in zip(vector, "ZXY", strict=True))) / 2


def with_stokes_across(grid: Grid, hints: Hints) -> Grid:
    """A grid in which each Stokes vector is a column, turned so that it is a row."""
    firsts = [plain(row[0]).upper() for row in grid.rows] if len(grid.rows) < _FEW and not hints.names else []
    places = [i for i, first in enumerate(firsts) if first in STOKES]
    if [firsts[i] for i in places] not in ([*STOKES], [*STOKES[1:]]) or not places[0]:
        return grid
    rows = [grid.rows[i] for i in places]
    labels = grid.rows[places[0] - 1][1 - len(rows[0]) :]
    turned = [list(column) for column in zip_longest(["input", *labels], *rows, fillvalue="")]
    return replace(grid, rows=turned, numbers=range(1, len(turned) + 1), noun="column", comments=set())


def from_mueller_matrix(grid: Grid, hints: Hints) -> Grid | None:
    """If the grid holds Mueller matrices, the Stokes vectors into which they turn four inputs."""
    if len(grid.rows) > _FEW or (hints.prepare and not hints.mueller):
        return None
    elements = next((found for row in grid.rows if len(found := _elements(row)) == 16), None)
    rows = {}  # the numbers of each row that has enough, by its number
    for i, row in enumerate(grid.rows):
        numbers = [
            cell for cell in ([row[k] for k in elements if k < len(row)] if elements else row) if is_number(cell)
        ]
        if len(numbers) > 3 and i not in grid.comments:
            rows[grid.numbers[i]] = numbers
    widths, texts = {len(row) for row in rows.values()}, [cell for row in rows.values() for cell in row]
    if widths not in ({4}, {16}) or len(texts) % 16:
        if hints.mueller and len(rows) > 1:
            raise InputError(f"a Mueller matrix is 4 rows of 4 numbers, not {len(rows)} of {max(widths)}")
        return None
    words = [plain(cell).lower() for row in grid.rows for cell in row if cell and not is_number(cell)]
    is_named = re.search("mu?e?ller|müller", " ".join([grid.name.lower(), *words])) or words.count("s3") == 2
    is_certain = bool(hints.mueller or elements or is_named)
    if not is_certain and any(word.upper() in STOKES or is_state(word, hints.names) for word in words):
        return None
    column = Column(texts, lambda i: grid.where([*rows][i // max(widths)]))
    values = read_numbers(column, hints.decimal or decimal_mark([column], grid.delimiter), None, hints.fault)[0]
    # Unlike counts, it may be well below zero. And no element is larger than the first.
    if not (is_certain or (values.min() < -0.1 * values[0] and abs(values).max() <= _SLACK * values[0])):
        return None
    matrices = values.reshape(-1, 4, 4).swapaxes(1, 2 if hints.transpose else 1)
    body = [[*sent, *(matrix @ sent)] for matrix in matrices for sent in _TETRAHEDRON]
    header = [*(f"{name} in" for name in STOKES), *(f"{name} out (au)" for name in STOKES)]
    return replace(grid_of([header, *np.array(body).tolist()], "input", grid.name, first=0), layout="mueller")


def _elements(row: Row) -> list[int]:
    """The positions of m00 to m33, or of M11 to M44, in that order."""
    names = {name: i for i, cell in enumerate(row) if re.fullmatch(r"m\d\d", name := cell.lower().replace("_", ""))}
    return [names[name] for name in sorted(names)]
