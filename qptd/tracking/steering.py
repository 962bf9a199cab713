"""The channel of a two-basis link under control: its rotation from the lock filter, and the rest from the adaptive one."""

import numpy as np

from qptd.arrays import Real
from qptd.locking.outlook import Outlook
from qptd.tracking.forecasting import Forecast

_SHIFT = np.s_[0:12:4]  # the places in θ of t, by which the channel shifts the Bloch sphere
_MAP = np.delete(np.arange(12), _SHIFT)
_MAP_BY_MAP = np.ix_(_MAP, _MAP)


def steered_channel(outlook: Outlook, forecast: Forecast) -> tuple[Real, Real, Real]:
    """θ, its covariance, and the same as a quadratic term.

    The lock filter pools opposite states, and so knows nothing of t. What the adaptive filter has not seen of that
    either is no larger than the noise.
    """
    theta, covariance = np.empty(12), np.zeros((12, 12))
    theta[_MAP], covariance[_MAP_BY_MAP] = outlook.bloch, outlook.covariance + 1e-12 * np.eye(9)  # outweighs rounding
    measured = forecast.covariance[_SHIFT, _SHIFT]
    gain = outlook.noise**2 * np.linalg.inv(measured + outlook.noise**2 * np.eye(3))
    theta[_SHIFT], covariance[_SHIFT, _SHIFT] = gain @ forecast.z[_SHIFT], gain @ measured
    precision = np.linalg.inv(covariance)
    return theta, covariance, np.vstack([precision, precision @ theta])
