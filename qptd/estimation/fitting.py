"""One estimate from one table."""

from collections.abc import Callable
from functools import partial
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from qptd.arrays import Real
from qptd.errors import InputError, quoted, suggestion
from qptd.estimation.barrier import barrier_method
from qptd.estimation.design import Design
from qptd.estimation.newton import minimise
from qptd.estimation.partial import centring
from qptd.estimation.result import Fit
from qptd.estimation.setting import Setting
from qptd.estimation.solution import COLD, UNWATCHED
from qptd.estimation.tally import NOTHING, SHARES, tabulate
from qptd.protocol.counts import NEEDS_TRIALS, first_fault
from qptd.threads import run_aside

Method = Literal["newton", "barrier"]


def fit(
    setting: Setting,
    counts: ArrayLike,
    trials: ArrayLike | None = None,
    *,
    start: Fit | None = None,
    method: Method = "newton",
    progress: Callable[[int, float], None] | None = None,
) -> Fit:
    """The CPTP channel of greatest likelihood.

    Args:
        counts: [prepare, measure]. They need not be whole. Cells hidden by a `numpy.ma` mask were not measured.
        trials: a number, or an array like `counts`. Without it, only the shares within a basis matter.
        start: an earlier result to start from. It changes the time taken, not the answer.
        method: "newton" is the compiled solver, and "barrier" the paper's method in NumPy.
        progress: called now and then, while "newton" is at work, with the steps taken and the gap.
    """
    if start is None:
        pair = COLD
    elif type(start) is Fit and start.setting.dimension == setting.dimension:
        pair = start._solution[0]
    else:
        raise InputError(f"start must be an earlier result of fit, of dimension {setting.dimension}")
    if method == "barrier":
        tally = _tally(setting, counts, trials)
        return Fit(setting, tally, barrier_method(Design(*setting._design), tally))
    if method != "newton":
        raise InputError(f"unknown method {quoted(method)}; {suggestion(str(method), ['newton', 'barrier'])}")
    plain = trials is None and not setting._needs_trials
    if plain and type(counts) is np.ndarray and counts.shape == setting.shape and counts.dtype.kind in "fiu":
        tally = setting._blank.copy()  # the commonest case in a loop; the kernel checks the values
        tally[SHARES] = counts
    else:
        tally = _tally(setting, counts, trials)
    inputs, outputs, traits = setting._design
    quadratic = centring(setting.dimension**4 - setting.dimension**2) if setting.partial else NOTHING
    if progress is None:
        solution = minimise(setting._directions, inputs, outputs, traits, tally, quadratic, pair, UNWATCHED)
    else:
        state = np.array([0, np.inf])
        solve = partial(minimise, setting._directions, inputs, outputs, traits, tally, quadratic, pair, state)
        solution = run_aside(solve, lambda: progress(int(state[0]), float(state[1])))
    if not solution[1]:
        _tally(setting, counts, trials)  # names the value that stopped it
    return Fit(setting, tally, solution)


def _tally(setting: Setting, counts: ArrayLike, trials: ArrayLike | None) -> Real:
    table, chances, measured = _numbers(counts, "counts"), NOTHING, NOTHING
    if table.shape != setting.shape:
        raise InputError(f"counts has shape {table.shape}, but the setting needs {setting.shape}: [prepare, measure]")
    if trials is not None:
        chances = _numbers(trials, "trials")
        if chances.shape != table.shape:
            if chances.size != 1 and chances.shape not in ((len(table), 1), (1, table.shape[1])):
                raise InputError(f"trials has shape {chances.shape}; give a number, or an array like counts")
            chances = chances + np.zeros(table.shape)
    elif setting._needs_trials:
        raise InputError(NEEDS_TRIALS)
    if type(counts) is not np.ndarray and np.ma.is_masked(counts):
        measured = np.ascontiguousarray(1.0 - np.ma.getmaskarray(np.ma.asarray(counts)))
        table = np.where(measured, table, 0.0).copy()
        chances = chances if trials is None else np.where(measured, chances, 0.0).copy()
    tally, events, _ = tabulate(setting._basis, table, chances, measured, NOTHING)
    if events != events:
        raise InputError(first_fault(setting.prepare, setting.measure, table, None if trials is None else chances))
    return tally


def _numbers(values: ArrayLike, name: str) -> Real:
    try:
        array = np.asarray(values)
        if array.dtype.kind not in "iufO":
            raise TypeError
        return array.astype(np.float64, order="C")
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name} must be a rectangular array of real numbers") from None
