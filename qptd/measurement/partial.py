"""Settings that determine only part of chi, such as plain BB84.

A faint pull towards the centre makes the estimate the least extreme channel that fits.
"""

import numpy as np

from qptd.arrays import Complex, Real
from qptd.measurement.goodness import radius_95
from qptd.measurement.model import MeasurementModel
from qptd.protocol.figures import Partial


def with_centring(quadratic: Real, d: int) -> Real:
    """A quadratic term, which may be empty, with that pull added."""
    pull = np.eye(d**4 - d**2 + 1, d**4 - d**2)
    return quadratic + pull if len(quadratic) else pull


def axes_under(model: MeasurementModel, applied: Real) -> Real:
    """The model's `axes`, as they lie with these transfer matrices before and after the channel."""
    (axes, _), (before, after) = model.axes, applied
    return (after[1:, 1:].T @ axes.reshape(-1, len(before) - 1, len(before)) @ before.T).reshape(axes.shape)


def partial_report(model: MeasurementModel, chi: Complex, covariance: Real) -> tuple[float, float, Partial]:
    """error_95 for all of chi; how vague the part that should be determined still is; and what to say of the rest.

    The least extreme of a convex set of channels is at most √(tr true² − tr chi²) from any other, and tr true² ≤ d².
    """
    variances, widest = np.abs(np.linalg.eigvalsh(covariance)), 2.0 * len(chi)
    seen = variances[: model.determined]
    radius = radius_95(float(seen.sum()), float(seen @ seen))
    room = len(chi) - np.vdot(chi, chi).real + 2 * np.sqrt(len(chi)) * radius
    return float(np.sqrt(min(radius**2 + room, widest))), float(np.linalg.norm(seen)), describe_part(model, radius)


def describe_part(model: MeasurementModel, error_95: float) -> Partial:
    parameters = model.dimension**4 - model.dimension**2
    return {"determined": model.determined, "parameters": parameters, "error_95": error_95, "missing": model.missing}
