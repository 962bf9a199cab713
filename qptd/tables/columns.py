"""The columns under a header, and what their headings and first cells suggest."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property

from qptd.tables.grid import Hidden, Row
from qptd.tables.hints import Hints
from qptd.tables.labels import basis_labels, label, label_in_cell, label_in_heading
from qptd.tables.numbers import ERROR, counts_up, is_blank, is_number
from qptd.tables.vocabulary import COUNTS, STOKES, SUMS, Heading, heading, quantity_of

_ENOUGH = 9  # cells to judge a column by. Fewer may be alike by chance.
_SUBSCRIPTS = str.maketrans("₀₁₂₃", "0123")
_CLOCK = re.compile(r"\d:\d\d:\d\d|\d[ T]\d\d:\d\d")


@dataclass(eq=False)
class Field:
    """One column, or a family that shares a heading and has a column for each of its `labels`."""

    name: str
    shown: str  # how a message names it
    positions: list[int]
    sample: list[str]  # of its cells, without blanks
    hints: Hints
    labels: list[str] = field(default_factory=list)
    members: Sequence["Field"] = ()

    @property
    def position(self) -> int:
        return self.positions[0]

    @property
    def words(self) -> Heading:
        return heading(self.name)

    @cached_property
    def quantity(self) -> str | None:
        """Where no word says otherwise, a family holds counts, and dates are the time."""
        return quantity_of(self.name) or ("counts" if self.labels else "time" if self._mostly(_CLOCK.search) else None)

    @property
    def strength(self) -> tuple[float, ...]:
        """Its claim to be the counts. Coincidences win over singles, and raw counts over what was derived from them."""
        words = self.words
        # On the scale of the lines of [headings] counts, singles are last. A total is next, since beside other counts
        # it is their sum. Columns that are only headed by labels come just after one that is called "counts".
        rank = 1 if words.rank("singles") else 1.5 if words.rank("trials") else words.rank("counts")
        rank = 0 if self.is_flat else rank or (COUNTS - 0.5 if self.labels else 1)
        rank = min(rank, 1.75) if isinstance(self.name, Hidden) else rank  # after any visible column of counts
        return rank, not words.rank("net"), words.unit is None or words.unit.kind == "counts", -words.unknown

    @property
    def is_flat(self) -> bool:
        """Whether it only has a value or two, or numbers the rows: counts do neither."""
        has_few = len(self.sample) >= _ENOUGH and len({*self.sample}) < 3 and not ERROR.match(self.sample[0])
        return has_few or counts_up(self.sample, _ENOUGH)

    @cached_property
    def has_numbers(self) -> bool:
        given = [text for text in self.sample if not is_blank(text)]
        return sum(map(is_number, given)) > len(given) / 2 and "+" not in self.sample

    @cached_property
    def has_states(self) -> bool:
        return self._mostly(lambda text: self.hints.is_state(label_in_cell(text, self.hints.names)[0]))

    @cached_property
    def has_two_labels(self) -> bool:
        return self._mostly(self.hints.two_labels)

    @cached_property
    def has_bases(self) -> bool:
        """Z and X are bases under any heading, but 0, + and HV may be states."""
        return self._mostly(basis_labels) and bool(self.words.rank("basis") or not self.has_states)

    def _mostly(self, test: Callable[[str], object]) -> bool:
        """A few mistyped cells do not change what a column is. They are reported with their line."""
        return sum(count for text, count in Counter(self.sample).items() if test(text)) > len(self.sample) / 2


def columns_of(header: Row, rows: Sequence[Row], hints: Hints) -> list[Field]:
    labels = {"-", "--", *hints.names}  # that look like blanks
    samples = ([text for text in texts if text in labels or not is_blank(text)] for texts in zip(*rows, strict=True))
    return [Field(header[i], header[i] or f"column {i + 1}", [i], sample, hints) for i, sample in enumerate(samples)]


def family(name: str, members: Sequence[Field], labels: Sequence[str]) -> Field:
    positions = [each.position for each in members]
    sample = [text for each in members for text in each.sample[:_ENOUGH]]
    shown = members[0].name + f" … {members[-1].name}" * (len(members) > 1)
    return Field(name, shown, positions, sample, members[0].hints, [*labels], members)


def families_among(columns: Sequence[Field], hints: Hints) -> list[Field]:
    """Columns of numbers whose headings differ only in a label: H, V, D, or C_HH, C_HV."""
    groups: dict[tuple[str, int], dict[Field, str]] = {}
    for column in columns:
        if (column.has_numbers or not column.sample) and (found := label_in_heading(column.name, hints.names)):
            qubits = qubits_in(found[0], hints)
            if not names_a_sum(column.name, qubits):  # among labels of another length, ALL is alone, and no family
                groups.setdefault((found[1], qubits), {})[column] = found[0]
    return [
        family(rest, [*members], [*members.values()])
        for (rest, _), members in groups.items()
        if len({*members.values()}) > 1 and any(column.sample for column in members)
    ]


def names_a_sum(text: str, qubits: int) -> bool:
    """Among labels of so many qubits. "All" is a sum anywhere, but in capitals it may be the state A, L, L."""
    return text.lower() in SUMS and not (text == label(text) and len(text) == qubits)


def qubits_in(text: str, hints: Hints) -> int:
    """Of a label or a joined pair. An angle has one, and so does a name of the user's own."""
    if label(text, hints.names) in hints.names:
        return 1
    if halves := hints.two_labels(text):
        return 2 * qubits_in(halves[0], hints)
    return len(label(text) or "?")


def stokes_among(columns: Sequence[Field]) -> dict[str, Field]:
    """The families S0 to S3, or I, Q, U, V, of what goes in and what comes out. S0 may be missing."""
    classic = dict(zip("IQUV", STOKES, strict=True)) if set("QUV") <= {column.name for column in columns} else {}
    found: dict[str, dict[str, Field]] = {"stokes": {}, "stokes_in": {}}
    for column in columns:
        match = re.search(r"(?i)(?<![a-z])(?:s|stokes)[\s_]?([0-3])(?!\d)", column.name.translate(_SUBSCRIPTS))
        is_usable = column.has_numbers and column.name not in column.hints.names and not column.words.rank("aside")
        if is_usable and (name := classic.get(column.name) or (match and f"S{match[1]}")):
            is_input = column.words.names("prepare") and column.words.rank("prepare") > column.words.rank("measure")
            found["stokes_in" if is_input else "stokes"].setdefault(name, column)
    return {
        role: family(members[min(members)].name, [members[name] for name in sorted(members)], sorted(members))
        for role, members in found.items()
        if members.keys() >= set(STOKES[1:])
    }
