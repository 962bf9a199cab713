"""Many problems of one shape, as error bars and the search for a loss need them.

In machine code they are solved one after another. In plain Python that would take a minute, so there they take the
steps of `newton.py` side by side, as whole arrays. The few that do not settle so are left to `minimise` after all.
"""

from contextlib import suppress

import numpy as np

from qptd.arrays import Complex, Real
from qptd.channel.basis import chi_from_theta
from qptd.compiled import is_interpreting
from qptd.measurement.design import Arrays
from qptd.solver.cone import directions, parameters
from qptd.solver.logarithms import logarithms
from qptd.solver.loss import take_census
from qptd.solver.newton import ROUNDING, minimise
from qptd.solver.solution import COLD, UNWATCHED

_MOST_STEPS = 50  # about ten are usual


def minimise_each(design: Arrays, tallies: Real, quadratics: Real, start: Complex = COLD) -> Real:
    """θ[problems, parameters]. The design's inputs, the tallies and the quadratic terms may each be a stack of them."""
    given = design[0], tallies, quadratics
    (count,) = np.broadcast_shapes(design[0].shape[:-2], tallies.shape[:-3], quadratics.shape[:-2], (1,))
    inputs, tallies, quadratics = (
        np.broadcast_to(each, (count, *each.shape[-axes:])) for each, axes in zip(given, (2, 3, 2), strict=True)
    )
    size = inputs.shape[2]
    q, thetas = directions(round(size**0.5)), np.full((count, size * (size - 1)), np.nan)
    if is_interpreting():
        with suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
            _side_by_side((inputs, *design[1:]), tallies, quadratics, thetas)
    for i in np.flatnonzero(np.isnan(thetas[:, 0])):
        pair = minimise(q, inputs[i].copy(), *design[1:], tallies[i].copy(), quadratics[i].copy(), start, UNWATCHED)[0]
        thetas[i] = parameters(q, pair[0])
    return thetas


def _side_by_side(design: Arrays, tallies: Real, quadratics: Real, out: Real) -> None:
    """Write each θ to `out` as it settles. The first axis of every array is that of the problems still open."""
    tolerance = take_census(design[2], tallies[0], quadratics[0]).tolerance
    (rows, offsets, counts), (count, n) = logarithms(design, tallies), out.shape
    quadratics = quadratics if quadratics.size else np.zeros((count, n + 1, n))
    centre = chi_from_theta(np.zeros(n))
    q, size = np.array([(chi_from_theta(unit) - centre).ravel() for unit in np.eye(n)]), len(centre)

    def matrix_of(theta: Real) -> Complex:  # Σ θ Q
        return (theta @ q).reshape(-1, size, size)

    def components(matrix: Complex) -> Real:  # Re tr(Q matrix)
        return (matrix.reshape(len(matrix), -1) @ q.conj().T).real

    # Start at the centre, with a Z as large as the force there.
    which, theta, y = np.arange(count), np.zeros((count, n)), counts / offsets
    force = np.linalg.norm(_apply(rows.mT, y) + quadratics[:, -1], axis=1)
    z: Complex = np.eye(size) * (force / size**0.5 + tolerance)[:, None, None]
    for _ in range(_MOST_STEPS):
        chi, slack = centre + matrix_of(theta), _apply(rows, theta) + offsets
        values, vectors = np.linalg.eigh(np.stack([chi, z]))
        whiten = vectors / np.sqrt(values.clip(1e-300))[..., None, :]
        inverse, mu = whiten[0] @ whiten[0].conj().mT, _overlap(chi, z) / size
        has_dual = (counts >= 0).all(1, keepdims=True) & (counts > 0)  # an intensity has no dual to lag with it
        y = np.where(has_dual, y, counts / slack)
        descent = _apply(rows.mT, counts / slack) + quadratics[:, -1] - _apply(quadratics[:, :-1], theta)  # −∇J

        # H_ab = Σ y ∇slack ∇slackᵀ/slack + precision + Re tr(Q_a Z Q_b chi⁻¹)
        hessian = (rows.mT * (y / slack)[:, None]) @ rows + quadratics[:, :-1]
        hessian += (q.conj() @ np.einsum("pij,plk->pikjl", z, inverse).reshape(-1, size**2, size**2) @ q.T).real
        if (counts < 0).any():  # far from the optimum, an intensity can make it indefinite
            curvatures, axes = np.linalg.eigh(hessian)
            hessian = axes * np.abs(curvatures)[:, None] @ axes.mT
        covariance, residual = np.linalg.inv(hessian), descent + components(z)
        goal = np.maximum(tolerance, ROUNDING * values[1].sum(1))
        settled = (size * mu + np.abs(_overlap(residual, _apply(covariance, residual))) <= goal) & (values[0, :, 0] > 0)
        out[which[settled]] = theta[settled]

        # Predict with the aim chi Z = 0, and then correct with the aim that this makes plausible.
        aim, lag = np.zeros_like(chi), np.zeros_like(y)
        for is_predicting in (True, False):
            step = _apply(covariance, descent + components(aim) - _apply(rows.mT, lag))
            d_chi, d_slack = matrix_of(step), _apply(rows, step)
            d_z, d_y = aim - inverse @ d_chi @ z, (counts - y * d_slack) / slack - lag - y
            d_z = (d_z + d_z.conj().mT) / 2 - z
            rates = np.linalg.eigvalsh(whiten.conj().mT @ np.stack([d_chi, d_z]) @ whiten)[..., 0].T
            fall = -np.hstack([rates, d_slack / slack, np.where(has_dual, d_y / y, 0)]).min(1)  # 1/(longest step)
            if is_predicting:
                reach = 1 / fall.clip(1)[:, None, None]
                shrink = (_overlap(chi + reach * d_chi, z + reach * d_z) / (size * mu)).clip(0, 1)
                target, trust = np.maximum(mu * shrink**3, 0.2 * goal / size), np.where(reach > 0.3, 1, reach)
                aim = inverse @ (target[:, None, None] * np.eye(size) - trust * d_chi @ d_z)
                lag = np.where(has_dual, trust[:, 0] * d_slack * d_y / slack, 0)
        length = 1 / (fall * (1 + (0.1 * shrink).clip(1e-3))).clip(1)[:, None]
        theta, y, z = theta + length * step, y + length * d_y, z + length[:, None] * d_z

        if not (is_open := ~settled & np.isfinite(_overlap(z, z) + _overlap(theta, theta))).any():
            return
        which, theta, y, z, rows, offsets, counts, quadratics = (
            each[is_open] for each in (which, theta, y, z, rows, offsets, counts, quadratics)
        )


def _apply(matrices: Real, vectors: Real) -> Real:
    return (matrices @ vectors[..., None])[..., 0]


def _overlap(a: Complex, b: Complex) -> Real:
    """The inner product of vectors, or tr(a b) of Hermitian matrices."""
    return (a * b.conj()).real.reshape(len(a), -1).sum(1)
