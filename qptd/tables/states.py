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
from qptd.tables.sizes import check_labels
from qptd.tables.vocabulary import SIDES, Heading, opposite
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

    def of_block(self, block: Block, across: Sequence[str], is_blank: Mask) -> list[Index]:
        """The codes of its entries, by side. `across` labels the entries of a row, and `is_blank` marks empty rows."""
        roles, rows = block.roles, _labelled_rows(block, is_blank)
        codes = {side: np.full((len(block.rows), roles.width), UNKNOWN) for side in SIDES}
        for role in ("setting", *SIDES) if len(rows) else ():
            if role == ("measure" if roles.layout == "stokes" else roles.across):
                field, texts = roles.values, np.array([across], object)  # [1, width]
                column = Column(across, lambda _: f"the header above {block.where(0)}")
            elif role in roles.fields:
                field, texts = roles.fields[role], block.texts(roles.fields[role])[rows, None]  # [rows, 1]
                column = Column(texts.ravel().tolist(), lambda i: block.where(rows[i]))
            else:
                continue
            if (basis := roles.fields.get(f"{role}_basis")) and (bits := outcome_bits({*column.texts})):
                bases = np.sum([*map(block.texts, basis.members or [basis])], 0)[rows, None]  # Z and X join as ZX
                texts = np.frompyfunc(in_basis, 2, 1)(bases, np.frompyfunc(bits.get, 1, 1)(texts))
                column.texts = texts.ravel().tolist()
            sides = SIDES[:: -1 if roles.is_reversed else 1] if role == "setting" else [role]
            for side, half in zip(sides, _halves(column, self._hints) if role == "setting" else [column], strict=True):
                side = opposite(side) if self._hints.transpose and roles.layout != "stokes" else side
                codes[side][rows] = self._of_column(side, half, field.words).reshape(texts.shape)
        return [codes[side].ravel() for side in SIDES]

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


def _labelled_rows(block: Block, is_blank: Mask) -> Index:
    """All but those without any label, and those in which a state only stands above the rows that are its own."""
    if not (fields := block.roles.labels):
        return np.arange(len(block.rows))
    gaps = np.array([[not row[each.position] for row in block.rows] for each in fields])
    for i in np.flatnonzero(gaps.all(0) & ~is_blank).tolist():
        block.hints.fault(f"{block.where(i)}: the row has no labels")
    return np.flatnonzero(~(gaps.all(0) | (gaps[-1] & is_blank)))


def _numbered(texts: list[str], labels: Sequence[str]) -> dict[str, str]:
    """If a column numbers the labels that the user has given, from 0 or from 1, the label of each number."""
    numbers = {} if {*texts} <= {*labels} else {text: angle(text) for text in texts}
    places: dict[Any, str] = dict(enumerate(labels, start=0 if 0 in numbers.values() else 1))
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


def _halves(joined: Column, hints: Hints) -> list[Column]:
    """Both are blank where a label cannot be split."""
    split = {text: hints.two_labels(text) or ("", "") for text in dict.fromkeys(joined.texts)}
    for text in (text for text, parts in split.items() if text and not any(parts)):
        hints.fault(f"{joined.place_of(text)}: {quoted(text)} is not a state and a projector")
    return [Column([split[text][k] for text in joined.texts], joined.where) for k in (0, 1)]
