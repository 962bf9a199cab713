"""Flaws as they are published."""

from math import asinh, degrees, exp, hypot, log, sqrt

import numpy as np

from qptd.arrays import Real
from qptd.measurement.design import GROUP
from qptd.measurement.model import MeasurementModel
from qptd.protocol.figures import ByLabel, Pdl

DECIBELS = 20 / log(10)  # the best state gets exp(2 asinh |u|) times as much through as the worst


def describe_pdl(u: Real, covariance: Real) -> tuple[Pdl, float]:
    """The loss, and the standard error of its decibels."""
    x, y, z = u.tolist()
    size = hypot(x, y, z)
    x, y, z = (x / size, y / size, z / size) if size else (0.0, 0.0, 1.0)
    decibels, axis = DECIBELS * asinh(size), np.array([x, y, z])
    # F = mean I + half (axis · Pauli) lets all of the best state through.
    worst = 10 ** (-decibels / 20)
    mean, half = (1 + worst) / 2, (1 - worst) / 2
    real, imaginary = [[mean + half * z, half * x], [half * x, mean - half * z]], [[0.0, -half * y], [half * y, 0.0]]
    # An error across the axis lengthens u too: by all of itself while u is small, and then by its square over 2 |u|.
    along = abs(float(axis @ covariance @ axis))
    across = max(float(covariance.trace()) - along, 0.0)
    error = sqrt(along + (sqrt(size**2 + across) - size) ** 2) * DECIBELS / sqrt(1 + size**2)
    return {"db": decibels, "axis": [x, y, z], "filter": {"re": real, "im": imaginary}}, error


def describe_efficiency(model: MeasurementModel, flaws: Real, covariance: Real) -> tuple[ByLabel, ByLabel]:
    """Each detector's efficiency over that of the best in its basis, with what was configured, and the errors."""
    gains, groups = model.places.gains, model.design[2][GROUP].tolist()
    logs = (np.log(model.efficiency) + flaws[gains]).tolist()
    best = {groups[m]: m for m in sorted(range(len(logs)), key=logs.__getitem__)}
    values, errors = {}, {}
    for name, own, log_gain, group in zip(model.measure, gains, logs, groups, strict=True):
        other = gains[best[group]]
        variance = covariance.item(own, own) + covariance.item(other, other) - 2 * covariance.item(own, other)
        values[name] = exp(log_gain - logs[best[group]])
        errors[name] = values[name] * sqrt(abs(variance))
    return values, errors


def describe_tilts(
    names: tuple[str, ...], places: list[list[int]], flaws: Real, covariance: Real
) -> tuple[ByLabel, ByLabel]:
    """Degrees on the Bloch sphere, and the errors."""
    angles, variances = flaws.tolist(), covariance.diagonal().tolist()
    pairs = list(zip(names, places, strict=True))
    return (
        {name: degrees(hypot(angles[i], angles[j])) for name, (i, j) in pairs},
        {name: degrees(sqrt(abs(variances[i] + variances[j]) / 2)) for name, (i, j) in pairs},
    )
