"""Batches in, reports out: the receiver reads them, the tracker follows the channel, and control says what to do."""

from contextlib import suppress
from math import degrees, hypot, inf

from qptd.actuators.actuation import Actuation, Phase
from qptd.actuators.description import UNREPORTED, describe, goal_of, progress, troubles
from qptd.actuators.device import Device
from qptd.arrays import Real
from qptd.control.report import UNDETERMINED, Reporter, withhold_unmeasured
from qptd.measurement.diagnosis import explain_failure
from qptd.protocol.batch import Batch
from qptd.protocol.figures import Drift, Memories
from qptd.protocol.report import Report, Status, Verdict
from qptd.protocol.wire import encode_matrix
from qptd.solver.solution import Solution
from qptd.stream.options import LinkOptions
from qptd.stream.receiver import Receiver
from qptd.tracking import tuning
from qptd.tracking.estimation import Estimation, NotConverged, Tracked
from qptd.tracking.forecasting import Forecast
from qptd.tracking.tracker import Tracker
from qptd.tracking.verdict import explain_vagueness, missing_counts


class Estimator:
    """Attributes:
    controlled: whether the newest batch reported a unitary before the channel, and one after it.
    driven: whether it reported a drive.
    solution, errors: of the last estimate, and how far each cell was from it.
    """

    def __init__(self, name: str, options: LinkOptions) -> None:
        self.name, self.receiver = name, Receiver(options)
        self._pair = options.setting.pair
        device = Device(options.actuators, self._pair) if any(options.actuators) else None
        self.tracker = Tracker(self.receiver.model, options.memory, probing=options.probe, device=device)
        self.reporter = Reporter(self.receiver.model, self._pair)
        self.batches, self.controlled, self.driven = 0, (False, False), False
        self.solution: Solution | None = None
        self.errors: Real | None = None
        self._estimation, self._good = Estimation(self.tracker), Report(name, None, 0)
        self._appraised: Tracked | None = None  # if that was done after the last batch

    def add(self, batch: Batch, ahead: float | None = None) -> None:
        """Take in a batch that ends `ahead` seconds after the newest so far. By default, its stamp says how far."""
        now = self.tracker.t
        if now is None or ahead is None:
            ahead = 0.0 if now is None else batch.t - now
        end = batch.t if now is None or ahead >= 0 else now + ahead
        if any(batch.controlled):
            self.tracker.steer()
        if (actuation := self.tracker.actuation) and ahead >= 0 and (batch.drive is None or self._holds(actuation)):
            actuation.hold()
        self._appraised = None
        self.tracker.add(*self.receiver.read(batch, end, -ahead, self.tracker.filter.period), ahead)
        self.batches += 1
        if ahead >= 0:
            self.controlled, self.driven = batch.controlled, batch.drive is not None
        is_warming_up = not (self.tracker.health.known or self.tracker.framer.pending)
        if is_warming_up or self.batches % tuning.REAPPRAISAL == 0:
            self._appraise()

    def _appraise(self) -> None:
        """Work out an estimate for the link's health to remember, whether or not anyone asks for one."""
        with suppress(NotConverged):
            if tracked := self._estimation.estimate(self.batches):
                self.tracker.health, self._appraised = tracked.health, tracked

    def _holds(self, actuation: Actuation) -> bool:
        """Whether its goals are being withheld, so that no stage can be expected to follow them."""
        return actuation.phase is Phase.LOCKING and self.tracker.health.status(self.batches).holds

    def estimate(self) -> Report:
        try:
            tracked = self._appraised or self._estimation.estimate(self.batches)
        except NotConverged as failure:
            return self.failed(explain_failure(failure.steps))
        report = self._report(tracked) if tracked else Report(self.name, self.tracker.t, self.batches, pair=self._pair)
        if overruling := missing_counts(self.tracker):
            report = report.judged(overruling)
        if self.tracker.actuation:
            report = self._with_actuator(report, self.tracker.actuation, is_whole=not overruling)
        if tracked:
            self.solution, self.errors, self._good = tracked.solution, tracked.errors, report
        return report

    def failed(self, cause: str) -> Report:
        """What to publish in place of an estimate that could not be worked out."""
        reason = f"{cause}; this is the last good estimate"
        return self._good._replace(batches=self.batches).judged(Verdict(Status.SOLVER_FAILED, reason))

    def _with_actuator(self, report: Report, actuation: Actuation, *, is_whole: bool) -> Report:
        """During a calibration, its moves pass for the channel's, so that a misfit of a whole table means nothing."""
        drives, status, reason = self.receiver.drives, report.status, report.reason
        actuator = describe(actuation, drives)
        has_counts = (report.chi or actuation.frames) and is_whole and status is not Status.COASTING
        if has_counts and (words := progress(actuation, drives)):
            status, reason = Status.CALIBRATING, words
        report = report._replace(drive=goal_of(actuation, drives) if self.driven else None, actuator=actuator)
        silence = UNREPORTED if actuation.frames and not self.driven else None
        return report.judged(Verdict(status, "; ".join(filter(None, [reason, silence, *troubles(actuator)])) or None))

    def _report(self, tracked: Tracked) -> Report:
        tracker, optics, solution = self.tracker, tracked.optics, tracked.solution
        aim = tracked.aim if any(self.controlled) or tracker.actuation else None
        background, measured = tracker.background.rates(), tracker.silence.measured_bases
        figures = self.reporter.report(tracked.channel, tracked.error_95, aim, tracker.applied, background, measured)
        if tracker.detectors.any_failed:
            withhold_unmeasured(figures, "XYZ")
            failed = [*tracker.detectors.dead, *tracker.detectors.hot][0]
            tracked.misfit["worst_cell"].update({"measure": tracker.model.measure[failed], "error": None})
        elif tracker.silence.any_silent or tracker.lacks_basis or tracker.health.coasting:
            withhold_unmeasured(figures, tracker.model.matched_in.keys() - measured)
        verdict, errors = tracked.verdict, figures["standard_error"]["qber_applied"] or {}
        is_guess = tracked.partial and any((errors[basis] or 0) > UNDETERMINED for basis in measured)
        if is_guess and verdict.status is Status.OK and not tracker.steering:  # a lock needs its moves to find out
            verdict = Verdict(Status.WARMING_UP, explain_vagueness(tracker))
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
            verdict.status,
            verdict.reason,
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
            pair=self._pair,
        )

    def _memories(self, forecast: Forecast) -> Memories:
        rotation, _, noise = forecast.memory.tolist()
        if (window := self.tracker.window) and self.tracker.fixed:
            rotation = noise = window.tau if window.tau < inf else None
        return {"rotation": rotation, "noise": noise}


def _drift(turn: Real, error: float) -> tuple[Drift, float]:
    return {"degrees_per_second": degrees(hypot(*turn.tolist())), "turn": turn.tolist()}, degrees(error)
