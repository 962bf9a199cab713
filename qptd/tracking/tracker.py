"""Frames in, a physical channel out, on the frames' own times."""

from math import hypot, inf
from typing import Literal, NamedTuple

import numpy as np

from qptd.arrays import Mask, Real
from qptd.locking.contrasts import places_of
from qptd.locking.lock import LockFilter
from qptd.locking.outlook import Aim, Outlook
from qptd.measurement.design import Arrays
from qptd.measurement.diagnosis import (
    LACKS_SIFTING,
    dead_detectors,
    explain_misfit,
    explain_shortage,
    looks_sifted,
    misfit_report,
)
from qptd.measurement.goodness import Goodness, appraise, radius_95, radius_of, significance
from qptd.measurement.information import CHANCES, NO_SLOPES, OBSERVED, quadratic_term
from qptd.measurement.model import NO_FLAWS, ChannelEstimate, MeasurementModel
from qptd.measurement.partial import describe_part, determined_error, partial_report, with_centring
from qptd.measurement.tally import HITS, SHARES, WEIGHT
from qptd.protocol.figures import Misfit, Partial
from qptd.protocol.report import Status, Verdict
from qptd.solver.cone import directions, parameters
from qptd.solver.newton import minimise
from qptd.solver.solution import COLD, UNWATCHED, Solution
from qptd.tracking import tuning
from qptd.tracking.adaptive import AdaptiveFilter
from qptd.tracking.forecasting import Forecast
from qptd.tracking.frames import Frame, Framer
from qptd.tracking.health import Health
from qptd.tracking.optics_found import OpticsFound, flaws_given, frame_covariance, optics_found, weak_detector
from qptd.tracking.steering import Steering, steered_channel, without_shift
from qptd.tracking.window import Window

Memory = float | Literal["auto", "all"]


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


class Tracker:
    """What `add` leaves behind never depends on when `estimate` was called, so solves can be skipped freely.

    Attributes:
        t, applied: the end of the newest frame, and the transfer matrices in force then.
        window: a fixed memory's counts, or under "auto" those of a link that has been still from the start.
        steering: for a two-basis or sifted link, once a batch has reported what is applied.
    """

    def __init__(self, model: MeasurementModel, memory: Memory, *, probing: bool = True) -> None:
        self.model, self.fixed = model, memory != "auto"
        self.filter, self.framer, self.health = AdaptiveFilter(model), Framer(model.shape), Health()
        self.window = Window(inf if isinstance(memory, str) else memory) if self.fixed or not model.partial else None
        self.t: float | None = None
        self.applied, self._design = model.nothing_applied, model.design  # the design is that without flaws
        self._starts = {"filter": COLD, "counts": COLD}  # of the two solves that an estimate can take
        self._q, self._no_counts = directions(model.dimension), np.zeros_like(model.blank)
        self.steering: Steering | None = None
        self._probing, self._places = probing, places_of(model) if model.two_bases or model.sifted else None

    def steer(self) -> None:
        """A controller is at work, so that the rest of the rotation can be found."""
        if self._places and not self.steering:
            self.steering = Steering(LockFilter(self.model, self._places, probing=self._probing), self.applied)

    def forecast(self, t: float) -> Forecast:
        """The adaptive filter's, of the bare channel."""
        forecast = self.filter.forecast(t)
        return self.steering.bare(forecast, self.applied) if self.steering else forecast

    def add(self, frame: Frame, cells: Mask | None, ahead: float) -> None:
        """Take in a batch that ends `ahead` seconds after the newest so far. `cells` are its own, if it has only a few.

        Only the newest batch says what time it is, and what is applied now.
        """
        as_applied = frame.applied is self.applied or frame.applied.tobytes() == self.applied.tobytes()
        if ahead >= 0:
            if self.t is not None and ahead != frame.end - self.t:
                self._set_clock(self.t, frame.end - ahead)
            if not as_applied:
                self.apply(frame.applied)
            self.t, as_applied = frame.end, True
        for whole in self.framer.add(frame, cells if as_applied else None, -ahead, self.filter.period):
            was_flawed, span = self.filter.flawed, self.framer.span
            if self.steering:
                used = self.steering.add(whole, span, self.filter, self.health)
            else:
                used = self.filter.add(whole, span)
            if self.filter.flawed and not was_flawed and self.filter.calibration.age <= tuning.REVIEW:
                self.health.misfit_until = -1  # a new link's flaws were a misfit only until they were found
            self.health.count(whole.events if used or self.fixed else 0.0)
            if not (used or self.fixed):
                self.window = None
        if not self.fixed and (not as_applied or self.filter.stillness < tuning.SERIOUS or self.filter.jumps):
            self.window = None
        if self.window and as_applied:
            self.window.add(frame, ahead)
        elif self.window and self.t is not None:
            forecast = self.forecast(self.t)
            self.window.add_folded(frame, ahead, self._seen_by_chi(forecast, frame.applied), forecast)

    def apply(self, applied: Real) -> None:
        """From now on, counts are taken with these transfer matrices around the channel."""
        if self.window and self.t is not None:
            if self.fixed:
                forecast = self.forecast(self.t)
                self.window.fold(self._seen_by_chi(forecast, self.applied), forecast)
            else:
                self.window = None
        if not self.steering:
            self.filter.calibration.note_step(self.applied, applied)
        self.applied, self._design = applied, self.model.design_under(applied)

    def estimate(self, batches: int) -> Tracked | None:
        """None while there are no counts. `batches` is how many the link has taken in."""
        is_informed = self.filter.informed or (self.steering and self.steering.lock.frames)
        if self.t is None or not (is_informed or (self.framer.pending and self.framer.pending.events)):
            return None
        forecast = self.forecast(self.t)
        solution = self._solve("filter", self._design, self._no_counts, forecast.quadratic)
        theta = parameters(self._q, solution.pair[0])
        flaws = flaws_given(theta, forecast)
        goodness = self._appraise(forecast, theta, flaws)
        aim, outlook = self._consult_lock(self.t)
        if outlook and self.model.two_bases and not self.fixed:
            found = self._steered(outlook, forecast, goodness)
        else:
            found = self._unsteered(solution, theta, forecast, goodness)
        verdict, misfit = self._judge(batches, goodness, found.misfit, found.vagueness, forecast)
        drift = None if self.model.partial else (forecast.turn, forecast.turn_error)
        error, optics = min(found.error_95, 2**0.5 * self.model.dimension), optics_found(self.filter, flaws, forecast)
        return Tracked(
            found.channel, error, optics, found.partial, verdict, misfit, goodness.errors, forecast, found.solution,
            (outlook.turn, outlook.turn_error) if outlook else drift, aim,
        )  # fmt: skip

    def _consult_lock(self, t: float) -> tuple[Aim | None, Outlook | None]:
        if not self.steering or self.filter.middle is None:
            return None, None
        lock, ahead = self.steering.lock, t - self.filter.middle
        in_rounds = self.framer.pending or self.framer.span  # a correction that moved on within one would end it
        return lock.aim(None if in_rounds else ahead), lock.outlook(ahead, self.applied)

    def _unsteered(self, filtered: Solution, theta: Real, forecast: Forecast, goodness: Goodness) -> _Found:
        if len(forecast.z) > len(theta):
            solution, channel, error = self._with_flaws(filtered, theta, forecast)
        else:
            error = radius_95(goodness.trace, goodness.squares)
            solution, channel, error = self._without_flaws(filtered, theta, forecast, error)
        size = goodness.size
        if self.framer.span > 0:
            pooling = self.filter.error_from_pooling(forecast, self.framer.span)
            size -= pooling / self.model.dimension**2  # what that does to a probability is no fault of the link
            channel, error = channel.widened(pooling**2 / len(theta) * np.eye(len(theta))), hypot(error, pooling)
        vagueness, partial = goodness.squares**0.5, None
        if self.model.partial:
            error, vagueness, partial = partial_report(self.model, channel.chi, channel.covariance)
        return _Found(solution, channel, error, partial, vagueness, size)

    def _steered(self, outlook: Outlook, forecast: Forecast, goodness: Goodness) -> _Found:
        """While the lock filter knows the rotation. As with flaws, error rates come from the belief, not from chi."""
        belief, covariance, quadratic = steered_channel(outlook, forecast)
        solution = _converged(self._solve("counts", self._design, self._no_counts, quadratic))
        chi = solution.pair[0]
        channel = ChannelEstimate(chi, parameters(self._q, chi), covariance, *without_shift(belief, covariance))
        partial = describe_part(self.model, determined_error(self.model, self.applied, covariance))
        return _Found(solution, channel, radius_of(covariance), partial, 0.0, goodness.size)

    def _without_flaws(
        self, filtered: Solution, theta: Real, forecast: Forecast, error: float
    ) -> tuple[Solution, ChannelEstimate, float]:
        """What to publish, and its error_95. The exact likelihood of counts is used where it is at hand."""
        covariance = forecast.covariance
        if self.window and (self.fixed or (error < tuning.NEAR and self.filter.stillness > 1 - tuning.SURE)):
            solution = self._solve_window(self.window, theta)
            channel = self._channel(solution, covariance)
            lag = channel.theta - theta  # the filter is the better guess of the truth, so this is the window's error
            if self.fixed or (solution.converged and lag @ lag < tuning.NEAR**2):
                return _converged(solution), channel.widened(lag[:, None] * lag), self._lagging(error, lag, covariance)
        if self.framer.pending:
            solution = self._solve("counts", self._design, self.framer.pending.tally, forecast.quadratic)
            return _converged(solution), self._channel(solution, covariance), error
        return filtered, ChannelEstimate.plain(filtered.pair[0], theta, covariance), error

    def _with_flaws(
        self, filtered: Solution, theta: Real, forecast: Forecast
    ) -> tuple[Solution, ChannelEstimate, float]:
        """The same for flawed optics. What the detectors see is then taken from the belief, not from chi.

        Much of chi is only known together with the flaws, so making it positive must not move the error rates.
        """
        n = len(theta)
        covariance = forecast.covariance[:n, :n] + frame_covariance(self.filter, theta)
        error = radius_of(covariance)
        if not (self.window and self.fixed):
            channel = ChannelEstimate(filtered.pair[0], theta, covariance, forecast.z, forecast.covariance)
            return filtered, channel, error
        z, precision = forecast.z.copy(), forecast.quadratic[:n]
        z[:n] = self.window.mean(self._seen_by_chi(forecast, self.applied), forecast)
        quadratic = np.vstack([precision, precision @ z[:n]])
        solution = _converged(self._solve("counts", self._design, self._no_counts, quadratic))
        chi, lag = solution.pair[0], (z - forecast.z)[:n]
        channel = ChannelEstimate(chi, parameters(self._q, chi), covariance, z, forecast.covariance)
        return solution, channel.widened(lag[:, None] * lag), self._lagging(error, lag, covariance)

    def _channel(self, solution: Solution, covariance: Real) -> ChannelEstimate:
        return ChannelEstimate.plain(solution.pair[0], parameters(self._q, solution.pair[0]), covariance)

    def _lagging(self, error: float, lag: Real, covariance: Real) -> float:
        """error_95 of a window that is `lag` from the filter. A fixed one's errors may also add up along the lag."""
        return float(np.sqrt(error**2 + lag @ lag + 2 * self.fixed * np.sqrt(abs(lag @ covariance @ lag))))

    def _solve_window(self, window: Window, theta: Real) -> Solution:
        (design, tally), quadratic = window.stacked(self._design), window.quadratic
        if tally[WEIGHT].any():
            readings = quadratic_term(design, tally, theta, 1.0)
            quadratic = quadratic + readings if len(quadratic) else readings
        if self.model.partial:
            quadratic = with_centring(quadratic, self.model.dimension)
        return self._solve("counts", design, tally, quadratic)

    def _solve(self, which: str, design: Arrays, tally: Real, quadratic: Real) -> Solution:
        """Barrier Newton finds the most likely CPTP map. The filter's own solve must converge."""
        solution = Solution._make(minimise(self._q, *design, tally, quadratic, self._starts[which], UNWATCHED))
        self._starts[which] = solution.pair if solution.converged else COLD
        return _converged(solution) if which == "filter" else solution

    def _seen_by_chi(self, forecast: Forecast, applied: Real) -> Arrays:
        return self.model.design_under(applied, forecast.z[forecast.quadratic.shape[1] :])

    def _appraise(self, forecast: Forecast, theta: Real, flaws: Real) -> Goodness:
        if flaws is NO_FLAWS:
            design, slopes, change = self._design, NO_SLOPES, forecast.z - theta
        else:
            design, slopes = self.model.expect(theta, flaws, self.applied)
            change = forecast.z - np.concatenate([theta, flaws])
        return Goodness._make(
            appraise(
                design, slopes, self.model.mean_p, change, forecast.covariance, forecast.quadratic,
                self.filter.belief.residuals, self.filter.discount,
            )
        )  # fmt: skip

    def _judge(
        self, batches: int, goodness: Goodness, size: float, vagueness: float, forecast: Forecast
    ) -> tuple[Verdict, Misfit]:
        n, residuals, weak = forecast.quadratic.shape[1], self.filter.belief.residuals, weak_detector(self.filter)
        sigma = significance(goodness.chi_square, goodness.freedom + n / 2)
        broken = weak is not None and self.filter.flawed
        if self.steering and not (self.steering.lock.strained or len(dead_detectors(self.model, residuals))):
            # Two bases cannot pin down their flaws, and a misfit would stop the controller that is about to mend it.
            size, broken = 0.0, False
        if self.steering and self._lacks_sifting():  # the lock would hold by luck alone
            vagueness = inf
        status = self.health.status(batches, vagueness, size, sigma, broken=broken)
        misfit, reason = misfit_report(self.model, goodness, sigma), None
        if status is not Status.OK and self._lacks_sifting():
            reason = LACKS_SIFTING
        elif status is Status.MISFIT:
            reason = explain_misfit(self.model, misfit, residuals, forecast.z[:n], weak)
        elif status is Status.COASTING:
            reason = f"next to no usable counts in the last {self.health.dry} batches; chi is extrapolated"
        elif status is Status.WARMING_UP:
            reason = explain_shortage(self.model, (residuals[CHANCES] >= 1) | (self.framer.visits > 0))
        return Verdict(status, reason), misfit

    def _lacks_sifting(self) -> bool:
        clicks = self.filter.belief.residuals[OBSERVED]
        if pending := self.framer.pending:
            clicks = clicks + pending.tally[HITS] + pending.tally[SHARES]
        return looks_sifted(self.model, clicks)

    def _set_clock(self, old: float, new: float) -> None:
        """The moment that was called `old` is now called `new`, and nothing has happened to the channel."""

        def moved(t: float) -> float:
            return t - old + new  # in this order, no digits are lost to a clock that was wildly off

        self.t = new
        self.filter.shift_clock(moved)
        if pending := self.framer.pending:
            pending.start, pending.end = moved(pending.start), moved(pending.end)


def _converged(solution: Solution) -> Solution:
    if not solution.converged:
        raise NotConverged(solution.steps)
    return solution
