"""From a file to a table, in four steps.

1. Bytes become grids of text (`files`, `workbooks`, `grid`, `nested`).
2. A grid's blocks are found, and each column gets a role (`blocks`, `roles`).
3. The text becomes labels and numbers (`values`, `gathering`, `amounts`).
4. Those are added up (`table`), or become batches (`series`).
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Literal

from qptd.errors import InputError, listed
from qptd.tables.entries import Entries
from qptd.tables.gathering import gather
from qptd.tables.hints import Hints
from qptd.tables.labels import label
from qptd.tables.operators import own_operators
from qptd.tables.sizes import Contents
from qptd.tables.table import Table, is_series, table_of
from qptd.tables.vocabulary import SIDES
from qptd.text import File, chunks_of, file_name, open_bytes

_SERIES = "this is a series in time, which qptd replay follows"


def read_table(
    path: File,
    *,
    trials: float | None = None,
    operators: File | None = None,
    effects: str | None = None,
    swap_rl: Literal["both", "prepare", "measure"] | None = None,
    decimal: Literal[".", ","] | None = None,
    partial: bool = False,
    pair: str | None = None,
    columns: Mapping[str, str] | None = None,
    only: Mapping[str, str] | None = None,
    prepare: Sequence[str] | None = None,
    measure: Sequence[str] | None = None,
    transpose: bool = False,
    mueller: bool = False,
    unit: str | None = None,
    dt: float | None = None,
    background: float | None = None,
) -> Table:
    """Read a table from text, JSON, a workbook, or a NumPy or MATLAB file. "-" is standard input.

    Args:
        trials, dt, background: the trials, seconds and background of every row, for a table that does not give them.
        operators: a JSON file of named states and effects; `effects` picks among its sets of effects.
        swap_rl: the side on which R and L are exchanged. "both" is the other convention of handedness.
        decimal: the decimal mark, for a file that leaves it in doubt.
        partial, pair: as for `Setting`.
        columns: the heading for any role, such as {"duration": "Messzeit"}. An empty one leaves the role out.
        only: keep the rows that have these values, such as {"sample": "plate"}.
        prepare, measure: the labels of a bare matrix.
        transpose: exchange the two sides.
        mueller: the numbers are a Mueller matrix.
        unit: of the readings, such as "dBm", "Hz" or "%".
    """
    hints = Hints(
        own_operators(operators, effects), columns or {}, only or {}, prepare, measure, transpose, mueller, unit,
        trials, dt, background, swap_rl, decimal,
    )  # fmt: skip
    return read_tables(path, hints, partial, pair)[0]


def read_tables(path: File, hints: Hints, partial: bool, pair: str | None, each: str | None = None) -> list[Table]:
    """The file's one table, or one for each value of the tag `each`."""
    contents = Contents()
    with open_bytes(path) as source, blaming(path, hints):
        contents.read_rest(chunks_of(source.stream))
        whole = gather(contents, hints)
        _check_labels(whole, hints)
        if each is None:
            return [_table(whole, hints, partial, pair)]
        parts = whole.parts(each)
        return [_table(part, replace(hints, only={**hints.only, each: text}), partial, pair) for text, part in parts]


@contextmanager
def blaming(path: File, hints: Hints) -> Iterator[None]:
    """A refusal names the file, and gives the notes so far, among which its cause may be."""
    try:
        yield
    except InputError as error:
        raise InputError(". Note: ".join([f"{file_name(path)}: {error}", *hints.notes])) from None


def _table(entries: Entries, hints: Hints, partial: bool, pair: str | None) -> Table:
    series, hints = is_series(entries), replace(hints, notes=[*hints.notes])
    if series and entries.blocks[0].roles.layout == "wide":
        raise InputError(f"{_SERIES}; to add its rows up all the same, say --column time=")
    try:
        return table_of(entries, hints, partial, pair)
    except InputError as error:
        hint = "; or give --partial to estimate only what it can" if "cannot determine" in str(error) else ""
        raise InputError(f"{error}{hint}{f'; {_SERIES}' * series}") from None


def _check_labels(entries: Entries, hints: Hints) -> None:
    """Labels that were given for a bare matrix must not go unused, where the file turns out to have its own."""
    for side, given, own in zip(SIDES, (hints.prepare, hints.measure), hints.own, strict=True):
        names = {label(text, own, hints.swaps(side)) for text in given or ()}
        if names and None not in names and names != (found := entries.states.entries[side].keys()):
            raise InputError(f"--{side} is for a bare matrix, but this has its own: {listed(found)}")
