"""Moving a pose, and writing it as the measurement model takes it: z = (θ, φ), the channel and the flaws.

The first slow unknowns are the flaws φ themselves. For a qubit, twelve more describe what is fixed at the receiver
while the channel turns: loss u_far, polarised background t, and a symmetric map N for noise along the receiver's axes.
With R the rotation of the unitary and M the 3×3 part of R body,

    θ = (I + N) R body + t,          u = u_near + Mᵀ u_far.
"""

from typing import NamedTuple

import numpy as np

from qptd.arrays import Complex, Real
from qptd.channel.turning import apply_turn, transfer_of
from qptd.compiled import routine
from qptd.compiled.linear_algebra import add_multiple, assign, clear, copy, dot, multiply
from qptd.compiled.pool import flat, take, view
from qptd.tracking import bank
from qptd.tracking.belief import Belief, Pose

FAR_LOSS, BACKGROUND, FAR_NOISE = 0, 3, 6  # places in c, counted from the end of the flaws
NOISE_PAIRS = np.array([(0, 0), (1, 1), (2, 2), (0, 1), (0, 2), (1, 2)])  # the entries of N


class Motion(NamedTuple):
    """The banks' mixture along each axis."""

    x: Real
    variance: Real
    v: Real


class Expression(NamedTuple):
    z: Real  # [n + flaws]
    T: Real  # [n + k, n + flaws]: ∂z/∂x, and then dz/dc with x following as V says
    following: Real  # [k, n + flaws]: that second part, V ∂z/∂x
    turned: Real  # [n]: R body
    turned_axis: Real  # [n]
    R: Real  # [rotations, rotations]
    transfer: Real  # [d², d²]: of the unitary
    turn: Real  # [rotations]
    products: Complex  # [3, d, d], for the routines of `channel.turning`


@routine
def new_motion(pool: Real, n: int) -> Motion:
    rows = take(pool, (3, n), np.float64)
    return Motion(rows[0], rows[1], rows[2])


@routine
def new_expression(pool: Real, d: int, k: int, flaws: int) -> Expression:
    """With k = flaws = 0, the slow unknowns are left out."""
    r, n = d * d - 1, d**4 - d * d
    return Expression(
        z=take(pool, (n + flaws,), np.float64),
        T=take(pool, (n + k, n + flaws), np.float64),
        following=take(pool, (k, n + flaws), np.float64),
        turned=take(pool, (n,), np.float64),
        turned_axis=take(pool, (n,), np.float64),
        R=take(pool, (r, r), np.float64),
        transfer=take(pool, (r + 1, r + 1), np.float64),
        turn=take(pool, (r,), np.float64),
        products=take(pool, (3, d, d), np.complex128),
    )


@routine
def consult(belief: Belief, frames: float, least: float, out: Motion) -> None:
    """Ask the banks where the channel is, so many frames ahead. See `bank.mixture`."""
    start = 0
    for each in (belief.rotation, belief.shrinking, belief.rest):
        end = start + each.filters.shape[1]
        bank.mixture(each, frames, least, out.x[start:end], out.variance[start:end], out.v[start:end])
        start = end


@routine
def set_variances(P: Real, variance: Real) -> None:
    """Give P this diagonal. Growth is new, independent noise. Shrinking keeps the correlations."""
    for a in range(len(variance)):
        if variance[a] < P[a, a]:
            scale = np.sqrt(variance[a] / P[a, a])
            for b in range(len(variance)):
                P[a, b] *= scale
                P[b, a] *= scale
        P[a, a] = variance[a] * (1 + 1e-12)  # outweighs rounding


@routine
def copy_pose(pose: Pose, out: Pose) -> None:
    assign(pose.unitary, out.unitary)
    copy(pose.body, out.body)
    copy(pose.c, out.c)


@routine
def move(belief: Belief, sigma: Complex, x: Real, pose: Pose, work: Expression) -> None:
    """Carry a pose along the first len(x) axes. Rotations are made exactly, not along a tangent."""
    r = len(work.turn)
    for a in range(len(x)):
        add_multiple(x[a], belief.remainder[a] if a < r else belief.axes[a], pose.body)
    for a in range(r):
        work.turn[a] = dot(belief.angles[a], x, r)
    apply_turn(sigma, work.turn, pose.unitary, work.products)


@routine
def express(sigma: Complex, pose: Pose, out: Expression) -> None:
    """Work out z."""
    n, flaws = len(pose.body), len(out.z) - len(pose.body)
    transfer_of(sigma, pose.unitary, out.products, out.transfer)
    assign(out.transfer[1:, 1:], out.R)
    _rotate(out.R, pose.body, out.turned)
    _pass_receiver(pose.c[flaws : len(out.following)], out.turned, out.z)
    add_multiple(1.0, pose.c[:flaws], out.z[n:])
    for j in range(3 if len(out.following) > flaws else 0):
        out.z[4 * j] += pose.c[flaws + BACKGROUND + j]


@routine
def differentiate(belief: Belief, pose: Pose, out: Expression) -> None:
    """Work out T, for the pose that was last expressed."""
    n, k, flaws = len(pose.body), len(out.following), len(out.z) - len(pose.body)
    for a in range(n):
        _rotate(out.R, belief.axes[a], out.turned_axis)
        _pass_receiver(pose.c[flaws:k], out.turned_axis, out.T[a])
    multiply(belief.slow.V[:k], False, out.T[:n], False, out.following)
    copy(flat(out.following), flat(out.T[n:]))
    for j in range(flaws):
        out.T[n + j, n + j] += 1
    if k == flaws:
        return
    far = out.T[n + flaws :]
    for j in range(3):
        far[BACKGROUND + j, 4 * j] += 1
        for i in range(3):
            far[FAR_LOSS + j, n + i] += out.turned[4 * j + i + 1]
    for pair in range(len(NOISE_PAIRS)):
        _add_noise(pair, 1.0, out.turned, far[FAR_NOISE + pair])


@routine
def _rotate(R: Real, theta: Real, out: Real) -> None:
    shape = (len(R), len(R) + 1)
    multiply(R, False, view(theta, 0, shape, np.float64), False, view(out, 0, shape, np.float64))


@routine
def _pass_receiver(far: Real, turned: Real, z: Real) -> None:
    """The part of z that is linear in `turned`: ((I + N) turned, Mᵀ u_far). `far` may be empty."""
    n = len(turned)
    copy(turned, z[:n])
    clear(z[n:])
    if len(far):
        for pair in range(len(NOISE_PAIRS)):
            _add_noise(pair, far[FAR_NOISE + pair], turned, z)
        for j in range(3):
            for i in range(3):
                z[n + i] += turned[4 * j + i + 1] * far[FAR_LOSS + j]


@routine
def _add_noise(pair: int, value: float, turned: Real, z: Real) -> None:
    """z += N turned, for N = value (e_i e_jᵀ + e_j e_iᵀ)/2."""
    i, j = NOISE_PAIRS[pair, 0], NOISE_PAIRS[pair, 1]
    for k in range(4):
        z[4 * i + k] += value / 2 * turned[4 * j + k]
        z[4 * j + k] += value / 2 * turned[4 * i + k]
