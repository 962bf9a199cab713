"""One estimate from one table."""

from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from qptd.arrays import Real
from qptd.errors import InputError, quoted, suggestion
from qptd.estimation.barrier import barrier_method
from qptd.estimation.design import Design
from qptd.estimation.result import Fit
from qptd.estimation.setting import Setting
from qptd.estimation.solution import solve, tolerance
from qptd.estimation.tally import NOTHING, tabulate
from qptd.protocol.counts import NEEDS_TRIALS, first_fault

Method = Literal["newton", "barrier"]


def fit(
    setting: Setting,
    counts: ArrayLike,
    trials: ArrayLike | None = None,
    *,
    start: Fit | None = None,
    method: Method = "newton",
) -> Fit:
    """The CPTP channel of greatest likelihood.

    Args:
        counts: [prepare, measure]. They need not be whole. Cells hidden by a `numpy.ma` mask were not measured.
        trials: a number, or an array like `counts`. Without it, only the shares within a basis matter.
        start: an earlier result to start from. It changes the time taken, not the answer.
        method: "newton" is the compiled solver, and "barrier" the paper's method in NumPy.
    """
    tally, events = _tally(setting, counts, trials)
    goal = tolerance(events, tally[0].size)
    if start is not None and not (isinstance(start, Fit) and start.setting.dimension == setting.dimension):
        raise InputError(f"start must be an earlier result of fit, of dimension {setting.dimension}")
    if method == "newton":
        solution = solve(setting._design, tally, goal, None if start is None else start._solution)
    elif method == "barrier":
        solution = barrier_method(Design(*setting._design), tally, goal)
    else:
        raise InputError(f"unknown method {quoted(method)}; {suggestion(str(method), ['newton', 'barrier'])}")
    return Fit(setting, tally, solution)


def _tally(setting: Setting, counts: ArrayLike, trials: ArrayLike | None) -> tuple[Real, float]:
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
        measured = 1.0 - np.ma.getmaskarray(np.ma.asarray(counts))
        table = np.where(measured, table, 0.0)
        chances = chances if trials is None else np.where(measured, chances, 0.0)
    tally, events = tabulate(setting._basis, table, chances, measured, NOTHING)
    if events != events:
        raise InputError(first_fault(setting.prepare, setting.measure, table, None if trials is None else chances))
    return tally, events


def _numbers(values: ArrayLike, name: str) -> Real:
    try:
        array = np.asarray(values)
        if array.dtype.kind not in "iufO":
            raise TypeError
        return array.astype(np.float64, order="C")
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name} must be a rectangular array of real numbers") from None
