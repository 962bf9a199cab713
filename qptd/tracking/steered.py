"""The bare channel of a steered link, from what its two filters know. See `steering.py`."""

import numpy as np

from qptd.arrays import Real
from qptd.compiled import direct, kernel, routine
from qptd.compiled.linear_algebra import assign, clear, dot, invert, multiply
from qptd.compiled.pool import flat
from qptd.tracking.forecasting import as_quadratic

_ROUNDING = 1e-12  # a variance that keeps a covariance positive
_MAP = np.flatnonzero(np.arange(12) % 4)  # the places in θ of the Bloch map. Those of the shift t are 0, 4 and 8.


@direct
@kernel
def bare(z: Real, covariance: Real, quadratic: Real, frozen: Real, applied: Real) -> tuple[Real, Real, Real]:
    """These three fields of a `Forecast`, carried from the adaptive filter's channel S₀ to the S that looks the same.

    With (B₀, A₀) frozen and (B, A) applied, that is A S B = A₀ S₀ B₀.
    """
    before, after, part, whole = np.empty((4, 4)), np.empty((4, 4)), np.empty((12, 12)), np.eye(len(z))
    multiply(applied[0], False, frozen[0], True, before)
    multiply(applied[1], True, frozen[1], False, after)
    for a in range(12):
        for b in range(12):  # their Kronecker product
            whole[a, b] = part[a, b] = after[a // 4 + 1, b // 4 + 1] * before[a % 4, b % 4]
    assign(before[1:, 1:], whole[12:15, 12:15])  # the first three flaws are the loss, which turns with the states
    new_z, new_covariance, new_quadratic = np.empty(len(z)), np.empty(whole.shape), np.empty((13, 12))
    _transform(whole, covariance, np.empty(whole.shape), new_covariance)
    _transform(part, quadratic[:12], np.empty((12, 12)), new_quadratic[:12])
    for a in range(len(z)):
        new_z[a] = dot(whole[a], z, len(z))
    for a in range(12):
        new_quadratic[12, a] = dot(part[a], quadratic[12], 12)
    return new_z, new_covariance, new_quadratic


@routine
def _transform(outer: Real, inner: Real, half: Real, out: Real) -> None:
    """out = outer inner outerᵀ. `half` is working memory."""
    multiply(outer, False, inner, False, half)
    multiply(half, False, outer, True, out)


@direct
@kernel
def steered_channel(
    bloch: Real, bloch_covariance: Real, noise: float, z: Real, z_covariance: Real
) -> tuple[Real, Real, Real, Real]:
    """From the fields of an `Outlook` and of a `Forecast`: the covariance of θ, and θ as a quadratic term.

    Then come θ and its covariance without the shift t of the Bloch sphere. Those give the error rates, since the
    contrasts hold already what t does to them.

    The lock filter pools opposite states, and so knows nothing of t. What the adaptive filter has not seen of that
    either is no larger than the noise. With C its covariance of t, the product of the two Gaussians has

        C' = (C⁻¹ + 1/noise²)⁻¹,      t' = C' C⁻¹ t.

    In this information form nothing cancels, so C' stays positive however ill-conditioned C is.
    """
    unshifted, unshifted_covariance = np.zeros(12), np.zeros((12, 12))
    for a in range(9):
        unshifted[_MAP[a]] = bloch[a]
        for b in range(9):
            unshifted_covariance[_MAP[a], _MAP[b]] = bloch_covariance[a, b] + _ROUNDING * (a == b)
    theta, covariance, quadratic = unshifted.copy(), unshifted_covariance.copy(), np.empty((13, 12))
    t, pull, precision, C = np.empty(3), np.empty(3), np.empty((3, 3)), np.empty((3, 3))
    for i in range(3):
        t[i] = z[4 * i]
        for j in range(3):
            precision[i, j] = z_covariance[4 * i, 4 * j] + _ROUNDING * (i == j)
    if not invert(precision):  # rounding has spoilt it, so t counts as unknown
        clear(flat(precision))
    for i in range(3):
        pull[i] = dot(precision[i], t, 3)
        for j in range(3):
            C[i, j] = precision[i, j] + (i == j) / noise**2
    invert(C)
    for i in range(3):
        theta[4 * i] = dot(C[i], pull, 3)
        for j in range(3):
            covariance[4 * i, 4 * j] = C[i, j]
    as_quadratic(theta, covariance, quadratic)
    return covariance, quadratic, unshifted, unshifted_covariance


@direct
@kernel
def along_axes(axes: Real, applied: Real, covariance: Real) -> Real:
    """The covariance of θ along a model's axes[any, 12], as they lie under these transfer matrices: Aᵀ axis Bᵀ."""
    turned, out = np.zeros(axes.shape), np.empty((len(axes), len(axes)))
    for a in range(12):
        for b in range(12):
            weight = applied[1, b // 4 + 1, a // 4 + 1] * applied[0, a % 4, b % 4]
            for k in range(len(axes)):
                turned[k, a] += weight * axes[k, b]
    _transform(turned, covariance, np.empty(axes.shape), out)
    return out
