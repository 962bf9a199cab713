"""Signs that a table's sums are not what one channel gave: repeats that disagree, and a column that was overlooked."""

import shlex
from itertools import islice
from typing import NamedTuple

import numpy as np

from qptd.arrays import Index, Real
from qptd.errors import listed, quoted
from qptd.measurement.diagnosis import LARGE, SIGNIFICANT
from qptd.measurement.goodness import significance
from qptd.measurement.setting import Setting, model_of
from qptd.tables.entries import BLOCK, REPEAT, Entries, numbered_pairs, sums_by
from qptd.tables.numbers import rough_numbers

_PLAIN = LARGE / 2  # two runs whose probabilities differ by LARGE are each this far from their sum
_MOST = 0.7  # of the largest disagreement. A column that shows this much of it is taken to be its cause.
_ROUNDS = 8  # of fitting brightnesses and rates in turn. Whole repeats need only one.
_DARK_NOISE = 0.05  # a reading in the dark is taken to have the variance of one with this probability
_MOST_TAGS = 100  # ignored columns that are looked into. Each look goes through the whole table.
_EVENER = 3  # times. A column must make the totals so much more even to be suspected.


class Doubt(NamedTuple):
    text: str
    is_grave: bool  # whether the fit is then of no use


class _Counts(NamedTuple):
    """All arrays are [entries], or [cells of groups] once those have been added up."""

    counts: Real
    background: Real
    exposure: Real
    state: Index
    basis: Index  # a number for each state and basis
    cell: Index
    outcomes: int  # of a whole basis

    def added_up(self, groups: Index) -> tuple["_Counts", Index]:
        """With one entry for each cell of each group, and the group of each."""
        pairs, places = numbered_pairs(groups, self.cell)
        sums = (sums_by(pairs, each) for each in (self.counts, self.background, self.exposure))
        firsts = self.state[places], self.basis[places], self.cell[places]
        return _Counts._make([*sums, *firsts, self.outcomes]), groups[places]


def doubt_of(entries: Entries, setting: Setting, are_counts: bool) -> Doubt | None:
    """The entries are those that were measured, with their positions in the setting for codes."""
    values, basis = entries.values, model_of(setting).basis
    bases = np.where(basis >= 0, basis, len(basis) + np.arange(len(basis)))  # an effect in no basis is one by itself
    background = values.get("background", np.zeros(len(entries)))
    exposure = values.get("trials", values.get("exposure", np.ones(len(entries))))
    basis = numbered_pairs(entries.prepare, bases[entries.measure])[0]
    outcomes = max(map(len, setting.bases), default=setting.dimension)
    table = _Counts(values["counts"], background, exposure, entries.prepare, basis, entries.cells(), outcomes)
    return _overlooked(entries, table) or _disagreement(entries, table, are_counts)


def _disagreement(entries: Entries, table: _Counts, are_counts: bool) -> Doubt | None:
    """Of the tags that show how the repeats differ, the one with the fewest values is named."""
    repeats, found = np.bincount(table.cell).max(), {}
    names = dict.fromkeys([*entries.labels, *islice(entries.tags, _MOST_TAGS), BLOCK, REPEAT])
    for name in names if repeats > 1 else ():
        numbers: dict[str, int] = {}
        groups = np.array([numbers.setdefault(text, len(numbers)) for text in entries.tag(name).tolist()])
        if 1 < len(numbers) <= repeats:
            found[name] = _scatter(*table.added_up(groups), are_counts), [*numbers]
    if not (largest := max((size for size, _ in found.values()), default=0.0)):
        return None
    name = min((name for name in found if found[name][0] >= _MOST * largest), key=lambda name: len(found[name][1]))
    separator = {BLOCK: "their block", REPEAT: "their order"}.get(name, f"the column {quoted(name)}")
    return Doubt(
        f"the repeats disagree by {largest:.1%} in probability, and {separator} separates them "
        f"({listed(map(quoted, found[name][1]), 4)}); fit each with --each {shlex.quote(name)}",
        largest > _PLAIN,
    )


def _scatter(table: _Counts, group: Index, are_counts: bool) -> float:
    """The RMS distance of the groups' probabilities from those of their sum, or 0 if chance explains it.

    Repeats of one channel have net counts n = brightness[group, state] × exposure × rate[cell].
    """
    n, cell, source = table.counts - table.background, table.cell, numbered_pairs(group, table.state)[0]
    is_free = (np.bincount(source) > 1)[source]  # a lone cell has nothing to show its brightness by
    light = table.exposure
    for _ in range(_ROUNDS):
        rate = _ratio(sums_by(cell, n), sums_by(cell, light)).clip(0)[cell]
        brightness = _ratio(sums_by(source, n), sums_by(source, table.exposure * rate)).clip(0)[source]
        light = table.exposure * np.where(is_free, brightness, 1)
    # What a whole basis would have counted, which turns counts into probabilities.
    whole = light * table.outcomes * (sums_by(table.state, rate) / np.bincount(table.state).clip(1))[table.state]
    used = (np.bincount(cell) > 1)[cell] & (whole > 0)
    rates, brightnesses, states = map(len, map(np.unique, (cell[used], source[used & is_free], table.state[used])))
    if (freedom := used.sum() - rates - max(brightnesses - states, 0)) < 1:
        return 0.0
    errors, whole = (n - light * rate)[used], whole[used]
    variance = (light * rate + table.background)[used] + (0.5 if are_counts else _DARK_NOISE * whole)
    # A change of channel leaves the total of a basis alone. So the scatter of those totals is noise, in any unit.
    bases = numbered_pairs(group[used], table.basis[used])[0]
    totals = (sums_by(bases, errors) ** 2 / sums_by(bases, variance))[np.bincount(bases) == table.outcomes]
    least = 1.0 if are_counts else 1e-12 * whole.max()
    noise = max(totals.mean() * used.sum() / freedom if len(totals) else 0.0, least)
    if significance(float((errors**2 / variance).sum() / noise), freedom) < SIGNIFICANT:
        return 0.0
    excess = errors**2 - noise * variance * freedom / used.sum()
    return float(np.sqrt(max((excess / whole).sum() / whole.sum(), 0.0)))


def _ratio(above: Real | float, below: Real) -> Real:
    return above / np.where(below > 0, below, np.inf)


def _overlooked(entries: Entries, table: _Counts) -> Doubt | None:
    """A factor that would even out the totals of the bases, as the right counting time does."""
    if "trials" in entries.values or (uneven := _unevenness(table)) < LARGE:
        return None

    def evens(times: Real) -> bool:
        means = sums_by(table.basis, times) / np.bincount(table.basis)
        matters = (times > 0).all() and abs(times / means[table.basis] - 1).max() > LARGE  # only within a basis
        return bool(matters) and _unevenness(table._replace(exposure=table.exposure * times)) < uneven / _EVENER

    # Means that were read as totals should have no exposure, and totals that were read as rates have it twice.
    if evens(_ratio(1.0, table.exposure) if entries.kind == "counts" else table.exposure):
        return Doubt("the unit seems wrong: say --unit counts for totals, or --unit Hz for means or rates", True)
    for name in islice(entries.tags, _MOST_TAGS):
        if evens(rough_numbers(entries.tag(name).tolist())):
            remedy = f"if it says how long each was counted, give --column {shlex.quote(f'duration={name}')}"
            return Doubt(f"the column {quoted(name)} was ignored, but the counts grow with it; {remedy}", True)
    return None


def _unevenness(table: _Counts) -> float:
    """The RMS scatter of the total rates of whole bases, relative to their state's mean."""
    table = table.added_up(np.zeros(len(table.cell), np.int64))[0]
    is_whole = np.bincount(table.basis) == table.outcomes
    totals = sums_by(table.basis, _ratio(table.counts - table.background, table.exposure))[is_whole]
    state = table.state[np.unique(table.basis, return_index=True)[1]][is_whole]
    shares = _ratio(totals * np.bincount(state)[state], sums_by(state, totals)[state])
    return float(np.sqrt(np.mean((shares[shares > 0] - 1) ** 2))) if (shares > 0).any() else 0.0
