"""All the blocks of a file as one list of entries."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from qptd.arrays import Real
from qptd.errors import InputError, listed, quoted
from qptd.tables.blocks import Block, Texts, find_blocks
from qptd.tables.entries import BLOCK, HIDDEN, Entries, joined
from qptd.tables.files import grids_of
from qptd.tables.grid import Grid
from qptd.tables.hints import AMOUNTS, ROLES, Hints
from qptd.tables.numbers import is_all_whole
from qptd.tables.polarimetry import from_mueller_matrices
from qptd.tables.reshaping import side_by_side, with_stokes_across
from qptd.tables.roles import MissingRole
from qptd.tables.sizes import Contents
from qptd.tables.states import States
from qptd.tables.values import read_entries
from qptd.tables.vocabulary import heading, quantity_of


def gather(contents: Contents, hints: Hints) -> Entries:
    grids = grids_of(contents, hints.counting_anew())
    if any(grid.name == hints.only.get(BLOCK) for grid in grids):  # the other sheets need not even be readable
        grids = [grid for grid in grids if grid.name == hints.only[BLOCK] or _role_of(grid.name) in AMOUNTS]
    blocks, passed_over = _blocks_in(grids, hints.counting_anew())
    by_role = defaultdict(list)
    for block in blocks:
        by_role[_role_of(block.caption) if block.roles.values.name in ("", "value") else "counts"].append(block)
    if "counts" not in by_role:
        by_role = defaultdict(list, counts=blocks)
    entries, others = _repeats(by_role.pop("counts"), states := States(hints), hints)
    for role, given in by_role.items():
        if role in AMOUNTS and role not in entries.values:
            layer = joined([read_entries(replace(block, hints=replace(hints, unit=None)), states) for block in given])
            entries.values[role], entries.units[role] = _laid_over(entries, layer, role), layer.units["counts"]
            entries.layers[role] = given[0].caption
        else:
            others += given
    for name, value in hints.only.items():
        _check_value(name, value, texts := entries.tag(name))
        entries = entries.select(texts == value)
    if not len(entries):
        raise InputError("the table has no rows")
    if HIDDEN in entries.labels:
        is_shown = entries.labels[HIDDEN] == ""
        if all(np.isin(codes, codes[is_shown]).all() for codes in (entries.prepare, entries.measure)):
            entries.values["counts"][~is_shown] = np.nan
    return replace(entries, passed_over=[*passed_over, *map(_name, others)])


def _blocks_in(grids: Sequence[Grid], hints: Hints) -> tuple[list[Block], list[str]]:
    """The blocks, and the names of the grids that have none."""
    blocks, faults = [], {}
    for grid in (part for whole in grids for part in side_by_side(whole, hints)):
        try:
            if mueller := from_mueller_matrices(grid, hints):
                blocks += find_blocks(mueller, hints)
            elif not hints.mueller:
                blocks += find_blocks(with_stokes_across(grid, hints), hints)
        except MissingRole as fault:
            faults[grid.name] = fault
    if not blocks:
        usual = "no Mueller matrix found" if hints.mueller else "the table has no rows" if grids else "no table found"
        raise max(faults.values(), key=lambda fault: fault.is_near, default=InputError(usual))
    return blocks, [quoted(grid.name) for grid in grids if grid.name in faults and grid.rows]


def _role_of(caption: str) -> str:
    role = quantity_of(caption) or "counts"
    return "duration" if role == "time" else role if role in (*AMOUNTS, "aside") else "counts"


def _name(block: Block) -> str:
    return quoted(name) if (name := block.caption or block.grid.name) else f"the block at {block.where(0)}"


def _repeats(blocks: Sequence[Block], states: States, hints: Hints) -> tuple[Entries, list[Block]]:
    """The entries of the blocks that are repeats of one measurement, and the other blocks.

    A workbook may hold the same counts again, normalised or laid out anew. So only blocks of one form are repeats.
    """
    names, top = dict(zip(blocks, _section_names(blocks), strict=True)), max(map(_standing, blocks))
    others = [block for block in blocks if _standing(block) != top and BLOCK not in hints.only]
    parts = [read_entries(block, states) for block in blocks if block not in others]
    for part in parts:
        part.tags.setdefault(BLOCK, names[part.blocks[0]])
    if BLOCK in hints.only:
        _check_value(BLOCK, hints.only[BLOCK], np.concatenate([part.tag(BLOCK) for part in parts]))
        parts = [part for part in parts if hints.only[BLOCK] in part.tag(BLOCK)]
    forms = [*map(_form, parts)]
    best = max(forms, key=lambda form: form[:2])
    others += [part.blocks[0] for part, form in zip(parts, forms, strict=True) if form != best]
    return joined([part for part, form in zip(parts, forms, strict=True) if form == best]), others


def _form(part: Entries) -> tuple[bool, int, list[str], str, str]:
    """What repeats must share. The first two rank them: whole numbers win, and then more kinds of amount."""
    roles = sorted(part.values)
    return is_all_whole(part.values["counts"]), len(roles), roles, part.kind, part.blocks[0].roles.layout


def _standing(block: Block) -> tuple[bool, bool]:
    """Whether it is visible, and whether its caption allows it to be the counts as they came."""
    words = heading(block.caption)
    return not all(block.hidden()), not (words.rank("singles", "net") or (words.unit and words.unit.kind != "counts"))


def _section_names(blocks: Sequence[Block]) -> list[Texts]:
    """For each row of each block, its sheet's name or its title. If those are not distinct, they are numbered."""
    titles = [title for block in blocks for title in (block.titles[-1], *block.sections.values())]
    sheets = [block.grid.name for block in blocks for _ in range(1 + len(block.sections))]
    numbers = [str(k + 1) for k in range(len(titles))]
    names = iter(next(each for each in (sheets, titles, numbers) if all(each) and len(set(each)) == len(each)))
    lengths = (np.diff([0, *block.sections, len(block.rows)]) for block in blocks)
    return [np.repeat(np.array([next(names) for _ in each], object), each) for each in lengths]


def _laid_over(entries: Entries, layer: Entries, role: str) -> Real:
    """For each entry, the layer's value in the same cell and the same repeat. A single one serves all repeats."""
    by_cell = defaultdict(list)
    for i, value in enumerate(layer.values["counts"].tolist()):
        by_cell[layer.prepare[i], layer.measure[i]].append(value)
    found = np.empty(len(entries))
    for i, visit in enumerate(entries.visits().tolist()):
        values = by_cell[entries.prepare[i], entries.measure[i]]
        if len(values) != 1 and visit >= len(values):
            raise InputError(f"{entries.where(i)}: {_name(layer.blocks[0])} lacks {ROLES[role]} for a cell of this row")
        found[i] = values[visit % len(values)]
    return found


def _check_value(name: str, value: str, texts: Texts) -> None:
    if value not in texts:
        known = listed(map(quoted, dict.fromkeys(texts)))
        raise InputError(f"no row has {quoted(value)} for {quoted(name)}; there are {known}")
