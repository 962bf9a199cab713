"""One estimate from one table."""

from collections.abc import Callable
from functools import partial
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from qptd.arrays import Real
from qptd.errors import InputError, quoted, suggestion
from qptd.fitting.noise import Noise, model_noise
from qptd.fitting.pdl import fit_loss, tally_of_shares
from qptd.fitting.result import Fit
from qptd.measurement.counting import tally_of
from qptd.measurement.design import Design
from qptd.measurement.partial import with_centring
from qptd.measurement.setting import Setting, model_of
from qptd.measurement.tally import NOTHING, SHARES
from qptd.solver.barrier import barrier_method
from qptd.solver.cone import directions
from qptd.solver.newton import minimise
from qptd.solver.solution import COLD, UNWATCHED, Answer
from qptd.threads import run_aside

_MANY = 1e6  # counts for which readings stand while their noise is not yet known, so that no prior outweighs them
_NUMBERS = (np.dtype(np.float64), np.dtype(np.int64))


def fit(
    setting: Setting,
    counts: ArrayLike,
    trials: ArrayLike | None = None,
    *,
    exposure: ArrayLike | None = None,
    background: ArrayLike | None = None,
    start: Fit | None = None,
    method: Literal["newton", "barrier"] = "newton",
    noise: Noise = "counts",
    covariance: ArrayLike | None = None,
    pdl: bool = False,
    progress: Callable[[int, float], None] | None = None,
) -> Fit:
    """The CPTP channel of greatest likelihood.

    Args:
        counts: [prepare, measure]. They need not be whole. Cells hidden by a `numpy.ma` mask were not measured.
        trials: a number, or an array like `counts`. Without it, only the shares within a basis matter.
        exposure: in place of trials, how long each cell was counted, in any unit. Heralds will do too.
        background: the accidentals or dark counts that are expected among each cell's counts.
        start: an earlier result to start from. It changes the time taken, not the answer.
        method: "newton" is the compiled solver, and "barrier" the paper's method in NumPy.
        noise: "counts"; "scaled", for counts in an unknown unit, which is estimated from the residuals; or "gaussian".
        covariance: of one state's frequencies, [measure, measure], which implies "gaussian". Without it, Gaussian
            noise is taken to be alike in every cell, and is estimated from the residuals.
        pdl: also fit a qubit link's polarisation-dependent loss. chi is then the channel after that filter.
        progress: called now and then, while "newton" is at work, with the steps taken and the gap.
    """
    if start is None:
        pair = COLD
    elif type(start) is Fit and start.setting.dimension == setting.dimension:
        pair = start._solution[0]
    else:
        raise InputError(f"start must be an earlier result of fit, of dimension {setting.dimension}")
    model, q = model_of(setting), directions(setting.dimension)
    plain = trials is None and covariance is None and progress is None and noise == "counts" and method == "newton"
    plain = plain and exposure is None and background is None and not (pdl or model.partial or model.needs_trials)
    if plain and type(counts) is np.ndarray and counts.shape == setting.shape and counts.dtype in _NUMBERS:
        tally: Real = model.blank.copy()  # the commonest case in a loop, where each microsecond shows
        tally[SHARES] = counts
        inputs, outputs, traits = model.design
        solution: Answer = minimise(q, inputs, outputs, traits, tally, NOTHING, pair, UNWATCHED)
        if solution[1]:  # else some value is not valid, and is named below
            return Fit(setting, solution, (model, tally, None))
    tally = (tally_of_shares if pdl else tally_of)(model, counts, trials, exposure, background)
    quadratic, report, loss = NOTHING, None, None
    if pdl:
        if noise == "gaussian" or covariance is not None:
            raise InputError('polarisation-dependent loss is fitted to counts, or with the noise "scaled"')
        loss = fit_loss(model, tally * (_MANY / (tally[SHARES].sum() or 1.0)) if noise == "scaled" else tally)
        model = model.redesigned(loss.design()[0])
    if noise != "counts" or covariance is not None:
        model, tally, quadratic, report = model_noise(model, tally, noise, covariance)
    if setting.partial:
        quadratic = with_centring(quadratic, setting.dimension)
    arguments = (q, *model.design, tally, quadratic, pair)
    if method == "barrier":
        solution = barrier_method(Design(*model.design), tally, quadratic)
    elif method != "newton":
        raise InputError(f"unknown method {quoted(method)}; {suggestion(str(method), ['newton', 'barrier'])}")
    elif progress is None:
        solution = minimise(*arguments, UNWATCHED)
    else:
        state = np.array([0, np.inf])
        solution = run_aside(partial(minimise, *arguments, state), lambda: progress(int(state[0]), float(state[1])))
    return Fit(setting, solution, (model, tally, report), loss)
