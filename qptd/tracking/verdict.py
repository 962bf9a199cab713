"""A link's status, and the reason for it in words."""

from math import inf

from qptd.measurement.diagnosis import (
    LACKS_SIFTING,
    dead_detectors,
    explain_dead,
    explain_hot,
    explain_misfit,
    explain_shortage,
    explain_silence,
    looks_sifted,
    misfit_report,
)
from qptd.measurement.goodness import Goodness, significance
from qptd.measurement.information import CHANCES, OBSERVED
from qptd.measurement.tally import HITS, SHARES
from qptd.protocol.figures import Misfit
from qptd.protocol.report import Status, Verdict
from qptd.tracking import tuning
from qptd.tracking.forecasting import Forecast
from qptd.tracking.health import Health
from qptd.tracking.optics_found import weak_detector
from qptd.tracking.tracker import Tracker


def judge(
    tracker: Tracker, batches: int, goodness: Goodness, size: float, vagueness: float, forecast: Forecast
) -> tuple[Verdict, Misfit, Health]:
    """By the filters' figures. The last is what the link's health becomes, if this estimate is remembered."""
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
    health = tracker.health.appraised(batches, vagueness, size, sigma, broken=broken)
    status, misfit, reason = health.status(batches), misfit_report(tracker.model, goodness, sigma), None
    if status is not Status.OK and _lacks_sifting(tracker):
        reason = LACKS_SIFTING
    elif status is Status.MISFIT:
        reason = explain_misfit(tracker.model, misfit, residuals, forecast.z[:n], weak)
    elif status is Status.COASTING:
        reason = f"next to no usable counts in the last {tracker.health.dry} batches; chi is extrapolated"
    elif status is Status.WARMING_UP:
        reason = explain_vagueness(tracker)
    return Verdict(status, reason), misfit, health


def missing_counts(tracker: Tracker) -> Verdict | None:
    """The verdict on a table of which a part has failed. It overrules the filters, which cannot see that."""
    model, silence, dead, hot = tracker.model, tracker.silence, tracker.detectors.dead, tracker.detectors.hot
    words = [explain_dead(model, dead)] if dead else []
    if hot:
        words.append(explain_hot(model, hot))
    elif silence.any_silent:  # beside a hot detector, other cells only seem faint
        words.append(explain_silence(model, silence.silent, silence.batches))
    if words:
        return Verdict(Status.MISFIT if dead or hot else Status.COASTING, "; ".join(words))
    if tracker.lacks_basis and silence.heard.any():
        return Verdict(Status.WARMING_UP, explain_shortage(model, silence.heard))
    return None


def explain_vagueness(tracker: Tracker) -> str:
    """Why the counts do not determine the channel."""
    chances = tracker.filter.belief.residuals[CHANCES]
    filled = (chances >= 1) | (tracker.framer.visits > 0)
    if tracker.model.sifted:
        chances = chances[tracker.model.matched]
    if chances.min() > tuning.RESIDUAL_EVENTS:
        return "the channel changes too much from one batch to the next; shorter batches would follow it"
    return explain_shortage(tracker.model, filled)


def _lacks_sifting(tracker: Tracker) -> bool:
    clicks = tracker.filter.belief.residuals[OBSERVED]
    if pending := tracker.framer.pending:
        clicks = clicks + pending.tally[HITS] + pending.tally[SHARES]
    return looks_sifted(tracker.model, clicks)
