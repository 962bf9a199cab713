"""What the slow unknowns say of the optics, for an estimate."""

from typing import NamedTuple

import numpy as np

from qptd.arrays import Real
from qptd.measurement.description import describe_efficiency, describe_pdl, describe_tilts
from qptd.measurement.flaws import Kind
from qptd.measurement.model import NO_FLAWS
from qptd.protocol.figures import Flaws, Pdl
from qptd.tracking import tuning
from qptd.tracking.adaptive import AdaptiveFilter
from qptd.tracking.belief import generators
from qptd.tracking.forecasting import Forecast
from qptd.tracking.pose import BACKGROUND


class OpticsFound(NamedTuple):
    """All are None while the optics seem ideal, and so is a flaw that the setting cannot have."""

    pdl: Pdl | None = None
    pdl_error: float | None = None
    flaws: Flaws | None = None
    flaw_errors: Flaws | None = None


def flaws_given(theta: Real, forecast: Forecast) -> Real:
    """The flaws that go with this θ: φ̂ + P_φθ P_θθ⁻¹ (θ − θ̂), as far as ordinary ones can be from φ̂."""
    n = len(theta)
    if len(forecast.z) == n:
        return NO_FLAWS
    move = forecast.covariance[n:, :n] @ (forecast.quadratic[:n] @ (theta - forecast.z[:n]))
    most = tuning.SURPRISE * np.sqrt(np.abs(forecast.covariance.diagonal()[n:]))
    return forecast.z[n:] + np.minimum(np.maximum(move, -most), most)


def frame_covariance(adaptive: AdaptiveFilter, theta: Real) -> Real | float:
    """A tilt that all states share, or all analysers, is a rotation of chi. The filter pins it, so it is added here."""
    if Kind.TILT not in (scales := adaptive.calibration.scales):
        return 0.0
    body, turns = theta.reshape(3, 4), generators(2)
    before, after = np.zeros((3, 3, 4)), turns @ body
    before[..., 1:] = body[:, 1:] @ turns
    slopes = (np.array([before, after]) * adaptive.model.common_tilts[:, None, None, None]).reshape(6, -1)
    return (scales[Kind.TILT] * tuning.TILT_SPREAD) ** 2 * slopes.T @ slopes


def weak_detector(adaptive: AdaptiveFilter) -> int | None:
    """One that counts too little for that to be an ordinary flaw."""
    calibration, gains = adaptive.calibration, adaptive.model.places.gains
    offender = calibration.beyond_limit(adaptive.belief) if adaptive.flawed else calibration.offender
    return gains.index(offender) if offender is not None and offender in gains else None


def optics_found(adaptive: AdaptiveFilter, flaws: Real, forecast: Forecast) -> OpticsFound:
    if flaws is NO_FLAWS:
        return OpticsFound()
    model, kinds, covariance = adaptive.model, adaptive.calibration.scales, forecast.covariance
    covariance, none = covariance[-len(flaws) :, -len(flaws) :], (None, None)
    pdl = describe_pdl(flaws[:3], covariance[:3, :3]) if Kind.PDL in kinds else none
    efficiency = describe_efficiency(model, flaws, covariance) if Kind.EFFICIENCY in kinds else none
    states, analysers = (
        describe_tilts(names, places, flaws, covariance) if Kind.TILT in kinds else none
        for names, places in ((model.prepare, model.places.state_tilts), (model.measure, model.places.analyser_tilts))
    )
    background = _background(adaptive, len(flaws)) if Kind.BACKGROUND in kinds else none
    values, errors = (
        Flaws(efficiency=each[0], state_tilt=each[1], analyser_tilt=each[2], polarised_background=each[3])
        for each in zip(efficiency, states, analysers, background, strict=True)
    )
    values["confounded"] = adaptive.calibration.confounded
    return OpticsFound(pdl[0], pdl[1], values, errors)


def _background(adaptive: AdaptiveFilter, flaws: int) -> tuple[float, float]:
    """The length of t, and its standard error."""
    t = slice(flaws + BACKGROUND, flaws + BACKGROUND + 3)
    value, variance = adaptive.belief.pose.c[t], adaptive.belief.slow.P[t, t].trace() / 3
    return float(np.sqrt(value @ value)), float(np.sqrt(abs(variance)))
