"""Error bars from the information in the counts."""

import numpy as np

from qptd.arrays import Real
from qptd.estimation.design import Arrays
from qptd.estimation.information import linearise


def covariance_of(design: Arrays, tally: Real, theta: Real, events: float) -> Real:
    """The inverse Fisher information. Where there are no counts, only the size of the set of channels is left."""
    information = linearise(design, tally, theta, tally[0].size / (events + 2 * tally[0].size))[0]
    return np.linalg.inv(information + np.eye(len(theta)))


def radius_95(covariance: Real) -> float:
    """The radius that holds 95% of a Gaussian: a χ² with the same two moments, by Wilson and Hilferty's formula."""
    trace = covariance.trace()
    spread = 2 * np.vdot(covariance, covariance) / (9 * trace**2)
    return float(np.sqrt(trace * (1 - spread + 1.645 * np.sqrt(spread)) ** 3))
