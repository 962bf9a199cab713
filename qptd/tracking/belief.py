"""What the adaptive filter knows, and how it is laid out in one array.

The channel is a *body* map followed by a unitary. Steady rotation goes into the unitary, so the body, which holds the
noise, stands still and can be remembered for long. Changes of the body are written in orthonormal *axes*, in three
blocks: its d² − 1 rotations, its overall shrinking (as by background light), and all the rest.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from qptd.arrays import Complex, Real
from qptd.channel.basis import coordinates, hermitian_basis
from qptd.compiled import routine
from qptd.compiled.pool import take
from qptd.measurement.information import RESIDUAL_LAYERS
from qptd.measurement.tally import LAYERS
from qptd.tracking import bank
from qptd.tracking.bank import Bank, new_bank

# Belief.facts
PERIOD = 0  # a typical frame's spacing, in seconds
FRAMES = 1  # those with counts
PEARSON = 2  # a typical frame's χ²
EVENTS = 3  # in the pooled residuals
SQUARES = 4  # the same, with squared weights


class Belief(NamedTuple):
    unitary: Complex
    body: Real  # θ, not held to be positive
    anchor: Real  # the body for which the axes were chosen
    axes: Real  # [n, n], one in each row
    angles: Real  # [rotations, rotations]: the turn for each rotation axis
    remainder: (
        Real  # [rotations, n]: the part of those axes that no turn gives, as when the channel forgets a direction
    )
    covariance: Real  # along the axes
    rotation: Bank
    shrinking: Bank
    rest: Bank
    residuals: Real  # recent ones, pooled for each cell
    typical: Real  # a tally of recent frames
    facts: Real


@routine
def new_belief(pool: Real, d: int, states: int, effects: int) -> Belief:
    pool[0] = 1
    r, n = d * d - 1, d**4 - d * d
    return Belief(
        take(pool, (d, d), np.complex128),
        take(pool, (n,), np.float64),
        take(pool, (n,), np.float64),
        take(pool, (n, n), np.float64),
        take(pool, (r, r), np.float64),
        take(pool, (r, n), np.float64),
        take(pool, (n, n), np.float64),
        new_bank(pool, r),
        new_bank(pool, 1),
        new_bank(pool, n - r - 1),
        take(pool, (RESIDUAL_LAYERS, states, effects), np.float64),
        take(pool, (LAYERS, states, effects), np.float64),
        take(pool, (5,), np.float64),
    )


def ignorance(d: int, states: int, effects: int) -> Real:
    """The array of a belief that has seen nothing."""
    new_belief(size := np.ones(1), d, states, effects)
    belief = new_belief(memory := np.zeros(int(size[0])), d, states, effects)
    belief.unitary[:] = np.eye(d)
    belief.axes[:] = np.eye(len(belief.body))
    belief.remainder[:] = belief.axes[: d * d - 1]
    belief.covariance[:] = bank.DIFFUSE * belief.axes
    # Knocks are common. Sudden noise is not, and a few stray counts can mimic it. Background light is seldom steady.
    bank.reset(belief.rotation, still=0.4, jump_rate=2e-4)
    bank.reset(belief.shrinking, still=0.2, jump_rate=1e-7)
    bank.reset(belief.rest, still=0.4, jump_rate=1e-7)
    return memory


def choose_axes(belief: Belief) -> None:
    """Fit the axes to the body as it is now, changing them as little as possible."""
    r, old = len(belief.angles), belief.axes
    turns = (_generators(len(belief.unitary)) @ belief.body.reshape(r, -1)).reshape(r, -1)
    left, strength, right = np.linalg.svd(turns + 1e-6 * old[:r], full_matrices=False)
    q, triangle = np.linalg.qr(np.vstack([left @ right, belief.body + 1e-6 * old[r], old[r + 1 :]]).T)
    belief.angles[:] = (left * strength**3 / (strength**4 + 1e-4)) @ left.T  # 1/strength, unless that is faint
    set_axes(belief, (q * np.where(triangle.diagonal() < 0, -1, 1)).T)
    belief.remainder[:] -= belief.angles @ turns


def set_axes(belief: Belief, axes: Real) -> None:
    r, change, before = len(belief.angles), axes @ belief.axes.T, belief.covariance.diagonal().copy()
    belief.axes[:], belief.remainder[:], belief.anchor[:] = axes, axes[:r], belief.body
    belief.covariance[:] = change @ belief.covariance @ change.T
    ratio = np.abs(belief.covariance.diagonal()) / before
    for each, block in (
        (belief.rotation, np.s_[:r]),
        (belief.shrinking, np.s_[r : r + 1]),
        (belief.rest, np.s_[r + 1 :]),
    ):
        bank.turn(each, change[block, block], ratio[block])


@cache
def _generators(d: int) -> Real:
    """[a, j, k]: how a turn about σ_a changes the traceless rows of a transfer matrix."""
    sigma = hermitian_basis(d)[1:]
    commutators = sigma[:, None] @ sigma - sigma @ sigma[:, None]
    return coordinates(-1j * commutators / np.sqrt(2))[..., 1:].transpose(0, 2, 1)
