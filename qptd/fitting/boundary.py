"""Error bars near the boundary of the cone.

There the inverse Fisher information overstates the error, by a factor of three for a pure qutrit channel, because
positivity removes much of the noise. It also misses the bias that this brings. Both are found by projecting Gaussian
draws on the cone.
"""

import numpy as np

from qptd.arrays import Complex, Real
from qptd.channel.basis import theta_from_chi
from qptd.measurement.model import MeasurementModel
from qptd.solver.many import minimise_each

_DRAWS = {2: 300, 3: 120, 4: 40}  # beyond these dimensions it takes too long, and the cautious answer stands
_INWARD = 0.5  # the estimate tends to be purer than the truth, so draws start this many errors further in
_MARGIN = 1.08


def squared_error(model: MeasurementModel, chi: Complex, information: Real) -> Real:
    """The mean of (θ̂ − θ)(θ̂ − θ)ᵀ. The same input gives the same output."""
    d, covariance = model.dimension, np.linalg.inv(information)
    noise = np.sqrt(covariance.trace()) / d  # about how far an eigenvalue of chi moves
    if d not in _DRAWS or np.linalg.eigvalsh(chi)[0] > 3 * noise or np.linalg.norm(covariance) > 0.9:
        return np.ascontiguousarray(covariance)
    theta, blank = theta_from_chi(chi), np.zeros_like(model.blank)
    root = np.linalg.cholesky(information)
    draws = np.random.default_rng(0).normal(size=(_DRAWS[d], len(theta))) @ root.T

    def errors(centre: Real, pushes: Real) -> Real:
        quadratics = np.array([np.vstack([information, information @ centre + push]) for push in pushes])
        return minimise_each(model.design, blank, quadratics) - centre

    typical = np.sqrt((errors(theta, draws[:8]) ** 2).sum(1).mean())
    found = errors(theta * max(0.0, 1 - _INWARD * typical / max(np.linalg.norm(theta), 1e-9)), draws)
    return _MARGIN * found.T @ found / len(found)
