"""A table as a list, with one entry for each cell of the setting that each row of the file gives."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from qptd.arrays import Index, Mask, Real
from qptd.errors import InputError, quoted, suggestion
from qptd.tables.blocks import Block
from qptd.tables.numbers import is_all_whole
from qptd.tables.vocabulary import Unit

Texts = NDArray[np.object_]

BLOCK, REPEAT = "block", "repeat"  # tags that every table has: the sheet or section, and which visit to the cell it is


@dataclass
class Entries:
    """All arrays are [entries]."""

    prepare: Index  # codes of `States`
    measure: Index
    values: dict[str, Real]  # by role; NaN where blank
    units: dict[str, Unit | None]  # by role
    drives: dict[str, Real]  # by heading
    tags: dict[str, Texts]  # the columns that were not used, which may tell repeats apart
    block: Index  # the position among `blocks` of the one that it is from
    row: Index  # and of its row in that
    blocks: list[Block]
    notes: list[str] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.prepare)

    def where(self, i: int | np.integer) -> str:
        return self.blocks[self.block[i]].where(self.row[i])

    def select(self, kept: Mask | Index) -> Self:
        arrays = {name: getattr(self, name)[kept] for name in _ARRAYS}
        maps = {name: {key: each[kept] for key, each in getattr(self, name).items()} for name in _MAPS}
        return replace(self, **arrays, **maps)  # type: ignore[arg-type]

    @property
    def kind(self) -> str:
        """Of the unit of the counts."""
        return unit.kind if (unit := self.units["counts"]) else "counts"

    @property
    def are_counts(self) -> bool:
        """Whether their noise is that of counting, as far as the file shows."""
        return self.kind == "counts" and is_all_whole(self.values["counts"])

    def cells(self) -> Index:
        """A number for each pair of state and effect, from 0 without gaps."""
        return numbered_pairs(self.prepare, self.measure)[0]

    def visits(self) -> Index:
        """For each entry, how many earlier ones are of the same cell."""
        cells = self.cells()
        order, found = np.argsort(cells, kind="stable"), np.empty(len(cells), np.int64)
        found[order] = np.arange(len(cells)) - np.searchsorted(cells[order], cells[order])
        return found

    def tag(self, name: str) -> Texts:
        """What each entry has under a column that was not used, or under `BLOCK` or `REPEAT`."""
        for known, texts in self.tags.items():
            if known.casefold() == name.casefold():
                return texts
        if name != REPEAT:
            raise InputError(f"{quoted(name)} does not tell rows apart; {suggestion(name, [*self.tags, REPEAT])}")
        visits = self.visits()
        return np.array([str(k + 1) for k in range(visits.max() + 1)], object)[visits]


_ARRAYS, _MAPS = ("prepare", "measure", "block", "row"), ("values", "drives", "tags")


def joined(parts: Sequence[Entries]) -> Entries:
    """Of blocks that have the same roles."""
    if len(parts) == 1:
        return parts[0]
    arrays = {name: np.concatenate([getattr(part, name) for part in parts]) for name in _ARRAYS}
    arrays["block"] = np.repeat(np.arange(len(parts)), [len(part) for part in parts])
    maps = {}
    for name, blank in zip(_MAPS, (np.array(np.nan), np.array(np.nan), np.array("", object)), strict=True):
        keys = dict.fromkeys(key for part in parts for key in getattr(part, name))
        maps[name] = {
            key: np.concatenate([getattr(part, name).get(key, blank.repeat(len(part))) for part in parts])
            for key in keys
        }
    notes = [*dict.fromkeys(note for part in parts for note in part.notes)]
    return replace(parts[0], **arrays, **maps, blocks=[part.blocks[0] for part in parts], notes=notes)  # type: ignore[arg-type]


def numbered_pairs(first: Index, second: Index) -> tuple[Index, Index]:
    """A number for each distinct pair, from 0 without gaps, and one place at which each of those stands."""
    _, places, numbers = np.unique(first * (second.max(initial=0) + 1) + second, return_index=True, return_inverse=True)
    return numbers, places


def sums_by(groups: Index, values: Real, size: int = 0) -> Real:
    return np.bincount(groups, values, size).astype(float)
