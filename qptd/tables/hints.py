"""What the user has said about a file where the file itself does not, and what is reported back."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

from qptd.errors import InputError, listed, quoted, suggestion
from qptd.tables.labels import is_state, two_labels
from qptd.tables.sizes import CellCount
from qptd.tables.vocabulary import UNITS, unit_named

AMOUNTS = ("other_port", "trials", "heralds", "duration", "background")  # numbers that go with the counts
# What a column can be for, as a refusal describes it.
ROLES = {
    "prepare": "the prepared state",
    "measure": "the projector",
    "prepare_basis": "the basis of the prepared state",
    "measure_basis": "the basis of the measurement",
    "setting": "the state and the projector, joined",
    "counts": "the counts or readings",
    "other_port": "the counts at the analyser's other port",
    "trials": "the trials",
    "heralds": "the heralds or triggers",
    "duration": "the counting time",
    "background": "the accidentals or dark counts",
    "unit": "the unit of the readings",
    "time": "the time",
    "date": "the date",
    "start": "the start of the counting",
    "before": "the drives before the channel",
    "after": "the drives after the channel",
    "stokes": "the Stokes vector that comes out",
    "stokes_in": "the Stokes vector that goes in",
    "dop": "the degree of polarisation",
}


def _refuse(text: str) -> None:
    raise InputError(text)


@dataclass(frozen=True)
class Hints:
    """`read_table` describes these."""

    own: tuple[dict[str, Any], dict[str, Any]] = field(default_factory=lambda: ({}, {}))  # named states and effects
    columns: Mapping[str, str] = field(default_factory=dict)
    only: Mapping[str, str] = field(default_factory=dict)
    prepare: Sequence[str] | None = None
    measure: Sequence[str] | None = None
    transpose: bool = False
    mueller: bool = False
    unit: str | None = None
    trials: float | None = None
    dt: float | None = None
    background: float | None = None
    swap_rl: str | None = None
    decimal: str | None = None
    dates: str | None = None
    series: bool = False  # whether times and drives are wanted
    fault: Callable[[str], None] = _refuse  # what to do about a bad row, which is left out if this returns
    torn: Callable[[str], None] = _refuse  # and about a last row that is cut short
    notes: list[str] = field(default_factory=list)  # what was assumed
    laid_out: CellCount = field(default_factory=CellCount)

    def __post_init__(self) -> None:
        if self.swap_rl not in (None, "both", "prepare", "measure") or self.decimal not in (None, ".", ","):
            raise InputError('swap_rl must be "both", "prepare" or "measure", and decimal "." or ","')
        for role in self.columns:
            if role not in ROLES:
                raise InputError(f"{quoted(role)} is not a role of a column; {suggestion(role, ROLES)}")
        if self.unit is not None and ((unit := unit_named(self.unit)) is None or unit.kind in ("time", "angle")):
            known = (name for name, each in UNITS.items() if each.kind not in ("time", "angle"))
            raise InputError(f"{quoted(self.unit)} is not a unit of counts or readings; use {listed(known, 30)}")

    @property
    def names(self) -> list[str]:
        return [*self.own[0], *self.own[1]]

    @property
    def is_by_number(self) -> bool:
        """Whether the counts are named by their column's number, so that the table needs no header."""
        return self.columns.get("counts", "").isdigit()

    def is_state(self, text: str) -> bool:
        return is_state(text, self.names)

    def two_labels(self, text: str) -> tuple[str, str] | None:
        return two_labels(text, self.names)

    def counting_anew(self) -> Self:
        return replace(self, laid_out=CellCount())

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def swaps(self, side: str) -> bool:
        return self.swap_rl in ("both", side)
