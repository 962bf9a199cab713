"""What the adaptive filter knows, and how it is laid out in one array.

The channel is a *body* map followed by a unitary. Steady rotation goes into the unitary, so the body, which holds the
noise, stands still and can be remembered for long. Changes x of the body are written along orthonormal *axes*, in three
blocks: its d² − 1 rotations, its overall shrinking (as by background light), and all the rest.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from qptd.arrays import Complex, Real
from qptd.channel.basis import coordinates, hermitian_basis
from qptd.compiled import routine
from qptd.compiled.linear_algebra import dot
from qptd.compiled.pool import take
from qptd.measurement.information import RESIDUAL_LAYERS
from qptd.measurement.tally import LAYERS
from qptd.tracking import bank, tuning
from qptd.tracking.bank import Bank, new_bank
from qptd.tracking.slow import Slow, new_slow

# Belief.facts
PERIOD = 0  # a typical frame's spacing, in seconds
FRAMES = 1  # those with counts
PEARSON = 2  # a typical frame's χ²
EVENTS = 3  # in the pooled residuals
SQUARES = 4  # the same, with squared weights
ECHO = 5  # the mean product of successive updates of x, which is zero if the models of motion are right

Sizes = tuple[int, int, int, int]  # d, states, effects, slow unknowns

_FAINT = 0.1  # of a turn's effect on the body, below which its angle would be ill-conditioned
_TIE = 1e-6  # where the body leaves the axes open, this keeps the old ones


class Pose(NamedTuple):
    """One guess of everything."""

    unitary: Complex
    body: Real  # θ, not held to be positive
    c: Real  # the slow unknowns


class Belief(NamedTuple):
    pose: Pose
    anchor: Real  # the body for which the axes were chosen
    axes: Real  # [n, n], one in each row
    angles: Real  # [rotations, rotations]: the turn for each rotation axis, in its column
    remainder: Real  # [rotations, n]: the part of those axes that no turn gives, as if the channel forgets a direction
    P: Real  # the covariance of x, for the present c
    last_update: Real  # of x
    rotation: Bank
    shrinking: Bank
    rest: Bank
    slow: Slow
    residuals: Real  # recent ones, pooled for each cell
    typical: Real  # a tally of recent frames
    facts: Real


@routine
def new_pose(pool: Real, d: int, k: int) -> Pose:
    unitary = take(pool, (d, d), np.complex128)
    return Pose(unitary, take(pool, (d**4 - d * d,), np.float64), take(pool, (k,), np.float64))


@routine
def new_belief(pool: Real, sizes: Sizes) -> Belief:
    pool[0] = 1
    d, states, effects, k = sizes
    r, n = d * d - 1, d**4 - d * d
    return Belief(
        pose=new_pose(pool, d, k),
        anchor=take(pool, (n,), np.float64),
        axes=take(pool, (n, n), np.float64),
        angles=take(pool, (r, r), np.float64),
        remainder=take(pool, (r, n), np.float64),
        P=take(pool, (n, n), np.float64),
        last_update=take(pool, (n,), np.float64),
        rotation=new_bank(pool, r),
        shrinking=new_bank(pool, 1),
        rest=new_bank(pool, n - r - 1),
        slow=new_slow(pool, k, n),
        residuals=take(pool, (RESIDUAL_LAYERS, states, effects), np.float64),
        typical=take(pool, (LAYERS, states, effects), np.float64),
        facts=take(pool, (6,), np.float64),
    )


@routine
def can_turn(belief: Belief) -> bool:
    """Before the first frame, and in a partial setting, the axes do not follow the body, and none is a rotation."""
    return dot(belief.angles[0], belief.angles[0], len(belief.angles)) > 0


def ignorance(sizes: Sizes) -> Real:
    """The array of a belief that has seen nothing."""
    new_belief(words := np.ones(1), sizes)
    belief = new_belief(buffer := np.zeros(int(words[0])), sizes)
    belief.pose.unitary[:] = np.eye(sizes[0])
    belief.axes[:] = np.eye(len(belief.axes))
    belief.remainder[:] = belief.axes[: len(belief.angles)]
    belief.P[:] = bank.DIFFUSE * belief.axes
    bank.reset(belief.rotation, jump_rate=tuning.SWITCH, axial=True)
    bank.reset(belief.shrinking, jump_rate=tuning.UPSET)
    bank.reset(belief.rest, jump_rate=tuning.UPSET)
    return buffer


def blocks(belief: Belief) -> dict[str, tuple[Bank, slice]]:
    """Each bank, and its axes."""
    r = len(belief.angles)
    return {
        "rotation": (belief.rotation, slice(r)),
        "shrinking": (belief.shrinking, slice(r, r + 1)),
        "rest": (belief.rest, slice(r + 1, None)),
    }


def widen(belief: Belief, variance: float) -> None:
    """Add an independent error to every coordinate."""
    belief.P[np.diag_indices_from(belief.P)] += min(variance, bank.DIFFUSE)
    for each, _ in blocks(belief).values():
        each.filters[..., bank.P_XX] += min(variance, bank.DIFFUSE)


def choose_axes(belief: Belief) -> None:
    """Fit the axes to the body as it is now, changing them as little as possible."""
    r, old, body = len(belief.angles), belief.axes, belief.pose.body
    turns = (generators(len(belief.pose.unitary)) @ body.reshape(r, -1)).reshape(r, -1)
    left, strength, right = np.linalg.svd(turns + _TIE * old[:r], full_matrices=False)
    heading = _heading(belief, left @ right)
    q, triangle = np.linalg.qr(np.vstack([heading @ left @ right, body + _TIE * old[r], old[r + 1 :]]).T)
    inverse = (left * strength**3 / (strength**4 + _FAINT**4)) @ left.T  # 1/strength, unless that is faint
    belief.angles[:] = inverse @ heading.T
    set_axes(belief, (q * np.where(triangle.diagonal() < 0, -1, 1)).T)
    belief.remainder[:] -= belief.angles.T @ turns


def _heading(belief: Belief, plain: Real) -> Real:
    """The orthogonal mix of the plain rotation axes that is nearest to the old ones, with the first along the turn."""
    left, _, right = np.linalg.svd(belief.axes[: len(plain)] @ plain.T)
    if not bank.is_off_axis(belief.rotation):
        return left @ right
    v, first = belief.rotation.w @ belief.rotation.filters[..., bank.V], np.eye(len(plain))[0]
    v *= np.copysign(1 / np.linalg.norm(v), v[0])
    # The least rotation that takes the unit vector v to the first axis
    onto = np.eye(len(v)) + 2 * np.outer(first, v) - np.outer(v + first, v + first) / (1 + v[0])
    return onto @ left @ right


def set_axes(belief: Belief, axes: Real) -> None:
    change, before = axes @ belief.axes.T, belief.P.diagonal().copy()
    belief.axes[:], belief.remainder[:], belief.anchor[:] = axes, axes[: len(belief.angles)], belief.pose.body
    belief.P[:] = change @ belief.P @ change.T
    belief.slow.V[:] = belief.slow.V @ change.T
    ratio = np.abs(belief.P.diagonal()) / before
    for each, block in blocks(belief).values():
        bank.change_axes(each, change[block, block], ratio[block])


@cache
def generators(d: int) -> Real:
    """[a, j, k]: how a turn about σ_a changes the traceless rows of a transfer matrix."""
    sigma = hermitian_basis(d)[1:]
    commutators = sigma[:, None] @ sigma - sigma @ sigma[:, None]
    return coordinates(-1j * commutators / np.sqrt(2))[..., 1:].transpose(0, 2, 1)
