"""Batches in, estimates out, on the batches' own times."""

from math import degrees, hypot, inf

import numpy as np

from qptd.arrays import Complex, Real
from qptd.channel.basis import theta_from_chi
from qptd.channel.figures import linear_figures
from qptd.estimation.design import Arrays
from qptd.estimation.diagnosis import explain_misfit, explain_shortage, misfit_report
from qptd.estimation.goodness import Goodness, appraise, radius_95, significance
from qptd.estimation.information import CHANCES
from qptd.estimation.newton import minimise
from qptd.estimation.solution import COLD, UNWATCHED, Solution
from qptd.estimation.tally import NOTHING, filled_cells, tabulate
from qptd.protocol.batch import Batch
from qptd.protocol.wire import VERSION, Message, encode_matrix
from qptd.tracking.adaptive import AdaptiveFilter, Forecast
from qptd.tracking.frames import Frame, Framer
from qptd.tracking.health import Health
from qptd.tracking.options import LinkOptions
from qptd.tracking.window import Window

# While many counts show no motion, "auto" maximises their exact likelihood. It drops them once the channel has moved.
_STILL, _MOVED = 0.15, 0.01  # weights of the model that stands still
_MANY = 0.1  # error_95

_UNKNOWN = dict.fromkeys(
    ["chi", "error_95", "qber", "fidelity", "standard_error", "misfit", "drift", "memory", "solver"]
)


class Tracker:
    """What `add` leaves behind never depends on when `estimate` was called, so solves can be skipped freely."""

    def __init__(self, name: str, options: LinkOptions) -> None:
        self.name, self.setting = name, options.setting
        self.filter, self.framer, self.health = AdaptiveFilter(self.setting), Framer(self.setting.shape), Health()
        self.fixed = options.memory != "auto"
        self.window: Window | None = Window(
            self.setting.shape, inf if isinstance(options.memory, str) else options.memory
        )
        self.t: float | None = None
        self.batches = 0
        self.applied: Complex = np.array([np.eye(self.setting.dimension)] * 2, complex)
        self.solution: Solution | None = None  # of the last estimate
        self.errors: Real | None = None  # and how far each cell was from it
        self._starts = [COLD, COLD]
        self._no_counts = np.zeros_like(self.setting._blank)

    def add(self, batch: Batch) -> None:
        exposure = NOTHING if batch.measured is None else batch.measured * (batch.dt or 1.0)
        trials = NOTHING if batch.trials is None else batch.trials
        tally, events, lopsided = tabulate(self.setting._basis, batch.counts, trials, exposure, NOTHING)
        cells = filled_cells(self.setting._basis, tally) if lopsided else None
        if batch.measured is not None:
            cells = batch.measured > 0
        frame = Frame(tally, events, batch.t - batch.dt, batch.t, self.applied)
        for complete in self.framer.add(frame, cells):
            self.filter.add(complete)
            self.health.count(complete.events)
        if self.window:
            self.window.add(tally, events, 0.0 if self.t is None else batch.t - self.t)
            if not self.fixed and (self.filter.stillness < _MOVED or self.filter.jumps):
                self.window = None
        self.t = batch.t if self.t is None else max(self.t, batch.t)
        self.batches += 1

    def estimate(self) -> Message:
        message = {"v": VERSION, "link": self.name, "t": self.t, "batches": self.batches, "status": "warming_up"}
        message |= {"reason": "no counts yet", "jumps": self.filter.jumps, "last_jump": self.filter.last_jump}
        pending = self.framer.pending
        if self.t is None or not (self.filter.informed or (pending and pending.events)):
            return message | _UNKNOWN
        design, forecast = self.setting._design, self.filter.forecast(self.t)
        self.solution = self._solve(0, design, self._no_counts, forecast.quadratic)
        goodness = Goodness._make(
            appraise(
                self.setting._directions, design, self.solution.pair[0], forecast.moments, forecast.quadratic,
                self.filter.belief.residuals, self.filter.discount,
            )
        )  # fmt: skip
        theta, covariance = goodness.theta, forecast.moments[:-1]
        error = radius_95(goodness.trace, goodness.squares)
        if self.window and (self.fixed or (error < _MANY and self.filter.stillness > _STILL)):
            self.solution = self._solve(1, design, self.window.tally, NOTHING)
            theta = theta_from_chi(self.solution.pair[0])
            lag = theta - goodness.theta  # the filter is the better guess of the truth, so this is the window's error
            error = float(np.sqrt(error**2 + lag @ lag + 2 * self.fixed * np.sqrt(abs(lag @ covariance @ lag))))
            covariance = covariance + np.outer(lag, lag)
        elif pending:
            self.solution = self._solve(1, design, pending.tally, forecast.quadratic)
            theta = theta_from_chi(self.solution.pair[0])
        message["chi"], message["error_95"] = (
            encode_matrix(self.solution.pair[0]),
            min(error, 2**0.5 * self.setting.dimension),
        )
        message |= linear_figures(theta, covariance)
        message |= self._judge(goodness, forecast) | self._motion(forecast)
        message["solver"] = {
            "steps": self.solution.steps,
            "gap": self.solution.gap,
            "converged": self.solution.converged,
        }
        return message

    def _solve(self, which: int, design: Arrays, tally: Real, quadratic: Real) -> Solution:
        start, self._starts[which] = self._starts[which], COLD
        solution = Solution._make(minimise(self.setting._directions, *design, tally, quadratic, start, UNWATCHED))
        if not solution.gap < 1.0:
            raise ArithmeticError(f"no convergence in {solution.steps} steps")
        self._starts[which] = solution.pair
        return solution

    def _judge(self, goodness: Goodness, forecast: Forecast) -> Message:
        sigma = significance(goodness.chi_square, goodness.freedom + len(goodness.theta) / 2)
        status = self.health.status(self.batches, goodness.squares**0.5, goodness.size, sigma)
        report, residuals, self.errors = (
            misfit_report(self.setting, goodness, sigma),
            self.filter.belief.residuals,
            goodness.errors,
        )
        reason = None
        if status == "misfit":
            reason = explain_misfit(self.setting, report, residuals, forecast.moments[-1])
        elif status == "coasting":
            reason = f"next to no counts in the last {self.health.dry} batches; chi is extrapolated"
        elif status == "warming_up":
            reason = explain_shortage(self.setting, (residuals[CHANCES] >= 1) | (self.framer.visits > 0))
        return {"status": status, "reason": reason, "misfit": report}

    def _motion(self, forecast: Forecast) -> Message:
        *turn, rotation, _, noise = forecast.motion.tolist()
        if self.window and self.fixed:
            rotation = noise = self.window.tau if self.window.tau < inf else None
        return {
            "drift": {"degrees_per_second": degrees(hypot(*turn)), "turn": turn},
            "memory": {"rotation": rotation, "noise": noise},
        }
