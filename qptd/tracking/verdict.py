"""A link's status, and the reason for it in words."""

from math import inf

from qptd.measurement.diagnosis import (
    LACKS_SIFTING,
    dead_detectors,
    explain_misfit,
    explain_shortage,
    looks_sifted,
    misfit_report,
)
from qptd.measurement.goodness import Goodness, significance
from qptd.measurement.information import CHANCES, OBSERVED
from qptd.measurement.tally import HITS, SHARES
from qptd.protocol.figures import Misfit
from qptd.protocol.report import Status, Verdict
from qptd.tracking.forecasting import Forecast
from qptd.tracking.optics_found import weak_detector
from qptd.tracking.tracker import Tracker


def judge(
    tracker: Tracker, batches: int, goodness: Goodness, size: float, vagueness: float, forecast: Forecast
) -> tuple[Verdict, Misfit]:
    n, residuals, weak = forecast.quadratic.shape[1], tracker.filter.belief.residuals, weak_detector(tracker.filter)
    sigma = significance(goodness.chi_square, goodness.freedom + n / 2)
    broken = weak is not None and tracker.filter.flawed
    if (
        tracker.steering
        and tracker.frozen is not None
        and not (tracker.steering.lock.is_skewed or dead_detectors(tracker.model, residuals))
    ):
        # Two bases cannot pin down their flaws, and a misfit would stop the controller that is about to mend it.
        size, broken = 0.0, False
    if tracker.steering and _lacks_sifting(tracker):  # the lock would hold by luck alone
        vagueness = inf
    status = tracker.health.status(batches, vagueness, size, sigma, broken=broken)
    misfit, reason = misfit_report(tracker.model, goodness, sigma), None
    if status is not Status.OK and _lacks_sifting(tracker):
        reason = LACKS_SIFTING
    elif status is Status.MISFIT:
        reason = explain_misfit(tracker.model, misfit, residuals, forecast.z[:n], weak)
    elif status is Status.COASTING:
        reason = f"next to no usable counts in the last {tracker.health.dry} batches; chi is extrapolated"
    elif status is Status.WARMING_UP:
        reason = explain_shortage(tracker.model, (residuals[CHANCES] >= 1) | (tracker.framer.visits > 0))
    return Verdict(status, reason), misfit


def _lacks_sifting(tracker: Tracker) -> bool:
    clicks = tracker.filter.belief.residuals[OBSERVED]
    if pending := tracker.framer.pending:
        clicks = clicks + pending.tally[HITS] + pending.tally[SHARES]
    return looks_sifted(tracker.model, clicks)
