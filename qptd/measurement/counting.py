"""From the arrays that a user gives to a tally."""

import numpy as np
from numpy.typing import ArrayLike

from qptd.arrays import Real
from qptd.errors import InputError
from qptd.measurement.model import MeasurementModel
from qptd.measurement.tally import NOTHING, tabulate
from qptd.protocol.counts import MOST_COUNTS, NEEDS_TRIALS, first_fault


def tally_of(
    model: MeasurementModel,
    counts: ArrayLike,
    trials: ArrayLike | None,
    exposure: ArrayLike | None = None,
    background: ArrayLike | None = None,
) -> Real:
    """The arguments are those of `fit`."""
    table = _numbers(counts, "counts")
    if table.shape != model.shape:
        raise InputError(f"counts has shape {table.shape}, but the setting needs {model.shape}: [prepare, measure]")
    if trials is None and model.needs_trials:
        raise InputError(NEEDS_TRIALS)
    if trials is not None and exposure is not None:
        raise InputError("trials already say how long each cell was counted; give trials or exposure, not both")
    chances, times, dark = (
        NOTHING if values is None else _for_each_cell(values, name, table.shape)
        for name, values in (("trials", trials), ("exposure", exposure), ("background", background))
    )
    if type(counts) is not np.ndarray and np.ma.is_masked(counts):
        measured, times = ~np.ma.getmaskarray(np.ma.asarray(counts)), times if len(times) else np.ones(table.shape)
        table, chances, times, dark = (
            np.where(measured, each, 0.0).copy() if len(each) else each for each in (table, chances, times, dark)
        )
    if exposure is not None:
        if not (np.isfinite(times).all() and (times >= 0).all() and (times[table > 0] > 0).all()):
            raise InputError("exposure must hold finite numbers from 0 up, and be above 0 wherever there are counts")
        times = times / (times.max() or 1.0)  # only its ratios matter
    if background is not None and not ((dark >= 0) & (dark <= MOST_COUNTS)).all():
        raise InputError(f"background must hold numbers from 0 to {MOST_COUNTS:g}")
    tally, events, _ = tabulate(model.basis, table, chances, times, dark)
    if events != events:
        raise InputError(first_fault(model.prepare, model.measure, table, None if trials is None else chances))
    return tally


def _for_each_cell(values: ArrayLike, name: str, shape: tuple[int, ...]) -> Real:
    array = _numbers(values, name)
    if array.shape == shape:
        return array
    if array.size != 1 and array.shape not in ((shape[0], 1), (1, shape[1])):
        raise InputError(f"{name} has shape {array.shape}; give a number, or an array like counts")
    return array + np.zeros(shape)


def _numbers(values: ArrayLike, name: str) -> Real:
    try:
        array = np.asarray(values)
        if array.dtype.kind not in "iufO":
            raise TypeError
        return array.astype(np.float64, order="C")
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name} must be a rectangular array of real numbers") from None
