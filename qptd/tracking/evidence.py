"""What the counts say of the slow unknowns, as the terms of `slow.py`, and how far that can be trusted."""

import numpy as np

from qptd.arrays import Real
from qptd.channel.basis import chi_from_theta, theta_from_chi
from qptd.measurement.flaws import Kind
from qptd.measurement.model import MeasurementModel
from qptd.tracking import tuning
from qptd.tracking.belief import Belief
from qptd.tracking.forecasting import Forecast
from qptd.tracking.unknowns import Unknowns

CHANNEL = "channel"  # what a kind of flaw can be confounded with, beside the others


def positivity_term(model: MeasurementModel, belief: Belief, now: Forecast, blur: float) -> Real:
    """Flaws can make the counts those of a map that is linear, but no channel. That is evidence too.

    An eigenvalue λ of chi that at c = 0 is below what chance often gives is measured as λ(c) = that edge.
    Where no spare cells could bear that out, the flaws would rest on the prior alone, so λ must be gross as well.
    """
    n, c = len(belief.P), belief.pose.c
    term = np.zeros((len(c) + 1, len(c)))
    if model.partial or not any(flaw.kind is Kind.TILT for flaw in model.flaws):
        return term
    values, vectors = np.linalg.eigh(chi_from_theta(now.z[:n]))
    gross = 0.0 if model.spare_cells > 0 else tuning.NEAR
    for value, vector in zip(values[:-1], vectors.T, strict=False):
        slopes = now.T[:, :n] @ theta_from_chi(np.outer(vector, vector.conj()))
        variance = abs(slopes[:n] @ belief.P @ slopes[:n]) + blur**2
        if (lack := slopes[n:] @ c - value - gross - tuning.SURPRISE / 2 * np.sqrt(variance)) > 0:
            term += np.outer([*slopes[n:], lack], slopes[n:]) / variance
    return term


def worth(term: Real, error: float) -> float:
    """What is left of a term whose counts all share an error of this size, which no number of them averages away."""
    return float(1 / (1 + error**2 * abs(term.trace()) / max(term.shape[1], 1)))


def curvature_error(dz: Real, tilt_scale: float) -> float:
    """The error of counts that were linearised dz from the estimate.

    It is δ σ across the tilts' spread σ, which no counts narrow. A move as large as their limit spoils the slopes too,
    and is all error: else old and new slopes would seem to fix what neither can.
    """
    delta, sigma = float(np.abs(dz).max()), tuning.TILT_SPREAD
    return delta * min(sigma * tilt_scale + (delta / (tuning.SURPRISE * sigma)) ** 2, 1.0)


def covariance_of(term: Real, spread: Real) -> Real:
    """D (I + D Λ D)⁻¹ D, for the spreads D. Rounding may have made some eigenvalues of Λ negative."""
    values, vectors = np.linalg.eigh(spread[:, None] * term[:-1] * spread)
    root = spread[:, None] * vectors / np.sqrt(1 + np.abs(values))
    return root @ root.T


def confounded(unknowns: Unknowns, P: Real, channel_slopes: Real) -> list[list[str]]:
    """A kind is confounded with another, or with the channel, if that moves at least half as far within the errors.

    Only directions count whose variance is still a fair share of the usual prior's.
    """
    pairs, members = set(), {kind: np.array(unknowns.kinds) == kind for kind in unknowns.kinds}
    for kind, own in members.items():
        variances, directions = np.linalg.eigh(P[np.ix_(own, own)])
        still_open = variances > (1 - tuning.SURE) * unknowns.spreads[own][0] ** 2
        moves = P[:, own] @ directions[:, still_open] / variances[still_open]  # of c, for a unit along each
        others = {other.value: moves[theirs] for other, theirs in members.items() if other is not kind}
        for name, move in (others | {CHANNEL: channel_slopes.T @ moves}).items():
            if (move**2).sum(0).max(initial=0) > 1 / 4:
                pairs.add((name, kind.value) if name != CHANNEL and name < kind else (kind.value, name))
    return list(map(list, sorted(pairs)))
