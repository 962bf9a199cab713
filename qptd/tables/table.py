"""Adding entries up into a setting and its counts."""

import re
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from qptd.arrays import Mask, Real
from qptd.errors import InputError, listed, quoted
from qptd.measurement.diagnosis import LOSSY, lost_share
from qptd.measurement.setting import Setting, model_of
from qptd.tables.account import Account, account_of
from qptd.tables.amounts import as_counted, evened, lacks_its_zeros, summed
from qptd.tables.blocks import Block
from qptd.tables.doubts import doubt_of
from qptd.tables.entries import Entries
from qptd.tables.hints import Hints
from qptd.tables.vocabulary import SIDES, heading

_MOST_LIGHT = 0.8  # of a basis, less 4 σ of counting. Drift and unequal detectors may take the rest.


@dataclass(frozen=True, eq=False)
class Table:
    """A file as `fit` takes it: `fit(table.setting, **table.as_counted)`.

    Attributes:
        counts, trials: a plain table. Its counts are brought to one counting time, and are less any background.
            `fit` finds nearly the same chi from these, but the error bars from `as_counted` are the right ones.
        whole: whether the file held counts. If not, fit with `noise="scaled"`.
        notes: what was assumed on the way.
        read: what was read, and how.
        doubt: why one channel is unlikely to be behind these sums. It is among the notes too.
    """

    setting: Setting
    counts: Real  # masked where a cell was not measured
    trials: Real | None
    whole: bool
    notes: tuple[str, ...]
    as_counted: dict[str, Any] = field(default_factory=dict)  # counts, trials, exposure and background
    read: Account | None = None
    doubt: str | None = None


def table_of(gathered: Entries, hints: Hints, partial: bool, pair: str | None) -> Table:
    entries, whole = as_counted(gathered, hints), gathered.are_counts
    (prepare, rows), (measure, columns) = (gathered.states.ordered(side, getattr(entries, side)) for side in SIDES)
    setting = Setting(prepare, measure, partial=partial, pair=pair)
    absent = np.ones(setting.shape, bool)
    absent[rows, columns] = False
    entries = replace(entries, prepare=rows, measure=columns).select(entries.measured)
    if "background" not in entries.values and (unused := _unused_background(entries.blocks[0])):
        hints.note(unused)
    exact = _added_up(entries, setting, absent, hints)
    plain = exact["counts"] if exact["background"] is None else np.maximum(exact["counts"] - exact["background"], 0)
    plain = plain if exact["exposure"] is None else evened(plain, exact["exposure"])
    if doubt := doubt_of(entries, setting, whole) if len(entries) else None:
        hints.note(doubt.text)
    if is_series(entries):
        hints.note("these rows are a series in time, and were added up; qptd replay follows them one by one")
    grave = doubt.text if doubt and doubt.is_grave else None
    return Table(setting, plain, exact["trials"], whole, tuple(hints.notes), exact, account_of(gathered, hints), grave)


def _added_up(entries: Entries, setting: Setting, absent: Mask, hints: Hints) -> dict[str, Any]:
    """The arguments of `fit`, from the entries that were measured."""
    has_zeros = not lacks_its_zeros(entries)
    sums = summed(entries.values, entries.prepare * setting.shape[1] + entries.measure, setting.shape, has_zeros)
    is_measured = sums["rows"] > 0
    if not entries.values.keys() & {"trials", "exposure"} and len(np.unique(sums["rows"][is_measured])) > 1:
        hints.note(
            "cells with more repeats than others were taken to be counted for longer"
            if has_zeros
            else "rows of zero counts seem to be left out, so all cells were taken to be counted equally long"
        )
    counts, (trials, exposure) = sums["counts"], _trials_or_exposure(sums, entries, setting, hints)
    if trials is None:
        zero = absent & _could_be_zeros(setting, evened(counts, exposure), is_measured, absent, entries.are_counts)
    else:
        zero = _fill_trials(setting, counts, trials, absent)
    known = is_measured | zero
    for mask, text in ((zero, "have no row, and were taken as zero counts"), (~known, "were not measured")):
        if mask.any():
            hints.note(f"{listed(f'{setting.prepare[s]}→{setting.measure[m]}' for s, m in np.argwhere(mask))} {text}")
    is_even = trials is not None or len(np.unique(exposure[is_measured])) < 2
    return {
        "counts": counts if known.all() else np.ma.masked_array(counts, ~known),
        "trials": trials,
        "exposure": None if is_even else np.where(zero, np.median(exposure[is_measured]), exposure),
        "background": sums.get("background"),
    }


def _trials_or_exposure(
    sums: dict[str, Real], entries: Entries, setting: Setting, hints: Hints
) -> tuple[Real | None, Real]:
    """The trials, if the counts can be their successes. Otherwise the exposure says how long each cell had."""
    model, trials = model_of(setting), sums.get("trials")
    if trials is None and model.needs_trials and ("heralds" in entries.values or entries.kind == "probability"):
        trials = sums["exposure"].copy()  # the heralds, or the 1 that a probability is out of
    net = np.maximum(sums["counts"] - sums.get("background", 0.0), 0)
    if trials is None or not (share := lost_share(model, net, trials)):
        return trials, sums["exposure"]
    if model.needs_trials:
        raise InputError(f"{LOSSY.format(share)}; to tell loss from the channel, measure both outcomes of a basis")
    hints.note(f"{LOSSY.format(share)}; they were used only to compare the cells")
    return None, trials


def _could_be_zeros(setting: Setting, counts: Real, is_measured: Mask, absent: Mask, are_counts: bool) -> bool:
    """Not if a basis that lacks a cell holds clearly less than the whole ones do, in its row and in its column."""
    members = model_of(setting).basis[:, None] == np.arange(len(setting.bases))
    totals = counts @ members  # [states, bases]
    whole = np.where(~is_measured @ members, np.nan, totals)
    least = np.fmin.outer(*(np.fmin.reduce(whole, axis, initial=np.nan) for axis in (1, 0)))
    lacks = absent @ members & ((totals > 0) | ~members.any(1).all())  # or all of it, beside lone projectors
    noise = np.sqrt(least) if are_counts else 0.0
    return not (lacks & (totals < _MOST_LIGHT * least - 4 * noise)).any()


def _fill_trials(setting: Setting, counts: Real, trials: Real, absent: Mask) -> Mask:
    """Give trials to the absent cells that were plainly left out for being zero. Returns those."""
    given, usual = trials > 0, np.full_like(trials, trials.max())
    shares, zero = counts / np.where(given, trials, np.inf), absent & (len(np.unique(trials[given])) == 1)
    for basis in map(list, setting.bases):  # there, the other outcomes must account for nearly everything
        zero[:, basis] = absent[:, basis] & (shares[:, basis].sum(1, keepdims=True) > 0.9)
        usual[:, basis] = trials[:, basis].sum(1, keepdims=True) / given[:, basis].sum(1, keepdims=True).clip(1)
    trials[zero] = usual[zero]
    return zero


def _unused_background(block: Block) -> str:
    """A note, if the singles and the window would give it, or if a remark gives a number for it."""
    others = [each.words for each in block.roles.others]
    if sum(bool(words.rank("singles")) for words in others) > 1 and any(words.rank("window") for words in others):
        return "accidentals were not worked out from the singles and the window; to allow for them, add their column"
    for title in (*block.titles, *block.footer):
        if heading(title).names("background") and not heading(title).rank("net") and re.search(r"\d", title):
            return f"{quoted(title)} was not used; if those are among each cell's counts, give them with --background"
    return ""


def is_series(entries: Entries) -> bool:
    """Whether the cells were gone through more than once, at times that the file gives."""
    clock = entries.blocks[0].roles.fields.get("time")
    if clock is None or len({*entries.tags[clock.shown][entries.row].tolist()}) < 2:
        return False
    return bool(np.median(np.bincount(entries.cells())) > 1)
