"""Settings that determine only part of chi, such as plain BB84.

A faint pull towards the centre makes the estimate the least extreme channel that fits.
"""

import numpy as np

from qptd.arrays import Complex, Real
from qptd.measurement.design import Arrays
from qptd.measurement.goodness import radius_95
from qptd.measurement.model import MeasurementModel
from qptd.protocol.figures import Partial


def with_centring(quadratic: Real, d: int) -> Real:
    """A quadratic term, which may be empty, with that pull added."""
    pull = np.eye(d**4 - d**2 + 1, d**4 - d**2)
    return quadratic + pull if len(quadratic) else pull


def seen_axes(design: Arrays) -> tuple[Real, Real]:
    """Orthonormal rows for the traceless outputs and for the inputs, with those that the setting is blind to first."""
    outputs, inputs = (np.linalg.eigh(side.T @ side)[1].T for side in (design[1][:, 1:], design[0]))
    return outputs, inputs


def partial_report(model: MeasurementModel, chi: Complex, covariance: Real) -> tuple[float, float, Partial]:
    """error_95 for all of chi; how vague the part that should be determined still is; and what to say of the rest.

    The least extreme of a convex set of channels is at most √(tr true² − tr chi²) from any other, and tr true² ≤ d².
    """
    variances, widest = np.abs(np.linalg.eigvalsh(covariance)), 2.0 * len(chi)
    seen = variances[: model.determined]
    radius = radius_95(float(seen.sum()), float(seen @ seen))
    room = len(chi) - np.vdot(chi, chi).real + 2 * np.sqrt(len(chi)) * radius
    report: Partial = {
        "determined": len(seen),
        "parameters": len(variances),
        "error_95": radius,
        "missing": model.missing,
    }
    return float(np.sqrt(min(radius**2 + room, widest))), float(np.linalg.norm(seen)), report
