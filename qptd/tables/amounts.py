"""From the numbers as they were written to the four that a fit takes: counts, trials, exposure and background."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from qptd.arrays import Index, Mask, Real
from qptd.errors import InputError
from qptd.protocol.counts import MOST_COUNTS, cell_fault
from qptd.tables.entries import Entries, sums_by
from qptd.tables.hints import AMOUNTS, Hints
from qptd.tables.numbers import converted

_A_LITTLE = 0.1  # of the largest reading. What is further below zero is not the noise of a subtraction.
_EXPECTED_ZEROS = 7  # if Poisson counts would have this many, the chance that they have none is under 1 in 1,000


def as_counted(entries: Entries, hints: Hints) -> Entries:
    """With the `values` counts, and perhaps trials, exposure and background. A blank count stays NaN."""
    values = {role: each for role, each in entries.values.items() if role not in AMOUNTS or not np.isnan(each).all()}
    for role, given in (("trials", hints.trials), ("duration", hints.dt), ("background", hints.background)):
        if given is not None:
            if role in values:
                raise InputError(f"the table gives its own {role}")
            values[role] = np.full(len(entries), float(given))
    measured, good = entries.measured, np.ones(len(entries), bool)

    def check(bad: Mask, fault: str | Callable[[int], str]) -> None:
        for i in np.flatnonzero(bad & measured & good).tolist():
            hints.fault(f"{entries.where(i)}: {fault if isinstance(fault, str) else fault(i)}")
            good[i] = False

    _accumulate(values, entries)
    for role in (role for role in AMOUNTS if role in values):
        check(np.isnan(values[role]), f"{role} is missing, though other rows give it")
        check((values[role] < 0) | (values[role] > MOST_COUNTS), f"{role} must be from 0 to {MOST_COUNTS:g}")
    if "other_port" in values:
        values.setdefault("trials", values["counts"] + values["other_port"])
    if "background" in values and entries.blocks[0].roles.values.words.rank("net"):
        values["counts"] = values["counts"] + values["background"]  # its noise is that of the counts as they came
    if "trials" not in values and (measure := "heralds" if "heralds" in values else "duration") in values:
        values["exposure"] = values[measure]
        check((values[measure] == 0) & (values["counts"] != 0), f"there are counts, but {measure} is 0")
    _lift_negatives(values, entries, hints)
    counts, trials = values["counts"], values.get("trials", np.full(len(entries), MOST_COUNTS))
    check(~((counts >= 0) & (counts <= trials)), lambda i: cell_fault(counts[i], trials[i]))
    return replace(entries, values=values).select(good)


def _accumulate(values: dict[str, Real], entries: Entries) -> None:
    """A rate, a power or a probability does not grow with the counting time, as counts do. Make it grow."""
    factor: Real | float = values.get("duration", 1.0)
    if entries.kind == "probability":
        factor = values.get("trials", values.get("heralds", factor))
    for role in values.keys() & {"counts", "background", "other_port", "heralds", "trials"}:
        unit = entries.units.get(role)
        # These are in the unit of the counts, unless they name another.
        if role in ("background", "other_port") and not (unit and (unit.name or unit.kind != entries.kind)):
            values[role] = converted(values[role], unit := entries.units["counts"])
        if unit and unit.kind != "counts":
            if role == "background" and unit.kind == "rate" != entries.kind and "duration" not in values:
                raise InputError("the background is a rate, but the counts are not; give the counting time with --dt")
            values[role] = values[role] * factor


def _lift_negatives(values: dict[str, Real], entries: Entries, hints: Hints) -> None:
    """Readings go below zero when a background has been subtracted. Put one back, and declare it."""
    counts = values["counts"]
    if not (negative := counts < 0).any():
        return
    if -(least := counts[negative].min()) > _A_LITTLE * min(float(np.nanmax(counts)), MOST_COUNTS):
        place = entries.where(np.nanargmin(counts))
        raise InputError(f"{place}: counts is {least:g}, which is far below zero; for decibels, say --unit dBm")
    hints.note(f"readings go down to {least:.3g}, below zero, as they do when a background has been subtracted")
    if "trials" in values:  # which leave no room for one
        values["counts"] = np.where(negative, 0.0, counts)
        return
    # Subtracting b counts leaves a dark cell with the variance b, which the negative ones show.
    pedestal = max(-least, np.ceil(np.mean(counts[negative] ** 2)) if entries.are_counts else 0.0)
    values["counts"], values["background"] = counts + pedestal, values.get("background", 0.0 * negative) + pedestal


def lacks_its_zeros(entries: Entries) -> bool:
    """Whether rows of zero counts were plainly left out. A cell with fewer rows then had its full time."""
    counts, cells = entries.values["counts"], entries.cells()
    if (counts == 0).any() or not entries.are_counts:
        return False
    means = sums_by(cells, counts) / np.bincount(cells)
    return bool(np.exp(-means)[cells].sum() > _EXPECTED_ZEROS)


def summed(values: dict[str, Real], cells: Index, shape: tuple[int, int], has_zeros: bool) -> dict[str, Real]:
    """[states, effects] for each amount, and for the "rows". If there is no other exposure, it is those."""
    amounts = {role: each for role, each in values.items() if role in ("counts", "trials", "exposure", "background")}
    amounts["rows"] = np.ones(len(cells))
    sums = {role: sums_by(cells, each, shape[0] * shape[1]).reshape(shape) for role, each in amounts.items()}
    return {"exposure": sums["rows"] if has_zeros else 1.0 * (sums["rows"] > 0)} | sums


def evened(amounts: Real, exposure: Real) -> Real:
    """As if each cell had been counted for the usual time."""
    times = exposure[exposure > 0]
    if not len(times) or times.min() == times.max():
        return amounts
    return amounts * (np.median(times) / np.where(exposure > 0, exposure, np.inf))
