"""From columns of labels to the states and effects of a setting."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from qptd.arrays import Index, Mask
from qptd.channel.states import KETS
from qptd.errors import InputError, quoted
from qptd.tables.blocks import Block
from qptd.tables.hints import Hints
from qptd.tables.labels import angle, are_angles, in_basis, label, label_in_cell, outcome_bits, polariser
from qptd.tables.numbers import Column
from qptd.tables.orientation import opposite
from qptd.tables.sizes import check_labels
from qptd.tables.vocabulary import SIDES, Heading
from qptd.text import MOST_QUBITS

UNKNOWN = -1  # the code of a label that could not be read


class States:
    """Gives each name on each side a code as it is met.

    Attributes:
        entries: for each side, what `Setting` takes for each name, in the order of their codes.
    """

    def __init__(self, hints: Hints) -> None:
        self.entries: dict[str, dict[str, Any]] = {side: {} for side in SIDES}
        self._codes: dict[str, dict[str, int]] = {side: {} for side in SIDES}
        self._hints, self._qubits = hints, 0

    def code(self, side: str, name: str, entry: Any) -> int:
        self.entries[side].setdefault(name, entry)
        check_labels(*map(len, self.entries.values()))
        return self._codes[side].setdefault(name, len(self._codes[side]))

    def of_block(self, block: Block, across: Sequence[str], is_blank: Mask) -> dict[str, Index]:
        """The codes of its entries, by side. `across` labels the entries of a row, and `is_blank` marks empty rows."""
        roles, width = block.roles, len(across or [""])
        rows = _labelled_rows(block, is_blank, self._hints)
        codes = {side: np.full((len(block.rows), width), UNKNOWN) for side in SIDES}
        # Each column of labels comes with the shape in which it spreads over [rows, width].
        columns: dict[str, tuple[Column, Heading, tuple[int, int]]] = {}
        for role in (role for role in roles.fields if role.startswith((*SIDES, "setting"))):
            texts = np.sum([np.array(block.filled(i).texts, object) for i in roles.fields[role].positions], 0)[
                rows
            ].tolist()
            columns[role] = Column(texts, lambda i: block.where(rows[i])), roles.fields[role].words, (len(rows), 1)
        if side := "measure" if roles.layout == "stokes" else roles.across:
            header = Column(across, lambda _: f"the header above {block.where(0)}")
            columns[side] = header, roles.values.words, (1, width)
        for role in (role for role in ("setting", *SIDES) if f"{role}_basis" in columns and role in columns):
            (column, words, shape), bases = columns[role], columns[f"{role}_basis"][0]
            if shape != (len(rows), 1):  # the outcomes stand across
                column = Column([*column.texts] * len(rows), column.where)
                bases = Column([text for text in bases.texts for _ in range(width)], bases.where)
            columns[role] = _with_basis(column, bases), words, (len(rows), shape[1])
        if "setting" in columns:
            joined, words, shape = columns["setting"]
            sides = SIDES[::-1] if roles.is_reversed else SIDES
            halves = zip(sides, _halves(joined, self._hints), strict=True)
            columns |= {side: (half, words, shape) for side, half in halves}
        for written in (side for side in SIDES if side in columns and len(rows)):
            column, words, shape = columns[written]
            side = opposite(written) if self._hints.transpose and roles.layout != "stokes" else written
            codes[side][rows] = self._of_column(side, column, words).reshape(shape)
        return {side: each.ravel() for side, each in codes.items()}

    def _of_column(self, side: str, column: Column, words: Heading) -> Index:
        own = self._hints.own[SIDES.index(side)]
        bare = {text: label_in_cell(text, self._hints.names)[0] for text in dict.fromkeys(column.texts)}
        bare |= _numbered([*bare], getattr(self._hints, side) or ())
        degrees = _degrees_each([text for text in bare.values() if text not in own], words, side)
        found = {}
        for text, stripped in bare.items():
            entry: Any = None
            if degrees and stripped not in own and (turn := angle(stripped)) is not None:
                name, entry = polariser(turn * degrees)
            else:
                name = label(stripped, own, self._hints.swaps(side)) or ""
            if fault := self._fault(side, text, name, name in own or entry is not None):
                self._hints.fault(f"{column.place_of(text)}: {fault}")
            found[text] = UNKNOWN if fault else self.code(side, name, own.get(name, entry or name))
        return np.array([found[text] for text in column.texts], np.int64)

    def _fault(self, side: str, text: str, name: str, is_defined: bool) -> str:
        if not name:
            return (
                f"unknown {side} label {quoted(text)}; use H, V, D, A, R, L, or 0, 1, +, -, +i, -i, or x+, z- and so "
                "on, or a polariser's angle, or define it with --operators"
            )
        if not is_defined and len(name) > MOST_QUBITS and not self._qubits:
            return f"{quoted(text)} is for {len(name)} qubits, but the limit is {MOST_QUBITS}; fit fewer at a time"
        if not is_defined and len(name) != (qubits := self._qubits or len(name)):
            return f"{quoted(text)} is for {len(name)} qubits, but earlier labels for {qubits}"
        self._qubits = self._qubits if is_defined else len(name)
        return ""

    def ordered(self, side: str, codes: Index) -> tuple[dict[str, Any], Index]:
        """The entries that these codes use, in an order that does not depend on the file's, and each code's place."""
        own, names = [*self._hints.own[SIDES.index(side)]], [*self.entries[side]]
        own_places = {name: i for i, name in enumerate(own)}

        def key(code: int) -> tuple[int, list[int], str]:
            if (name := names[code]) in own_places:
                return 0, [own_places[name]], ""
            return (1, [[*KETS].index(letter) for letter in name], "") if {*name} <= KETS.keys() else (2, [], name)

        used, places = sorted(np.unique(codes).tolist(), key=key), np.zeros(len(names), np.int64)
        places[used] = range(len(used))
        return {names[code]: self.entries[side][names[code]] for code in used}, places[codes]


def _labelled_rows(block: Block, is_blank: Mask, hints: Hints) -> Index:
    """All but those without any label, and those in which a state only stands above the rows that are its own."""
    if not (fields := block.roles.labels):
        return np.arange(len(block.rows))
    gaps = np.array([[not row[each.position] for row in block.rows] for each in fields])
    for i in np.flatnonzero(gaps.all(0) & ~is_blank).tolist():
        hints.fault(f"{block.where(i)}: the row has no labels")
    return np.flatnonzero(~(gaps.all(0) | (gaps[-1] & is_blank)))


def _numbered(texts: list[str], labels: Sequence[str]) -> dict[str, str]:
    """If a column numbers the labels that the user has given, from 0 or from 1, the label of each number."""
    numbers = {text: angle(text) for text in texts if not {*texts} <= {*labels}}
    places: dict[Any, str] = dict(enumerate(labels, 0 not in numbers.values()))
    return {text: places[k] for text, k in numbers.items()} if {*numbers.values()} == {*places} else {}


def _degrees_each(texts: list[str], words: Heading, side: str) -> float:
    """The degrees by which the polarisation turns for each unit of a column's numbers. 0 if they are not angles."""
    if words.rank("quarter_wave"):
        raise InputError(f"the angles of a quarter-wave plate are not read; give the {side} states by their labels")
    unit = words.unit.scale if words.unit and words.unit.kind == "angle" else 0.0
    if not (unit or are_angles(texts)):
        return 0.0
    if words.rank("half_wave"):
        return 2 * (unit or 1.0)
    turns = {turn * (unit or 1.0) for text in texts if (turn := angle(text)) is not None}
    if 22.5 in map(abs, turns) and max(turns) - min(turns) < 90:
        raise InputError(
            f"the {side} angles look like a half-wave plate's; if so, put HWP in their heading, which doubles them"
        )
    return unit or 1.0


def _with_basis(outcomes: Column, bases: Column) -> Column:
    """The labels that a column of bits and one of bases give together."""
    if (bits := outcome_bits({*outcomes.texts})) is None:
        return outcomes
    pairs = [*zip(bases.texts, outcomes.texts, strict=True)]
    labels = {pair: in_basis(pair[0], bits[pair[1]]) or f"{pair[1]} in the basis {pair[0]}" for pair in {*pairs}}
    return Column([labels[pair] for pair in pairs], outcomes.where)


def _halves(joined: Column, hints: Hints) -> tuple[Column, Column]:
    """Both are blank where a label cannot be split."""
    split = {text: hints.two_labels(text) or ("", "") for text in dict.fromkeys(joined.texts)}
    for text in (text for text, parts in split.items() if text and not any(parts)):
        hints.fault(f"{joined.place_of(text)}: {quoted(text)} is not a state and a projector")
    first, second = (Column([split[text][k] for text in joined.texts], joined.where) for k in (0, 1))
    return first, second
