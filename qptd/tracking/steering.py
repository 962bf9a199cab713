"""A link under control that has two bases or an actuator. The adaptive filter and the lock filter share the work.

The adaptive filter cannot follow a rotation of which it sees a third. So on two bases it watches the link *with* its
corrections, which stands nearly still, and judges the health and the optics from that. The lock filter has the
rotation.
"""

from dataclasses import replace
from math import degrees

import numpy as np

from qptd.actuators.actuation import Actuation
from qptd.arrays import Real
from qptd.locking.contrasts import read
from qptd.locking.lock import Jumped, LockFilter, rotations_in
from qptd.locking.outlook import Outlook
from qptd.tracking import tuning
from qptd.tracking.adaptive import AdaptiveFilter
from qptd.tracking.forecasting import Forecast
from qptd.tracking.frames import Frame
from qptd.tracking.health import Health

_SHIFT = np.s_[0:12:4]  # the places in θ of t, by which the channel shifts the Bloch sphere
_MAP = np.arange(12) % 4 > 0  # and the others
_MAP_BY_MAP = np.ix_(_MAP, _MAP)
_LOSS = np.s_[12:15]  # the places in z of the first flaws
_ROUNDING = 1e-12 * np.eye(9)


class Steering:
    """Attributes:
    frozen: on two bases, the transfer matrices (B₀, A₀) from before the first move. The adaptive filter is told that
        they stay.
    conditions: of the newest frame.
    """

    def __init__(self, lock: LockFilter, frozen: Real | None, actuation: Actuation | None) -> None:
        self.lock, self.frozen, self.actuation, self.conditions = lock, frozen, actuation, b""

    def around(self, frame: Frame) -> Frame:
        """With what its drives are thought to apply."""
        if self.actuation is None or frame.drive is None:
            return frame
        return replace(frame, applied=self.actuation.around(frame.applied, frame.drive))

    def watched(self, frame: Frame) -> Frame:
        """As the adaptive filter is to see it."""
        return self.around(frame) if self.frozen is None else replace(frame, applied=self.frozen)

    def add(self, frame: Frame, span: float, adaptive: AdaptiveFilter, health: Health) -> bool:
        """Both filters take in a frame, unless it is of no use to them. Returns whether the adaptive one did."""
        elapsed = 0.0 if adaptive.middle is None else (frame.start + frame.end) / 2 - adaptive.middle
        if elapsed < 0 and not (elapsed > -tuning.LATE * adaptive.period and frame.conditions == self.conditions):
            return False  # it shows the link under other corrections
        # To the adaptive filter, the controller's own moves look like jumps.
        used, self.conditions = adaptive.add(self.watched(frame), span, count_jumps=False), frame.conditions
        self.lock.wait(max(elapsed, 0.0))
        if not health.is_dark(frame) and (jump := self._follow(frame, adaptive)):
            t = frame.end if jump.is_new or not adaptive.last_jump else adaptive.last_jump["t"]
            adaptive.jumps, adaptive.last_jump = adaptive.jumps + jump.is_new, {"t": t, "degrees": degrees(jump.angle)}
        return used

    def _follow(self, frame: Frame, adaptive: AdaptiveFilter) -> Jumped | None:
        if not (reading := read(adaptive.model, self.lock.places, frame.tally)):
            return None
        applied, length = rotations_in(frame.applied), frame.end - frame.start
        if self.actuation is None:
            return self.lock.add(reading, applied, length, adaptive.period)
        if frame.drive is None:  # some side has never been reported
            return None
        return self.actuation.add(reading, applied, frame.drive, length, adaptive.period)


def bare(forecast: Forecast, frozen: Real, applied: Real) -> Forecast:
    """From the adaptive filter's channel S₀ to the S that looks the same under (B, A): A S B = A₀ S₀ B₀."""
    before, after = applied[0] @ frozen[0].T, applied[1, 1:, 1:].T @ frozen[1, 1:, 1:]
    whole = np.eye(len(forecast.z))
    whole[:12, :12] = part = (after[:, None, :, None] * before[:, None]).reshape(12, 12)  # their Kronecker product
    if len(whole) > 12:
        whole[_LOSS, _LOSS] = before[1:, 1:]
    quadratic = forecast.quadratic @ part.T
    quadratic[:12] = part @ quadratic[:12]
    covariance = whole @ forecast.covariance @ whole.T
    return forecast._replace(z=whole @ forecast.z, covariance=covariance, quadratic=quadratic)


def without_shift(theta: Real, covariance: Real) -> tuple[Real, Real]:
    """For the error rates. The contrasts hold already what t does to those."""
    return theta * _MAP, covariance * _MAP * _MAP[:, None]


def steered_channel(outlook: Outlook, forecast: Forecast) -> tuple[Real, Real, Real]:
    """θ, its covariance, and the same as a quadratic term.

    The lock filter pools opposite states, and so knows nothing of t. What the adaptive filter has not seen of that
    either is no larger than the noise.
    """
    theta, covariance = np.empty(12), np.zeros((12, 12))
    theta[_MAP], covariance[_MAP_BY_MAP] = outlook.bloch, outlook.covariance + _ROUNDING
    variances, axes = np.linalg.eigh(forecast.covariance[_SHIFT, _SHIFT])
    variances = np.abs(variances) + _ROUNDING[0, 0]
    gain = axes * (outlook.noise**2 / (variances + outlook.noise**2))
    theta[_SHIFT], covariance[_SHIFT, _SHIFT] = gain @ axes.T @ forecast.z[_SHIFT], gain * variances @ axes.T
    precision = np.linalg.inv(covariance)
    return theta, covariance, np.vstack([precision, precision @ theta])
