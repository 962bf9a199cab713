"""Batches in, estimates out, on the batches' own times."""

from math import inf

from qptd.channel.basis import theta_from_chi
from qptd.channel.figures import process_fidelity, qber
from qptd.estimation.solution import COLD, Solution
from qptd.estimation.tally import NOTHING, tabulate
from qptd.estimation.uncertainty import covariance_of, radius_95
from qptd.protocol.batch import Batch
from qptd.protocol.wire import VERSION, Message, encode_matrix
from qptd.tracking.options import LinkOptions
from qptd.tracking.window import Window

AUTO_MEMORY = 2.0


class Tracker:
    """What `add` leaves behind never depends on when `estimate` was called, so solves can be skipped freely."""

    def __init__(self, name: str, options: LinkOptions) -> None:
        self.name, self.setting = name, options.setting
        tau = {"auto": AUTO_MEMORY, "all": inf}.get(options.memory, options.memory)  # type: ignore[arg-type]
        self.window = Window(self.setting.shape, float(tau))
        self.t: float | None = None
        self.batches = 0
        self.solution: Solution | None = None

    def add(self, batch: Batch) -> None:
        exposure = NOTHING if batch.measured is None else batch.measured * (batch.dt or 1.0)
        trials = NOTHING if batch.trials is None else batch.trials
        tally, events = tabulate(self.setting._basis, batch.counts, trials, exposure, NOTHING)
        self.window.add(tally, events, 0.0 if self.t is None else batch.t - self.t)
        self.t = batch.t if self.t is None else max(self.t, batch.t)
        self.batches += 1

    def estimate(self) -> Message:
        message: Message = {"v": VERSION, "link": self.name, "t": self.t, "batches": self.batches}
        message |= {"status": "warming_up", "reason": "too few counts", "chi": None, "error_95": None, "qber": None}
        if self.window.events > 0:
            self.solution = solution = self.window.solve(self.setting, self.solution.pair if self.solution else COLD)
            covariance = covariance_of(
                self.setting._design, self.window.tally, theta_from_chi(solution.pair[0]), self.window.events
            )
            message["chi"], message["error_95"] = encode_matrix(solution.pair[0]), radius_95(covariance)
            message["fidelity"] = process_fidelity(solution.pair[0])
            message["solver"] = {"steps": solution.steps, "gap": solution.gap, "converged": solution.converged}
            if self.setting.dimension == 2:
                message["qber"] = {basis: float(rate) for basis, rate in qber(solution.pair[0]).items()}
            if message["error_95"] < 1:
                message["status"], message["reason"] = "ok", None
        return message
