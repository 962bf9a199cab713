"""Saying what was read, so that a misreading shows."""

import re
from collections.abc import Mapping, Sequence
from itertools import chain
from typing import TypedDict

import numpy as np

from qptd.channel.mueller import CONVENTION
from qptd.errors import listed, quoted
from qptd.tables.blocks import Block
from qptd.tables.entries import Entries
from qptd.tables.hints import Hints
from qptd.tables.vocabulary import SIDES, opposite

_LAYOUTS = {
    "tidy": "a tidy table",
    "matrix": "a matrix",
    "array": "an array",
    "wide": "a column for each cell",
    "stokes": "Stokes vectors",
    "mueller": "a Mueller matrix",
}


class Account(TypedDict):
    layout: str
    rows: int
    columns: dict[str, str]  # the heading that was used for each role
    ignored: list[str]
    input: str  # where the prepared state was taken from
    unit: str
    repeats: dict[str, int]  # the least and the most of any cell
    only: dict[str, str]
    text: str  # all of that in words


def account_of(entries: Entries, hints: Hints, drives: Mapping[str, Sequence[str]] | None = None) -> Account:
    """`drives` are the columns that a replay has used as such."""
    block, drives = entries.blocks[0], drives or {}
    layout = block.grid.layout or block.roles.layout
    columns = _columns(block, layout) | entries.layers
    unused = [name for part in entries.blocks for name in [c.shown for c in part.roles.others] + part.grid.unused]
    if "time" not in entries.values:
        unused += [columns.pop(role) for role in ("time", "date") if role in columns]
    unused = [name for name in dict.fromkeys(unused) if not {name, f"{name} 0"} & {*chain(*drives.values())}]
    columns |= {role: ", ".join(names) for role, names in drives.items()}
    remarks = (part.grid.where(row) for part in entries.blocks for row in part.remarks if not row.is_comment)
    passed = [*entries.passed_over, *remarks]
    repeats, rows = np.bincount(entries.cells()), len(np.unique(entries.row))
    least, most = int(repeats.min()), int(repeats.max())
    source, unit = _input(block, layout), _unit(entries, layout)
    roles = [f"{role}: {_shown(name)}" for role, name in columns.items() if role != "prepare"]
    times = "no" if most == 1 else f"{most:,}" if least == most else f"{least:,} to {most:,}"
    parts = [
        _LAYOUTS[layout] + ("" if block.grid.layout else f" in {rows:,} row{'s' * (rows != 1)}"),
        *(f"only {name} = {quoted(value)}" for name, value in hints.only.items()),
        ", ".join([f"input: {source}", *roles]),
        f"unit: {unit}",
        "" if hints.series else f"{times} repeats",
        f"ignored: {listed([*map(_shown, unused), *passed], 10)}" if unused or passed else "",
    ]
    return {
        "layout": layout,
        "rows": rows,
        "columns": columns,
        "ignored": [*unused, *passed],
        "input": source,
        "unit": unit,
        "repeats": {"least": least, "most": most},
        "only": dict(hints.only),
        "text": "; ".join(filter(None, parts)),
    }


def _shown(heading: str) -> str:
    return f"'{heading}'" if heading.isprintable() and len(heading) < 100 else quoted(heading)


def _columns(block: Block, layout: str) -> dict[str, str]:
    columns = {role: each.shown for role, each in block.roles.fields.items() if role not in ("before", "after")}
    columns |= {role: next(filter(None, row)) for role, row in block.margins.items() if role not in columns}
    if layout in ("matrix", "array"):  # its labels have no column of their own to speak of
        return {role: name for role, name in columns.items() if role not in SIDES}
    if layout == "tidy" and block.hints.transpose:
        return {re.sub("|".join(SIDES), lambda side: opposite(side[0]), role): name for role, name in columns.items()}
    return {} if layout == "mueller" else columns


def _input(block: Block, layout: str) -> str:
    roles, transpose = block.roles, block.hints.transpose
    side = "measure" if transpose else "prepare"
    if layout == "mueller":
        return "the rows" if transpose else "the columns"
    if layout == "stokes":
        return _shown(roles.of("stokes_in", "prepare")[0].shown)
    if layout == "wide" or "setting" in roles.fields:
        return f"the {'second' if roles.is_reversed != transpose else 'first'} half of each label"
    if roles.across == side or (layout == "array" and roles.fields[side].positions != [0]):
        return "the columns"
    return _shown(roles.fields[side].shown) if layout == "tidy" else "the rows"


def _unit(entries: Entries, layout: str) -> str:
    name = unit.name if (unit := entries.units["counts"]) else ""
    if layout in ("stokes", "mueller"):
        return f"readings, where {CONVENTION}" + f", and {name}" * bool(name)
    if entries.kind == "counts":
        return "counts" if entries.are_counts else "readings, since they are not whole"
    if entries.kind == "decibel":
        return f"{name}, converted to power"
    return "readings" if (name or entries.kind) == "reading" else f"{name or entries.kind}, taken as readings"
