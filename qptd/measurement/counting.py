"""From the arrays that a user gives to a tally."""

import numpy as np
from numpy.typing import ArrayLike

from qptd.arrays import Real
from qptd.errors import InputError
from qptd.measurement.model import MeasurementModel
from qptd.measurement.tally import NOTHING, tabulate
from qptd.protocol.counts import NEEDS_TRIALS, first_fault


def tally_of(model: MeasurementModel, counts: ArrayLike, trials: ArrayLike | None) -> Real:
    table, chances, measured = _numbers(counts, "counts"), NOTHING, NOTHING
    if table.shape != model.shape:
        raise InputError(f"counts has shape {table.shape}, but the setting needs {model.shape}: [prepare, measure]")
    if trials is not None:
        chances = _numbers(trials, "trials")
        if chances.shape != table.shape:
            if chances.size != 1 and chances.shape not in ((len(table), 1), (1, table.shape[1])):
                raise InputError(f"trials has shape {chances.shape}; give a number, or an array like counts")
            chances = chances + np.zeros(table.shape)
    elif model.needs_trials:
        raise InputError(NEEDS_TRIALS)
    if type(counts) is not np.ndarray and np.ma.is_masked(counts):
        measured = np.ascontiguousarray(1.0 - np.ma.getmaskarray(np.ma.asarray(counts)))
        table = np.where(measured, table, 0.0).copy()
        chances = chances if trials is None else np.where(measured, chances, 0.0).copy()
    tally, events, _ = tabulate(model.basis, table, chances, measured, NOTHING)
    if events != events:
        raise InputError(first_fault(model.prepare, model.measure, table, None if trials is None else chances))
    return tally


def _numbers(values: ArrayLike, name: str) -> Real:
    try:
        array = np.asarray(values)
        if array.dtype.kind not in "iufO":
            raise TypeError
        return array.astype(np.float64, order="C")
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name} must be a rectangular array of real numbers") from None
