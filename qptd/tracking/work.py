"""Working memory for the adaptive filter, and the moves that its kernels share."""

from typing import NamedTuple

import numpy as np

from qptd.arrays import Complex, Real
from qptd.channel.turning import apply_turn
from qptd.compiled import routine
from qptd.compiled.linear_algebra import add_multiple, dot
from qptd.compiled.pool import take
from qptd.measurement import information
from qptd.measurement.design import Design
from qptd.measurement.information import Linear
from qptd.tracking import bank
from qptd.tracking.belief import Belief


class Work(NamedTuple):
    model: Design  # as the body sees it
    linear: Linear
    offset: Real  # [n] each
    variance: Real
    velocity: Real
    theta: Real
    score: Real
    gradient: Real
    information: Real  # [n, n] each
    precision: Real
    posterior: Real
    spare: Real
    turn: Real  # [rotations]
    normal: Real  # [rotations, rotations]
    transfer: Real  # [d², d²]
    small: Complex  # [5, d, d]
    models: Real


@routine
def new_work(pool: Real, lab: Design, d: int) -> Work:
    pool[0] = 1
    r, n = d * d - 1, d**4 - d * d
    model = Design(take(pool, lab.inputs.shape, np.float64), take(pool, lab.outputs.shape, np.float64), lab.traits)
    v, m = take(pool, (6, n), np.float64), take(pool, (4, n, n), np.float64)
    return Work(
        model,
        information.new_linear(pool, lab),
        v[0], v[1], v[2], v[3], v[4], v[5], m[0], m[1], m[2], m[3],
        take(pool, (r,), np.float64),
        take(pool, (r, r), np.float64),
        take(pool, (r + 1, r + 1), np.float64),
        take(pool, (5, d, d), np.complex128),
        take(pool, (bank.MODELS,), np.float64),
    )  # fmt: skip


@routine
def consult(belief: Belief, frames: float, least: float, work: Work) -> None:
    """Ask the banks for the offset, variance and velocity along each axis."""
    start = 0
    for each in (belief.rotation, belief.shrinking, belief.rest):
        end = start + each.state.shape[1]
        bank.agree(each, frames, least, work.offset[start:end], work.variance[start:end], work.velocity[start:end])
        start = end


@routine
def set_variances(covariance: Real, variance: Real, scratch: Real) -> None:
    """Growth is new, independent noise. Shrinking keeps the correlations."""
    for a in range(len(variance)):
        scratch[a] = np.sqrt(min(1.0, variance[a] / covariance[a, a]))
    for a in range(len(variance)):
        for b in range(len(variance)):
            covariance[a, b] *= scratch[a] * scratch[b]
        covariance[a, a] = variance[a] * (1 + 1e-12)


@routine
def move(belief: Belief, sigma: Complex, offset: Real, unitary: Complex, body: Real, work: Work) -> None:
    """Carry a unitary and a body along the axes. Rotations are made exactly, not along a tangent."""
    r = len(work.turn)
    for a in range(len(offset)):
        add_multiple(offset[a], belief.remainder[a] if a < r else belief.axes[a], body)
    for a in range(r):
        work.turn[a] = dot(belief.angles[a], offset, r)
    apply_turn(sigma, work.turn, unitary, work.small)
