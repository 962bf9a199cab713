"""Reading the adaptive filter's belief."""

import numpy as np

from qptd.arrays import Complex, Real
from qptd.channel.turning import assign, transfer_of
from qptd.compiled import direct, kernel, routine
from qptd.compiled.linear_algebra import add_multiple, clear, dot, invert, multiply
from qptd.compiled.pool import view
from qptd.compiled.references import refer
from qptd.measurement.design import Arrays, Design
from qptd.tracking import bank
from qptd.tracking.belief import PERIOD, new_belief
from qptd.tracking.work import Work, consult, move, new_work, set_variances

_NEGLIGIBLE = 1e-7  # a model's weight


@direct
@kernel
def forecast(memory: Real, pool: Real, lab: Arrays, sigma: Complex, ahead: float) -> tuple[Real, Real, Real]:
    """The belief `ahead` seconds after the last frame's middle, in the laboratory's frame. It is left unchanged.

    Returns it as the solver's quadratic term; as moments[n + 1, n], the covariance and then the mean; and its motion:
    the turn per second and its standard error, and then the memory of each block in seconds.
    """
    d = sigma.shape[1]
    both, motion = np.empty((2, d**4 - d * d + 1, d**4 - d * d)), np.empty(d * d + 3)
    _forecast(memory, pool, Design(*lab), sigma, ahead, (both[0], both[1], motion))
    return both[0], both[1], motion


@routine
def _forecast(
    memory: Real, pool: Real, lab: Design, sigma: Complex, ahead: float, out: tuple[Real, Real, Real]
) -> None:
    quadratic, moments, motion = out
    d, n = sigma.shape[1], moments.shape[1]
    belief, work = refer(new_belief(memory, d, len(lab.inputs), len(lab.outputs))), refer(new_work(pool, lab, d))
    period, r, unitary = belief.facts[PERIOD], d * d - 1, work.small[4]
    consult(belief, min(max(ahead / period, 1e-9), 1e9) if period > 0 else 0.0, _NEGLIGIBLE, work)
    assign(belief.unitary, unitary)
    clear(work.theta)
    add_multiple(1.0, belief.body, work.theta)
    move(belief, sigma, work.offset, unitary, work.theta, work)
    assign(belief.covariance, work.posterior)
    set_variances(work.posterior, work.variance, work.score)

    if belief.angles[0, 0] > 0:
        _smooth(work)

    transfer_of(sigma, unitary, work.small, work.transfer)
    assign(work.transfer[1:, 1:], work.normal)
    _turn(work.normal, work.theta, moments[n])
    for a in range(n):
        _turn(work.normal, belief.axes[a], work.information[a])
    multiply(work.posterior, False, work.information, False, work.spare)
    multiply(work.information, True, work.spare, False, moments[:n])
    for attempt in range(12):
        for a in range(n):
            moments[a, a] *= 1 + 10.0 ** (attempt - 13)  # outweighs rounding
        assign(moments[:n], quadratic[:n])
        if invert(quadratic[:n]):
            break
    for a in range(n):
        quadratic[n, a] = dot(quadratic[a], moments[n], n)

    for a in range(r):
        work.turn[a] = dot(belief.angles[a], work.velocity, r) / period if period > 0 else 0.0
    for a in range(r):
        motion[a] = dot(work.normal[a], work.turn, r)
    motion[r] = 0.0
    for a in range(r if period > 0 else 0):
        motion[r] += bank.velocity_variance(belief.rotation, a, work.velocity[a]) * dot(
            belief.angles[a], belief.angles[a], r
        )
    motion[r] = np.sqrt(motion[r]) / max(period, 1e-300)
    start, block = 0, r + 1
    for each in (belief.rotation, belief.shrinking, belief.rest):
        size, total, known = each.state.shape[1], 0.0, 0
        for a in range(start, start + size):
            if work.variance[a] < bank.DIFFUSE / 2:  # a partial setting has axes that it never sees
                total, known = total + work.variance[a], known + 1
        total *= each.facts[bank.INFORMATION] * size / max(known, 1) ** 2
        motion[block] = period / total if total > 0 else 0.0
        start, block = start + size, block + 1


@routine
def _smooth(work: Work) -> None:
    """Shrink the body's unevenness, its offset and the spread of its singular values, by James and Stein's rule.

    Where it stands out from the noise this changes next to nothing. Where it does not, most of it was noise.
    """
    r, n = len(work.turn), len(work.theta)
    body, uneven = view(work.theta, 0, (r, r + 1), np.float64), view(work.gradient, 0, (r, r + 1), np.float64)
    mean = 1e-300
    for j in range(r):
        for k in range(r):
            work.normal[j, k] = dot(body[j, 1:], body[k, 1:], r)
        mean += work.normal[j, j] / r
    multiply(work.normal, False, body, False, uneven)
    for j in range(r):
        for k in range(r + 1):
            uneven[j, k] = (uneven[j, k] / mean - body[j, k]) / 2 if k else body[j, 0]
    trace = squares = 0.0
    for a in range(r + 1, n):
        trace += work.posterior[a, a]
        squares += dot(work.posterior[a, r + 1 :], work.posterior[a, r + 1 :], n - r - 1)
    noise = trace * (r + r * (r + 1) / 2 - 1) / (n - r - 1) - 2 * squares / trace
    if noise < 0.25 * r * mean:  # else there is no shape to speak of
        add_multiple(
            -min(1.0, max(noise, 0.0) / (dot(work.gradient, work.gradient, n) + 1e-300)), work.gradient, work.theta
        )


@routine
def _turn(rotation: Real, theta: Real, out: Real) -> None:
    shape = (len(rotation), len(rotation) + 1)
    multiply(rotation, False, view(theta, 0, shape, np.float64), False, view(out, 0, shape, np.float64))
