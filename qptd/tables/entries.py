"""A table as a list, with one entry for each cell of the setting that each row of the file gives."""

from bisect import bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import accumulate, chain
from typing import Any, Self

import numpy as np

from qptd.arrays import Index, Mask, Real
from qptd.errors import InputError, quoted, suggestion
from qptd.tables.blocks import Block, Texts
from qptd.tables.numbers import is_all_whole
from qptd.tables.sizes import check_cells
from qptd.tables.states import States
from qptd.tables.vocabulary import Unit

BLOCK, REPEAT = "block", "repeat"  # tags that every table has: the sheet or section, and which visit to the cell it is
HIDDEN = "hidden"  # a label of the entries of a workbook that has such


@dataclass
class Entries:
    """Arrays are [entries], but `drives` and `tags` are [rows of the file], since a row may give many entries."""

    prepare: Index  # codes of `states`
    measure: Index
    values: dict[str, Real]  # by role; NaN where blank
    units: dict[str, Unit | None]  # by role
    drives: dict[str, Real]  # by heading
    tags: dict[str, Texts]  # the columns that were not used, which may tell repeats apart
    labels: dict[str, Texts]  # like tags, but they differ within a row
    row: Index  # among the rows of all the blocks
    blocks: list[Block]
    starts: list[int]  # the first row of each block
    states: States
    layers: dict[str, str] = field(default_factory=dict)  # by role, the caption of a block such as "Accidentals"
    passed_over: Sequence[str] = ()  # sheets and blocks

    def __len__(self) -> int:
        return len(self.prepare)

    def where(self, i: int | np.integer) -> str:
        block = bisect_right(self.starts, row := int(self.row[i])) - 1
        return self.blocks[block].where(row - self.starts[block])

    def select(self, kept: Mask | Index) -> Self:
        if kept.dtype == bool and kept.all():
            return replace(self)
        arrays = {name: getattr(self, name)[kept] for name in ("prepare", "measure", "row")}
        for name in ("values", "labels"):
            arrays[name] = {key: each[kept] for key, each in getattr(self, name).items()}
        return replace(self, **arrays)

    def parts(self, name: str) -> Iterator[tuple[str, Self]]:
        """For each value of a tag, its entries. They keep their own blocks, and the first for the file's title."""
        places: dict[str, list[int]] = {}
        for i, text in enumerate(self.tag(name).tolist()):
            places.setdefault(text, []).append(i)
        starts = np.array(self.starts)
        for text, kept in places.items():
            part = self.select(np.array(kept))
            own = np.union1d([0], np.searchsorted(starts, part.row, "right") - 1).tolist()
            yield text, replace(part, blocks=[self.blocks[k] for k in own], starts=starts[own].tolist())

    @property
    def kind(self) -> str:
        """Of the unit of the counts."""
        return unit.kind if (unit := self.units["counts"]) else "counts"

    @property
    def are_counts(self) -> bool:
        """Whether their noise is that of counting, as far as the file shows."""
        return self.kind == "counts" and is_all_whole(self.values["counts"])

    @property
    def measured(self) -> Mask:
        return ~np.isnan(self.values["counts"])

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
        for known in (names := [*self.labels, *self.tags]):
            if known.casefold() == name.casefold():
                return self.labels[known] if known in self.labels else self.tags[known][self.row]
        if name != REPEAT:
            raise InputError(f"{quoted(name)} does not tell rows apart; {suggestion(name, [*names, REPEAT])}")
        visits = self.visits()
        return np.array([str(k + 1) for k in range(visits.max() + 1)], object)[visits]


def joined(parts: Sequence[Entries]) -> Entries:
    """Of blocks that have the same roles."""
    if len(parts) == 1:
        return parts[0]
    sizes, rows = [len(part) for part in parts], [len(part.blocks[0].rows) for part in parts]
    check_cells(sum(rows) * len({name for part in parts for name in (*part.tags, *part.drives)}))
    starts = [*accumulate(rows[:-1], initial=0)]
    return replace(
        parts[0],
        prepare=np.concatenate([part.prepare for part in parts]),
        measure=np.concatenate([part.measure for part in parts]),
        values=_stacked([part.values for part in parts], sizes, np.nan),
        drives=_stacked([part.drives for part in parts], rows, np.nan),
        tags=_stacked([part.tags for part in parts], rows, ""),
        labels=_stacked([part.labels for part in parts], sizes, ""),
        row=np.concatenate([start + part.row for start, part in zip(starts, parts, strict=True)]),
        blocks=[part.blocks[0] for part in parts],
        starts=starts,
    )


def _stacked(maps: Sequence[dict[str, Any]], sizes: Sequence[int], blank: float | str) -> dict[str, Any]:
    """The arrays of each name, end to end, with blanks where a map lacks the name."""
    blanks = [np.full(size, blank, object if blank == "" else float) for size in sizes]
    names, parts = dict.fromkeys(chain(*maps)), [*zip(maps, blanks, strict=True)]
    return {name: np.concatenate([part.get(name, missing) for part, missing in parts]) for name in names}


def numbered_pairs(first: Index, second: Index) -> tuple[Index, Index]:
    """A number for each distinct pair, from 0 without gaps, and one place at which each of those stands."""
    _, places, numbers = np.unique(first * (second.max(initial=0) + 1) + second, return_index=True, return_inverse=True)
    return numbers, places


def sums_by(groups: Index, values: Real, size: int = 0) -> Real:
    return np.bincount(groups, values, size).astype(float)
