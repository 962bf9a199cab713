"""Batches in, estimates out, on the batches' own times."""

from math import degrees, hypot, inf

import numpy as np

from qptd.arrays import Complex, Mask, Real
from qptd.channel.basis import hermitian_basis, theta_from_chi
from qptd.channel.turning import surrounded
from qptd.control.report import KEYS, Reporter
from qptd.fitting.noise import noise_report
from qptd.measurement.design import Arrays
from qptd.measurement.diagnosis import explain_failure, explain_misfit, explain_shortage, misfit_report
from qptd.measurement.goodness import Goodness, appraise, radius_95, significance
from qptd.measurement.information import CHANCES, quadratic_term
from qptd.measurement.partial import partial_report, with_centring
from qptd.measurement.readings import GaussianNoise
from qptd.measurement.setting import model_of
from qptd.measurement.tally import NOTHING, filled_cells, tabulate
from qptd.protocol.batch import Batch
from qptd.protocol.wire import VERSION, Message, encode_matrix
from qptd.solver.cone import directions
from qptd.solver.newton import minimise
from qptd.solver.solution import COLD, UNWATCHED, Solution
from qptd.stream.options import LinkOptions
from qptd.stream.receiver import Receiver
from qptd.tracking.adaptive import AdaptiveFilter, Forecast
from qptd.tracking.filtering import INSTANT
from qptd.tracking.frames import Exposure, Frame, Framer
from qptd.tracking.health import Health
from qptd.tracking.window import Window

# While many counts show no motion, "auto" maximises their exact likelihood. It drops them once the channel has moved.
_STILL, _MOVED = 0.08, 0.005  # weights of the model that stands still
_MANY = 0.1  # error_95
_ANOTHER_CHANNEL = 0.1  # distance from the filter's chi. Real set-ups are a few error bars off, but far less than this.
_RECENT = 2  # frames. An older batch would blur the transmittance, which fades from one frame to the next.

_BLANK: Message = {"v": VERSION, "link": "", "t": None, "batches": 0, "status": "warming_up", "reason": "no counts yet"}
_BLANK |= dict.fromkeys(["chi", "error_95", *KEYS, "transmittance", "partial", "noise", "misfit", "drift", "memory"])
_BLANK |= {"solver": None, "jumps": 0, "last_jump": None}


def blank_estimate(link: str, t: float | None, batches: int) -> Message:
    message = _BLANK.copy()
    message["link"], message["t"], message["batches"] = link, t, batches
    return message


class Tracker:
    """What `add` leaves behind never depends on when `estimate` was called, so solves can be skipped freely."""

    def __init__(self, name: str, options: LinkOptions) -> None:
        self.gaussian = GaussianNoise(model_of(options.setting), options.covariance) if options.gaussian else None
        self.name, self.setting = name, (setting := self.gaussian.model if self.gaussian else model_of(options.setting))
        self.filter, self.framer, self.health = AdaptiveFilter(setting), Framer(setting.shape), Health()
        self.receiver = Receiver(options)
        self.reporter = Reporter(setting.dimension, setting.partial, setting.two_bases)
        self.fixed = options.memory != "auto"
        tau = inf if isinstance(options.memory, str) else options.memory
        self.window = Window(tau) if self.fixed or not setting.partial else None
        self.t: float | None = None
        self.batches = 0
        self.solution: Solution | None = None  # of the last estimate
        self.errors: Real | None = None  # and how far each cell was from it
        self._nothing_applied: Complex = np.array([np.eye(setting.dimension)] * 2, complex)
        self.applied, self._design = self._nothing_applied, setting.design
        self._starts = [COLD, COLD]
        self._no_counts = np.zeros_like(setting.blank)
        self._good = blank_estimate(name, None, 0)

    def add(self, batch: Batch, ahead: float | None = None) -> None:
        """Take in a batch that ends `ahead` seconds after the newest so far. By default, its stamp says how far.

        Only the newest batch says what time it is, and what is applied now.
        """
        if self.t is None or ahead is None:
            ahead = 0.0 if self.t is None else batch.t - self.t
        frame, cells = self._read(batch, batch.t if self.t is None or ahead >= 0 else self.t + ahead, ahead)
        as_applied = frame.applied is self.applied or frame.applied.tobytes() == self.applied.tobytes()
        if ahead >= 0:
            if self.t is not None and ahead != batch.t - self.t:
                self._set_clock(self.t, batch.t - ahead)
            if not as_applied:
                self.apply(frame.applied)
            self.t, self.reporter.controlled, as_applied = batch.t, batch.controlled, True
        for whole in self.framer.add(frame, cells if as_applied else None, -ahead, self.filter.period):
            used = self.filter.add(whole)
            self.health.count(whole.events if used or self.fixed else 0.0)
            if not (used or self.fixed):
                self.window = None
        if not self.fixed and (not as_applied or self.filter.stillness < _MOVED or self.filter.jumps):
            self.window = None
        if self.window and as_applied:
            self.window.add(frame, ahead)
        elif self.window and self.t is not None:
            self.window.add_folded(frame, ahead, self._under(frame.applied)[0], self.filter.forecast(self.t).moments)
        self.batches += 1

    def _read(self, batch: Batch, end: float, ahead: float) -> tuple[Frame, Mask | None]:
        """A batch as a frame, and its cells if it holds only a few."""
        kind, exposure, cells = Exposure.TABLES, NOTHING, None
        if batch.measured is not None:
            kind = Exposure.SECONDS if batch.dt > INSTANT else Exposure.INSTANTS
            exposure, cells = batch.measured * (batch.dt if kind is Exposure.SECONDS else 1.0), batch.measured > 0
        trials, dark = NOTHING if batch.trials is None else batch.trials, self.receiver.dark_counts(batch)
        tally, events, lopsided = tabulate(self.setting.basis, batch.counts, trials, exposure, dark)
        if -ahead <= _RECENT * max(batch.dt, self.filter.period):
            self.receiver.count(batch, dark, events)
        if self.gaussian:
            tally, events = self.receiver.as_readings(self.gaussian, tally)
        elif lopsided and cells is None:
            cells = filled_cells(self.setting.basis, tally)
        applied = self._nothing_applied if batch.applied is None else batch.applied
        return Frame(tally, events, end - batch.dt, end, applied, kind), cells

    def apply(self, applied: Complex) -> None:
        """From now on, counts are taken with these unitaries around the channel."""
        if self.window and self.t is not None:
            if self.fixed:
                self.window.fold(self._design, self.filter.forecast(self.t).moments)
            else:
                self.window = None
        self.applied, (self._design, self.reporter.applied) = applied, self._under(applied)

    def _under(self, applied: Complex) -> tuple[Arrays, Real]:
        """The design as the bare channel sees it under these unitaries, and their transfer matrices."""
        inputs, outputs, traits = self.setting.design
        inputs, outputs, transfers = surrounded(inputs, outputs, hermitian_basis(len(applied[0])), applied)
        return (inputs, outputs, traits), transfers

    def _set_clock(self, old: float, new: float) -> None:
        """The moment that was called `old` is now called `new`, and nothing has happened to the channel."""

        def moved(t: float) -> float:
            return t - old + new  # in this order, no digits are lost to a clock that was wildly off

        self.t = new
        self.filter.shift_clock(moved)
        if pending := self.framer.pending:
            pending.start, pending.end = moved(pending.start), moved(pending.end)

    def failed(self, cause: str) -> Message:
        """What to publish in place of an estimate that could not be worked out."""
        reason = f"{cause}; this is the last good estimate"
        return self._good | {"batches": self.batches, "status": "solver_failed", "reason": reason}

    def estimate(self) -> Message:
        message = blank_estimate(self.name, self.t, self.batches)
        if self.t is None or not (self.filter.informed or (self.framer.pending and self.framer.pending.events)):
            return message
        message["jumps"], message["last_jump"] = self.filter.jumps, self.filter.last_jump
        forecast = self.filter.forecast(self.t)
        solution = self._solve(0, self._design, self._no_counts, forecast.quadratic)
        if not solution.converged:
            return self.failed(explain_failure(solution.steps))
        goodness = Goodness._make(
            appraise(
                self._design, self.setting.mean_p, theta_from_chi(solution.pair[0]),
                forecast.moments, forecast.quadratic, self.filter.belief.residuals, self.filter.discount,
            )
        )  # fmt: skip
        solution, theta, covariance, error = self._choose(solution, goodness, forecast)
        if not solution.converged:
            return self.failed(explain_failure(solution.steps))
        if self.framer.span > 0:
            pooling = self.filter.error_from_pooling(forecast, self.framer.span)
            error, covariance = hypot(error, pooling), covariance + pooling**2 / len(theta) * np.eye(len(theta))
        chi, vagueness, partial = solution.pair[0], goodness.squares**0.5, None
        if self.setting.partial:
            error, vagueness, partial = partial_report(self.setting, chi, covariance)
        message["chi"], message["error_95"] = encode_matrix(chi), min(error, 2**0.5 * self.setting.dimension)
        self.reporter.receiver = self.receiver.detectors(self.filter.belief.typical)
        message |= self.reporter.report(chi, theta, covariance, error)
        message["transmittance"], message["standard_error"]["transmittance"] = self.receiver.transmittance()
        message["partial"], message["noise"] = partial, None
        if self.gaussian:
            message["noise"] = noise_report(
                "gaussian", self.receiver.variance(self.gaussian), not self.gaussian.variance
            )
        self._judge(message, goodness, vagueness, forecast)
        self._describe_motion(message, forecast)
        message["solver"] = {"steps": solution.steps, "gap": solution.gap, "converged": solution.converged}
        self.solution, self.errors, self._good = solution, goodness.errors, message
        return message

    def _choose(self, filtered: Solution, goodness: Goodness, forecast: Forecast) -> tuple[Solution, Real, Real, float]:
        """What to publish: the solution, its θ, its mean squared error, and error_95."""
        covariance, error = forecast.moments[:-1], radius_95(goodness.trace, goodness.squares)
        if self.window and (self.fixed or (error < _MANY and self.filter.stillness > _STILL)):
            solution = self._solve_window(self.window, theta_from_chi(self._starts[0][0]))
            theta = theta_from_chi(solution.pair[0])
            lag = theta - theta_from_chi(
                self._starts[0][0]
            )  # the filter is the better guess of the truth, so this is the window's error
            if self.fixed or (solution.converged and lag @ lag < _ANOTHER_CHANNEL**2):
                error = float(np.sqrt(error**2 + lag @ lag + 2 * self.fixed * np.sqrt(abs(lag @ covariance @ lag))))
                return solution, theta, covariance + lag[:, None] * lag, error
        if self.framer.pending:
            solution = self._solve(1, self._design, self.framer.pending.tally, forecast.quadratic)
            return solution, theta_from_chi(solution.pair[0]), covariance, error
        return filtered, theta_from_chi(self._starts[0][0]), covariance, error

    def _solve_window(self, window: Window, theta: Real) -> Solution:
        (design, tally), quadratic = window.stacked(self._design), window.quadratic
        if self.gaussian:
            readings = quadratic_term(design, tally, theta, 1.0)
            quadratic = quadratic + readings if len(quadratic) else readings
        if self.setting.partial:
            quadratic = with_centring(quadratic, self.setting.dimension)
        return self._solve(1, design, tally, quadratic)

    def _solve(self, which: int, design: Arrays, tally: Real, quadratic: Real) -> Solution:
        start = self._starts[which]
        solution = Solution._make(
            minimise(directions(self.setting.dimension), *design, tally, quadratic, start, UNWATCHED)
        )
        self._starts[which] = solution.pair if solution.converged else COLD
        return solution

    def _judge(self, message: Message, goodness: Goodness, vagueness: float, forecast: Forecast) -> None:
        sigma = significance(goodness.chi_square, goodness.freedom + len(theta_from_chi(self._starts[0][0])) / 2)
        status = self.health.status(self.batches, vagueness, goodness.size, sigma)
        report, residuals, reason = misfit_report(self.setting, goodness, sigma), self.filter.belief.residuals, None
        if status == "misfit":
            reason = explain_misfit(self.setting, report, residuals, forecast.moments[-1])
        elif status == "coasting":
            reason = f"next to no usable counts in the last {self.health.dry} batches; chi is extrapolated"
        elif status == "warming_up":
            reason = explain_shortage(self.setting, (residuals[CHANCES] >= 1) | (self.framer.visits > 0))
        message["status"], message["reason"], message["misfit"] = status, reason, report

    def _describe_motion(self, message: Message, forecast: Forecast) -> None:
        *turn, doubt, rotation, _, noise = forecast.motion.tolist()
        drift = {"degrees_per_second": degrees(hypot(*turn)), "turn": turn}
        if self.setting.partial:  # its rotation cannot be told from the rest
            rotation = noise
        if self.window and self.fixed:
            rotation = noise = self.window.tau if self.window.tau < inf else None
        message["drift"], message["standard_error"]["drift"] = (
            (None, None) if self.setting.partial else (drift, degrees(doubt))
        )
        message["memory"] = {"rotation": rotation, "noise": noise}
