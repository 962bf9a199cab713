"""From what the tracker knows to the channel that is published, with its error bar."""

from math import hypot, sqrt
from typing import NamedTuple

import numpy as np

from qptd.arrays import Real
from qptd.locking.outlook import Aim, Outlook
from qptd.measurement.design import Arrays
from qptd.measurement.goodness import Goodness, appraise, radius_95, radius_of
from qptd.measurement.information import NO_SLOPES, quadratic_term
from qptd.measurement.model import NO_FLAWS, ChannelEstimate
from qptd.measurement.partial import describe_part, partial_report, with_centring
from qptd.measurement.tally import WEIGHT
from qptd.protocol.figures import Misfit, Partial
from qptd.protocol.report import Verdict
from qptd.solver.cone import directions, parameters
from qptd.solver.newton import minimise
from qptd.solver.solution import COLD, UNWATCHED, Solution
from qptd.tracking import tuning
from qptd.tracking.forecasting import Forecast
from qptd.tracking.health import Health
from qptd.tracking.optics_found import OpticsFound, flaws_given, frame_covariance, optics_found
from qptd.tracking.steered import along_axes, steered_channel
from qptd.tracking.tracker import Tracker
from qptd.tracking.verdict import judge
from qptd.tracking.window import Window


class NotConverged(Exception):
    def __init__(self, steps: int) -> None:
        self.steps = steps


class Tracked(NamedTuple):
    channel: ChannelEstimate
    error_95: float
    optics: OpticsFound
    partial: Partial | None
    verdict: Verdict
    misfit: Misfit
    health: Health  # the link's, if this estimate is remembered
    errors: Real  # [states, effects]: how far each cell is from the channel
    forecast: Forecast
    solution: Solution
    drift: tuple[Real, float] | None  # the turn in a second and its standard error, where the counts determine them
    aim: Aim | None  # from the lock filter, if there is one


class _Found(NamedTuple):
    """The channel to publish, and what its status rests on."""

    solution: Solution
    channel: ChannelEstimate
    error_95: float
    partial: Partial | None
    vagueness: float
    misfit: float


class Estimation:
    """It keeps nothing but the warm starts of its solves."""

    def __init__(self, tracker: Tracker) -> None:
        self._tracker, self._model = tracker, tracker.model
        self._starts = {"filter": COLD, "counts": COLD}  # of the two solves that an estimate can take
        self._q, self._no_counts = directions(self._model.dimension), np.zeros_like(self._model.blank)

    def estimate(self, batches: int) -> Tracked | None:
        """None while there are no counts. `batches` is how many the link has taken in."""
        tracker = self._tracker
        is_informed = tracker.filter.informed or (tracker.steering and tracker.steering.lock.frames)
        if tracker.t is None or not (is_informed or (tracker.framer.pending and tracker.framer.pending.events)):
            return None
        forecast = tracker.forecast(tracker.t)
        solution = self._solve("filter", tracker.design, self._no_counts, forecast.quadratic)
        theta = parameters(self._q, solution.pair[0])
        flaws = flaws_given(theta, forecast)
        goodness = self._appraise(forecast, theta, flaws)
        aim, outlook = self._consult_lock(tracker.t)
        if outlook and self._model.without_y and not tracker.fixed:
            found = self._steered(outlook, forecast, goodness)
        else:
            found = self._unsteered(solution, theta, forecast, goodness)
        verdict, misfit, health = judge(tracker, batches, goodness, found.misfit, found.vagueness, forecast)
        drift = None if self._model.partial else (forecast.turn, forecast.turn_error)
        error = min(found.error_95, 2**0.5 * self._model.dimension)
        optics = optics_found(tracker.filter, flaws, forecast)
        return Tracked(
            found.channel, error, optics, found.partial, verdict, misfit, health, goodness.errors, forecast,
            found.solution, (outlook.turn, outlook.turn_error) if outlook else drift, aim,
        )  # fmt: skip

    def _consult_lock(self, t: float) -> tuple[Aim | None, Outlook | None]:
        tracker = self._tracker
        if not tracker.steering or tracker.filter.middle is None:
            return None, None
        lock, ahead = tracker.steering.lock, t - tracker.filter.middle
        in_rounds = tracker.framer.pending or tracker.framer.span  # a correction that moved on within one would end it
        return lock.aim(None if in_rounds else ahead), lock.outlook(ahead, tracker.applied)

    def _unsteered(self, filtered: Solution, theta: Real, forecast: Forecast, goodness: Goodness) -> _Found:
        tracker = self._tracker
        if len(forecast.z) > len(theta):
            solution, channel, error = self._with_flaws(filtered, theta, forecast)
        else:
            error = radius_95(goodness.trace, goodness.squares)
            solution, channel, error = self._without_flaws(filtered, theta, forecast, error)
        size = goodness.size
        if tracker.framer.span > 0:
            pooling = tracker.filter.error_from_pooling(forecast, tracker.framer.span)
            size -= pooling / self._model.dimension**2  # what that does to a probability is no fault of the link
            channel, error = channel.widened(pooling**2 / len(theta) * np.eye(len(theta))), hypot(error, pooling)
        vagueness, partial = goodness.squares**0.5, None
        if self._model.partial:
            error, vagueness, partial = partial_report(self._model, channel.chi, channel.covariance)
        return _Found(solution, channel, error, partial, vagueness, size)

    def _steered(self, outlook: Outlook, forecast: Forecast, goodness: Goodness) -> _Found:
        """While the lock filter knows the rotation. As with flaws, error rates come from the belief, not from chi."""
        tracker = self._tracker
        covariance, quadratic, z, z_covariance = steered_channel(*outlook[:3], forecast.z, forecast.covariance)
        solution = _converged(self._solve("counts", tracker.design, self._no_counts, quadratic))
        chi = solution.pair[0]
        channel = ChannelEstimate(chi, parameters(self._q, chi), covariance, z, z_covariance)
        partial = describe_part(self._model, radius_of(along_axes(self._model.seen_axes, tracker.applied, covariance)))
        return _Found(solution, channel, radius_of(covariance), partial, 0.0, goodness.size)

    def _without_flaws(
        self, filtered: Solution, theta: Real, forecast: Forecast, error: float
    ) -> tuple[Solution, ChannelEstimate, float]:
        """What to publish, and its error_95. The exact likelihood of counts is used where it is at hand."""
        tracker = self._tracker
        covariance = forecast.covariance
        if tracker.window and (tracker.fixed or (error < tuning.NEAR and tracker.filter.stillness > 1 - tuning.SURE)):
            solution = self._solve_window(tracker.window, theta)
            counted = parameters(self._q, chi := solution.pair[0])
            lag = counted - theta  # the filter is the better guess of the truth, so this is the window's error
            if tracker.fixed or (solution.converged and lag.dot(lag) < tuning.NEAR**2):
                channel = ChannelEstimate.plain(chi, counted, covariance + lag[:, None] * lag)
                return _converged(solution), channel, self._lagging(error, lag, covariance)
        if tracker.framer.pending:
            solution = self._solve("counts", tracker.design, tracker.framer.pending.tally, forecast.quadratic)
            chi = _converged(solution).pair[0]
            return solution, ChannelEstimate.plain(chi, parameters(self._q, chi), covariance), error
        return filtered, ChannelEstimate.plain(filtered.pair[0], theta, covariance), error

    def _with_flaws(
        self, filtered: Solution, theta: Real, forecast: Forecast
    ) -> tuple[Solution, ChannelEstimate, float]:
        """The same for flawed optics. What the detectors see is then taken from the belief, not from chi.

        Much of chi is only known together with the flaws, so making it positive must not move the error rates.
        """
        tracker = self._tracker
        n = len(theta)
        covariance = forecast.covariance[:n, :n] + frame_covariance(tracker.filter, theta)
        error = radius_of(covariance)
        if not (tracker.window and tracker.fixed):
            channel = ChannelEstimate(filtered.pair[0], theta, covariance, forecast.z, forecast.covariance)
            return filtered, channel, error
        z, precision = forecast.z.copy(), forecast.quadratic[:n]
        z[:n] = tracker.window.mean(tracker.seen_by_chi(forecast, tracker.applied), forecast)
        quadratic = np.vstack([precision, precision @ z[:n]])
        solution = _converged(self._solve("counts", tracker.design, self._no_counts, quadratic))
        chi, lag = solution.pair[0], (z - forecast.z)[:n]
        channel = ChannelEstimate(chi, parameters(self._q, chi), covariance, z, forecast.covariance)
        return solution, channel.widened(lag[:, None] * lag), self._lagging(error, lag, covariance)

    def _lagging(self, error: float, lag: Real, covariance: Real) -> float:
        """error_95 of a window that is `lag` from the filter. A fixed one's errors may also add up along the lag."""
        along = sqrt(abs(lag @ covariance @ lag)) if self._tracker.fixed else 0.0
        return sqrt(error**2 + lag.dot(lag) + 2 * along)

    def _solve_window(self, window: Window, theta: Real) -> Solution:
        (design, tally), quadratic = window.stacked(self._tracker.design), window.quadratic
        if np.count_nonzero(tally[WEIGHT]):
            readings = quadratic_term(design, tally, theta, 1.0)
            quadratic = quadratic + readings if len(quadratic) else readings
        if self._model.partial:
            quadratic = with_centring(quadratic, self._model.dimension)
        return self._solve("counts", design, tally, quadratic)

    def _solve(self, which: str, design: Arrays, tally: Real, quadratic: Real) -> Solution:
        """Barrier Newton finds the most likely CPTP map. The filter's own solve must converge."""
        solution = Solution._make(minimise(self._q, *design, tally, quadratic, self._starts[which], UNWATCHED))
        self._starts[which] = solution.pair if solution.converged else COLD
        return _converged(solution) if which == "filter" else solution

    def _appraise(self, forecast: Forecast, theta: Real, flaws: Real) -> Goodness:
        tracker = self._tracker
        if flaws is NO_FLAWS:
            design, slopes, change = tracker.design, NO_SLOPES, forecast.z - theta
        else:
            design, slopes = self._model.expect(theta, flaws, tracker.applied)
            change = forecast.z - np.concatenate([theta, flaws])
        return Goodness._make(
            appraise(
                design, slopes, self._model.mean_p, change, forecast.covariance, forecast.quadratic,
                tracker.filter.belief.residuals, tracker.filter.discount,
            )
        )  # fmt: skip


def _converged(solution: Solution) -> Solution:
    if not solution.converged:
        raise NotConverged(solution.steps)
    return solution
