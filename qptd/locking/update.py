"""One hypothesis takes in one frame: a second-order Kalman update, with the exact likelihood of the counts."""

from math import lgamma

import numpy as np

from qptd.arrays import Real
from qptd.compiled import routine
from qptd.compiled.linear_algebra import add_outer_products
from qptd.locking import tuning
from qptd.locking.geometry import AXES, product, rotate
from qptd.locking.hypothesis import (
    VISIBILITY,
    Hypothesis,
    View,
    Work,
    expect,
    moments,
    spare_rows,
    turn_variance,
    visibility,
)

# The analyser and the basis sent, as in `AXES`. Crossed contrasts come first: near the lock, those are linear.
_ORDER = np.array([(1, 0), (0, 1), (2, 0), (0, 2), (2, 1), (1, 2), (0, 0), (1, 1), (2, 2)])
_LARGEST_SIZE = 1e10  # of a beta distribution, beyond which its logarithms would lose their digits


@routine
def update(h: Hypothesis, counts: Real, view: View, steps: int, work: Work) -> float:
    """Take in counts[analyser, basis sent, agreeing or not]. Returns the logarithm of their probability.

    While the rotation is too uncertain for one linearisation, they go in by shares, in at most so many steps.
    """
    evidence, done = 0.0, 0.0
    while done < 1 - 1e-9:
        share = min(1 - done, max(done, 2.0 ** (1 - steps), _linear_share(h, counts)))
        for k in range(len(_ORDER)):
            i, j = _ORDER[k, 0], _ORDER[k, 1]
            if max(i, j) < len(counts) and counts[i, j, 0] + counts[i, j, 1] > 0:
                evidence += _measure(h, share * counts[i, j, 0], share * counts[i, j, 1], view, AXES[i], AXES[j], work)
        done += share
    return evidence


@routine
def _linear_share(h: Hypothesis, counts: Real) -> float:
    """The share of the counts whose noise still hides the curvature of a matched contrast.

    For a tip of variance σ², that curvature has a variance of σ⁴/2, and n counts have one of about 2 (1 − C)/n.
    """
    most = max(counts[0, 0, 0] + counts[0, 0, 1], counts[1, 1, 0] + counts[1, 1, 1], counts[0, 1, 0] + counts[0, 1, 1])
    tip = 1.5 * turn_variance(h)  # most of the doubt is about two of the three axes
    return tuning.HIDDEN * 4 * (1 - visibility(h) + tip / 2) / (most * tip**2 + 1e-300)


@routine
def _measure(h: Hypothesis, agreeing: float, wrong: float, view: View, i: int, j: int, work: Work) -> float:
    """One contrast. The chance p = (1 − C)/2 of a wrong count gets the beta prior with the same two moments."""
    (x, P), Pg = moments(h), work["Pg"]
    product(h["R"], view.B, work["RB"])
    contrast, linear, curved = expect(h, view, i, j, work)
    slope = -view.signal / 2  # dp/dC
    variance = slope**2 * (linear + curved) + 1e-18
    least = min(np.sqrt(variance) / 3, 0.25)  # a Gaussian that overhangs 0 or 1 has its mean inside
    p = min(max(0.5 + slope * contrast, least), 1 - least)
    size = min(max(p * (1 - p) / variance - 1, 1.0), _LARGEST_SIZE)
    alpha, beta, n = p * size, (1 - p) * size, agreeing + wrong
    agreeing, wrong = n - max(wrong, -alpha / 2), max(wrong, -alpha / 2)  # a lone detector's can be below zero
    beta_variance, after = p * (1 - p) / (size + 1), (alpha + wrong) / (size + n)
    kept = min(after * (1 - after) / (size + n + 1) / beta_variance, 1.5)  # limited, to keep P positive

    # x and x xᵀ follow p by regression: x += u P g, and P += change × P g gᵀP + u P H P.
    variance = max(variance, beta_variance)
    u, change = slope * (after - p) / variance, slope**2 * (kept - 1) / variance
    left, right = spare_rows(work, 1, len(P))
    for a in range(len(P)):
        x[a] += u * Pg[a]
        left[0, a], right[0, a] = Pg[a], change * Pg[a]
    add_outer_products(left, right, P)
    # Errors only tell the size of the tip as far as the visibility is known better than what the tip does to it.
    u *= max(1 - P[VISIBILITY + j // 2, VISIBILITY + j // 2] / (curved + 1e-300), 0.0)
    strength = abs(u) * np.sqrt(2 * curved)  # the most by which it scales a variance
    if strength > 0.01:  # a weaker one is not worth its cost, and at most a half keeps P positive
        _add_curvature(h, u / max(1.0, 2 * strength), work)

    rotate(x[0], x[1], x[2], h["R"])
    x[0] = x[1] = x[2] = 0.0
    for a in range(VISIBILITY, VISIBILITY + 2):
        x[a] = min(max(x[a], 0.0), 1.0)
    return _log_beta(alpha + wrong, beta + agreeing) - _log_beta(alpha, beta)


@routine
def _add_curvature(h: Hypothesis, u: float, work: Work) -> None:
    """P += u P H P. More errors than expected say that the tip is large, though not which way it points."""
    P, H, (HP, top) = moments(h)[1], work["H"], spare_rows(work, 3, h["size"])
    for a in range(3):
        for b in range(h["size"]):
            top[a, b] = P[a, b]
            HP[a, b] = u * (H[a, 0] * P[0, b] + H[a, 1] * P[1, b] + H[a, 2] * P[2, b])
    add_outer_products(top, HP, P)


@routine
def _log_beta(a: float, b: float) -> float:
    return lgamma(a) + lgamma(b) - lgamma(a + b)
