"""Reading the adaptive filter's belief."""

from typing import NamedTuple

import numpy as np

from qptd.arrays import Complex, Real
from qptd.compiled import direct, kernel, routine
from qptd.compiled.linear_algebra import assign, clear, copy, dot, invert, multiply
from qptd.compiled.pool import flat, take
from qptd.compiled.references import refer
from qptd.tracking import bank
from qptd.tracking.belief import PERIOD, Belief, Pose, Sizes, can_turn, new_belief, new_pose
from qptd.tracking.pose import (
    Expression,
    Motion,
    consult,
    copy_pose,
    differentiate,
    express,
    move,
    new_expression,
    new_motion,
    set_variances,
)
from qptd.tracking.shrinkage import shrink_unevenness
from qptd.tracking.update import FOR_EVER


class Forecast(NamedTuple):
    """The belief at one moment, in the laboratory's frame. z is θ, followed by the flaws φ if they were asked for."""

    z: Real
    covariance: Real  # of z
    quadratic: Real  # the same for θ alone, as the solver takes it
    T: Real  # see `Expression`
    turn: Real  # radians a second
    turn_error: float  # its standard error
    memory: Real  # of each block, in seconds


class Work(NamedTuple):
    pose: Pose
    motion: Motion
    expression: Expression
    P_x: Real  # [n, n]
    P: Real  # [n + k, n + k]: of x beyond what follows from c, and of c. The two are independent.
    P_T: Real
    uneven: Real  # [n]


@routine
def new_work(pool: Real, sizes: Sizes, flaws: int) -> Work:
    pool[0] = 1
    d, k = sizes[0], sizes[3] if flaws else 0
    n = d**4 - d * d
    return Work(
        pose=new_pose(pool, d, sizes[3]),
        motion=new_motion(pool, n),
        expression=new_expression(pool, d, k, flaws),
        P_x=take(pool, (n, n), np.float64),
        P=take(pool, (n + k, n + k), np.float64),
        P_T=take(pool, (n + k, n + flaws), np.float64),
        uneven=take(pool, (n,), np.float64),
    )


@direct
@kernel
def forecast(
    buffer: Real, pool: Real, sizes: Sizes, flaws: int, sigma: Complex, ahead: float
) -> tuple[Real, Real, Real, Real, Real, float, Real]:
    """The fields of a `Forecast`, `ahead` seconds after the last frame's middle. The belief is left unchanged."""
    r, n = len(sigma) - 1, len(sigma) * (len(sigma) - 1)
    z, covariance, quadratic = np.empty(n + flaws), np.empty((n + flaws, n + flaws)), np.empty((n + 1, n))
    T, turn, memory = np.empty((n + (sizes[3] if flaws else 0), n + flaws)), np.empty(r), np.empty(3)
    out = Forecast(z, covariance, quadratic, T, turn, 0.0, memory)
    return z, covariance, quadratic, T, turn, _forecast(buffer, pool, sizes, sigma, ahead, out), memory


@routine
def _forecast(buffer: Real, pool: Real, sizes: Sizes, sigma: Complex, ahead: float, out: Forecast) -> float:
    belief = refer(new_belief(buffer, sizes))
    n, period = len(belief.P), belief.facts[PERIOD]
    work = refer(new_work(pool, sizes, len(out.z) - n))
    consult(belief, min(ahead / period, FOR_EVER) if period > 0 else 0.0, 0.0, work.motion)
    copy_pose(belief.pose, work.pose)
    move(belief, sigma, work.motion.x, work.pose, work.expression)
    assign(belief.P, work.P_x)
    set_variances(work.P_x, work.motion.variance)
    if can_turn(belief):
        shrink_unevenness(work.pose.body, work.P_x, work.expression.R, work.uneven)
    express(sigma, work.pose, work.expression)
    differentiate(belief, work.pose, work.expression)
    copy(work.expression.z, out.z)
    assign(work.expression.T, out.T)

    # covariance = Tᵀ diag(P_x, P_c) T
    clear(flat(work.P))
    assign(work.P_x, work.P[:n, :n])
    assign(belief.slow.P, work.P[n:, n:])
    multiply(work.P, False, out.T, False, work.P_T)
    multiply(out.T, True, work.P_T, False, out.covariance)
    as_quadratic(out.z, out.covariance, out.quadratic)
    _memories(belief, work.motion, out.memory)
    return _drift(belief, work, out.turn)


@routine
def as_quadratic(z: Real, covariance: Real, out: Real) -> None:
    """out[n + 1, n] = the precision of θ, and that times θ."""
    n = out.shape[1]
    for attempt in range(12):
        for a in range(n):
            covariance[a, a] *= 1 + 10.0 ** (attempt - 13)  # outweighs rounding
        assign(covariance, out[:n])
        if invert(out[:n]):
            break
    for a in range(n):
        out[n, a] = dot(out[a], z, n)


@routine
def _drift(belief: Belief, work: Work, turn: Real) -> float:
    """The turn per second, R angles v. Returns its standard error."""
    r, period, v, variance = len(turn), belief.facts[PERIOD], work.motion.v, 0.0
    rate = 1 / period if period > 0 else 0.0
    for a in range(r):
        work.expression.turn[a] = rate * dot(belief.angles[a], v, r)
        of_axis = bank.velocity_variance(belief.rotation, a, v[a])
        for b in range(r):
            variance += of_axis * belief.angles[b, a] ** 2
    for a in range(r):
        turn[a] = dot(work.expression.R[a], work.expression.turn, r)
    return float(rate * np.sqrt(variance))


@routine
def _memories(belief: Belief, motion: Motion, seconds: Real) -> None:
    """A variance P is worth 1/(P J) frames."""
    start, block = 0, 0
    for each in (belief.rotation, belief.shrinking, belief.rest):
        size, total, known = each.filters.shape[1], 0.0, 0
        for a in range(start, start + size):
            if motion.variance[a] < bank.DIFFUSE / 2:  # a partial setting has axes that it never sees
                total, known = total + motion.variance[a], known + 1
        total *= each.facts[bank.INFORMATION] * size / max(known, 1) ** 2
        seconds[block] = belief.facts[PERIOD] / total if total > 0 else 0.0
        start, block = start + size, block + 1
