"""Batches in, reports out: the receiver reads them, the tracker follows the channel, and control says what to do."""

from math import degrees, hypot, inf

from qptd.arrays import Real
from qptd.control.report import Reporter
from qptd.measurement.diagnosis import explain_failure
from qptd.protocol.batch import Batch
from qptd.protocol.figures import Drift, Memories
from qptd.protocol.report import Report, Status
from qptd.protocol.wire import encode_matrix
from qptd.solver.solution import Solution
from qptd.stream.options import LinkOptions
from qptd.stream.receiver import Receiver
from qptd.tracking.estimation import Estimation, NotConverged, Tracked
from qptd.tracking.forecasting import Forecast
from qptd.tracking.tracker import Tracker


class Estimator:
    """Attributes:
    controlled: whether the newest batch reported a unitary before the channel, and one after it.
    solution, errors: of the last estimate, and how far each cell was from it.
    """

    def __init__(self, name: str, options: LinkOptions) -> None:
        self.name, self.receiver = name, Receiver(options)
        self.tracker = Tracker(self.receiver.model, options.memory, probing=options.probe)
        self.reporter, self.batches, self.controlled = Reporter(self.receiver.model), 0, (False, False)
        self.solution: Solution | None = None
        self.errors: Real | None = None
        self._estimation, self._good = Estimation(self.tracker), Report(name, None, 0)

    def add(self, batch: Batch, ahead: float | None = None) -> None:
        """Take in a batch that ends `ahead` seconds after the newest so far. By default, its stamp says how far."""
        now = self.tracker.t
        if now is None or ahead is None:
            ahead = 0.0 if now is None else batch.t - now
        end = batch.t if now is None or ahead >= 0 else now + ahead
        if any(batch.controlled):
            self.tracker.steer()
        self.tracker.add(*self.receiver.read(batch, end, -ahead, self.tracker.filter.period), ahead)
        self.batches += 1
        if ahead >= 0:
            self.controlled = batch.controlled

    def estimate(self) -> Report:
        try:
            tracked = self._estimation.estimate(self.batches)
        except NotConverged as failure:
            return self.failed(explain_failure(failure.steps))
        if tracked is None:
            return Report(self.name, self.tracker.t, self.batches)
        self.solution, self.errors, self._good = tracked.solution, tracked.errors, self._report(tracked)
        return self._good

    def failed(self, cause: str) -> Report:
        """What to publish in place of an estimate that could not be worked out."""
        reason = f"{cause}; this is the last good estimate"
        return self._good._replace(batches=self.batches, status=Status.SOLVER_FAILED, reason=reason)

    def _report(self, tracked: Tracked) -> Report:
        tracker, optics, solution = self.tracker, tracked.optics, tracked.solution
        background = self.receiver.background(tracker.filter.belief.residuals, tracker.filter.discount)
        aim = tracked.aim if any(self.controlled) else None
        figures = self.reporter.report(tracked.channel, tracked.error_95, aim, tracker.applied, background)
        transmittance, transmittance_error = self.receiver.transmittance()
        drift, drift_error = _drift(*tracked.drift) if tracked.drift else (None, None)
        figures["standard_error"].update(
            {
                "pdl": optics.pdl_error,
                "flaws": optics.flaw_errors,
                "transmittance": transmittance_error,
                "drift": drift_error,
            }
        )
        return Report(
            self.name,
            tracker.t,
            self.batches,
            tracked.verdict.status,
            tracked.verdict.reason,
            chi=encode_matrix(tracked.channel.chi),
            error_95=tracked.error_95,
            **figures,
            transmittance=transmittance,
            pdl=optics.pdl,
            flaws=optics.flaws,
            partial=tracked.partial,
            noise=self.receiver.noise(),
            misfit=tracked.misfit,
            drift=drift,
            memory=self._memories(tracked.forecast),
            solver={"steps": solution.steps, "gap": solution.gap, "converged": solution.converged},
            jumps=tracker.filter.jumps,
            last_jump=tracker.filter.last_jump,
        )

    def _memories(self, forecast: Forecast) -> Memories:
        rotation, _, noise = forecast.memory.tolist()
        if (window := self.tracker.window) and self.tracker.fixed:
            rotation = noise = window.tau if window.tau < inf else None
        return {"rotation": rotation, "noise": noise}


def _drift(turn: Real, error: float) -> tuple[Drift, float]:
    return {"degrees_per_second": degrees(hypot(*turn.tolist())), "turn": turn.tolist()}, degrees(error)
