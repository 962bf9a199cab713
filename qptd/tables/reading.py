"""From a file to a setting and its counts."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from qptd.arrays import Mask, Real
from qptd.channel.states import KETS
from qptd.errors import InputError, listed, quoted
from qptd.measurement.diagnosis import LOSSY, lost_share
from qptd.measurement.setting import Setting, model_of
from qptd.protocol.counts import cell_fault
from qptd.tables.labels import label
from qptd.tables.layouts import Entry, find_entries
from qptd.tables.numbers import decimal_mark, is_blank, read_number
from qptd.tables.operators import read_operator_file
from qptd.text import File, file_name, read_text


@dataclass(frozen=True, eq=False)
class Table:
    """The arguments for `fit`. `notes` says what was assumed on the way."""

    setting: Setting
    counts: Real  # masked where a cell was not measured
    trials: Real | None
    whole: bool  # whether the file held whole numbers, as counts are
    notes: tuple[str, ...]


def read_table(
    path: File,
    *,
    trials: float | None = None,
    operators: File | None = None,
    effects: str | None = None,
    swap_rl: Literal["both", "prepare", "measure"] | None = None,
    decimal: Literal[".", ","] | None = None,
    partial: bool = False,
) -> Table:
    """Read a tidy table or a matrix, as CSV, TSV, spaced columns or JSON. "-" is standard input.

    Args:
        trials: of every row, for a table that does not give them.
        operators: a JSON file of named states and effects; `effects` picks among its sets of effects.
        swap_rl: the side on which R and L are exchanged. "both" is the other convention of handedness.
        decimal: the decimal mark, for a file that leaves it in doubt.
    """
    if swap_rl not in (None, "both", "prepare", "measure") or decimal not in (None, ".", ","):
        raise InputError('swap_rl must be "both", "prepare" or "measure", and decimal "." or ","')
    if effects and not operators:
        raise InputError("effects picks from a file of operators, but none was given")
    own, text = read_operator_file(operators, effects) if operators else ({}, {}), read_text(path)
    if text.lstrip().startswith("{") and ('"seq"' in text[:100_000] or '"qptd_recording"' in text[:100]):
        raise InputError(f"{file_name(path)} is a recording, not a table; use qptd replay")
    try:
        entries, delimiter = find_entries(text, lambda name: label(name, [*own[0], *own[1]]) is not None)
        numbers = [(e.where, value) for e in entries for value in (e.counts, e.trials or "")]
        cells = _sum_cells(entries, own, swap_rl, decimal or decimal_mark(numbers, delimiter), trials)
        sides = [_ordered({cell[side] for cell in cells}, own[side]) for side in (0, 1)]
        return _assemble(Setting(sides[0], sides[1], partial=partial), cells)
    except InputError as error:
        raise InputError(f"{file_name(path)}: {error}") from None


Cells = dict[tuple[str, str], tuple[float, float] | None]  # counts and trials, which are NaN if there are none


def _sum_cells(
    entries: list[Entry], own: tuple[dict[str, Any], ...], swap: str | None, mark: str, trials: float | None
) -> Cells:
    """Repeats of a cell are added up. One that is only ever left blank was not measured."""
    if not entries:
        raise InputError("the table has no rows")
    cells: Cells = {}
    has_trials = any(entry.trials and not is_blank(entry.trials) for entry in entries)
    if has_trials and trials is not None:
        raise InputError("the table gives its own trials")
    qubits = None
    for entry in entries:
        names = []
        for side, text, known in (("prepare", entry.prepare, own[0]), ("measure", entry.measure, own[1])):
            if (name := label(text, known, swap in ("both", side))) is None:
                raise InputError(
                    f"{entry.where}: unknown {side} label {quoted(text)}; use H, V, D, A, R, L, or 0, 1, +, -, +i, -i, "
                    "or x+, z- and so on, or define it with --operators"
                )
            if name not in known and len(name) != (qubits := qubits or len(name)):
                raise InputError(
                    f"{entry.where}: {quoted(text)} is for {len(name)} qubits, but earlier labels for {qubits}"
                )
            names.append(name)
        cell = names[0], names[1]
        if is_blank(entry.counts):
            cells.setdefault(cell, None)
            continue
        if has_trials and is_blank(entry.trials or ""):
            raise InputError(f"{entry.where}: trials is missing, though other rows give it")
        count = read_number(entry.counts, mark, entry.where)
        chances = read_number(entry.trials or "", mark, entry.where) if has_trials else trials
        if fault := cell_fault(count, chances):
            raise InputError(f"{entry.where}: {fault}")
        earlier = cells.get(cell) or (0.0, 0.0)
        cells[cell] = earlier[0] + count, earlier[1] + (np.nan if chances is None else chances)
    return cells


def _ordered(names: set[str], own: dict[str, Any]) -> dict[str, Any]:
    """The order of the rows must not matter."""
    labels = sorted(names - own.keys(), key=lambda name: [list(KETS).index(letter) for letter in name])
    return {name: entry for name, entry in own.items() if name in names} | {name: name for name in labels}


def _assemble(setting: Setting, cells: Cells) -> Table:
    values, listed_cells = np.zeros((2, *setting.shape)), np.zeros(setting.shape, bool)
    measured, notes = listed_cells.copy(), []
    for (state, effect), sums in cells.items():
        place = setting.prepare.index(state), setting.measure.index(effect)
        listed_cells[place], measured[place], values[:, place[0], place[1]] = True, sums is not None, sums or (0, 0)
    counts, trials = values[0], None if np.isnan(values[1]).any() or not measured.any() else values[1]
    whole = bool((counts == counts.round()).all())
    if trials is not None and (share := lost_share(model_of(setting), counts, trials)):
        if model_of(setting).needs_trials:
            raise InputError(f"{LOSSY.format(share)}; to tell loss from the channel, measure both outcomes of a basis")
        notes.append(f"{LOSSY.format(share)}; they were used only to compare the cells")
        counts, trials = counts * np.median(trials[trials > 0]) / np.where(trials > 0, trials, np.inf), None
    zero = ~listed_cells if trials is None else _fill_trials(setting, counts, trials, ~listed_cells)
    for mask, text in ((zero, "have no row, and were taken as zero counts"), (~measured & ~zero, "were not measured")):
        if mask.any():
            notes.append(f"{listed(f'{setting.prepare[s]}→{setting.measure[m]}' for s, m in np.argwhere(mask))} {text}")
    known = measured | zero
    return Table(setting, counts if known.all() else np.ma.masked_array(counts, ~known), trials, whole, tuple(notes))


def _fill_trials(setting: Setting, counts: Real, trials: Real, absent: Mask) -> Mask:
    """Give trials to the absent cells that were plainly left out for being zero. Returns those."""
    zero, given = np.zeros_like(absent), trials.copy()
    for s, m in np.argwhere(absent):
        if (basis := model_of(setting).basis[m]) >= 0:  # the other outcomes must account for nearly everything
            others = (model_of(setting).basis == basis) & (given[s] > 0)
            zero[s, m] = others.any() and (counts[s, others] / given[s, others]).sum() > 0.9
            trials[s, m] = given[s, others].mean() if zero[s, m] else 0
        elif given.any() and np.ptp(given[given > 0]) == 0:
            zero[s, m], trials[s, m] = True, given.max()
    return zero
