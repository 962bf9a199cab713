"""The angles that bring E = A R B nearest to a wanted rotation: damped least squares, within limits."""

from typing import NamedTuple

import numpy as np

from qptd.actuators import tuning
from qptd.actuators.kinematics import AFTER, BEFORE, Chain, ChainArrays, Pose, new_pose, place, turn_rows
from qptd.arrays import Real
from qptd.compiled import direct, kernel, routine
from qptd.compiled.linear_algebra import clear, copy, dot, factorise, substitute
from qptd.locking.geometry import product, rotation_of


class Task(NamedTuple):
    parameters: Real
    applied: Real  # [2, 3, 3], for a side that has no actuator
    R: Real
    probe: Real  # E is to be this turn
    weights: Real  # [3]: of the error rates in X, Y and Z. They sum to 1.


class Box(NamedTuple):
    low: Real  # of the angles. A stage is held where these are equal.
    high: Real
    middle: Real
    comfort: Real  # beyond so far from its middle, a stage is drawn back if the others can make up for it


@direct
@kernel
def solve(
    arrays: ChainArrays, given: tuple[Real, Real, Real, Real, Real], limits: tuple[Real, Real, Real, Real], start: Real,
    steps: int,
) -> tuple[Real, float, Real]:  # fmt: skip
    """The angles, the error rate that they leave, and the levers there as the detectors see them."""
    chain, task, box, n = Chain(*arrays), Task(*given), Box(*limits), len(start)
    pose, q, square, vectors = new_pose(chain, task.applied), start.copy(), np.empty((2, n, n)), np.empty((4, n))
    for k in range(n):
        q[k] = min(max(q[k], box.low[k]), box.high[k])
    H, downhill, last, least, caution = square[0], vectors[0], vectors[3], np.inf, 1.0
    for left in range(steps, -1, -1):
        error = _linearise(chain, task, q, pose, H, downhill)
        if error > least + tuning.SETBACK:  # at the edge of what can be reached, a step overshoots
            copy(last, q)
            error, caution = _linearise(chain, task, q, pose, H, downhill), 4 * caution
        least = error
        copy(q, last)
        if left:  # Gauss-Newton leaves out a curvature that goes as the residual
            _step(box, q, caution * (tuning.DAMPING + np.sqrt(error)), H, downhill, square[1], vectors[1], vectors[2])
    return q, least, pose.levers


@routine
def _linearise(chain: Chain, task: Task, q: Real, pose: Pose, H: Real, downhill: Real) -> float:
    """The error rate Σ w (1 − e·t)/2, over the columns e of E and t of the probe. H and downhill are of twice it."""
    place(chain, task.parameters, q, pose)
    AR, E, T, levers, error = pose.work[0], pose.work[1], pose.work[2], pose.levers, 0.0
    product(pose.applied[AFTER], task.R, AR)
    product(AR, pose.applied[BEFORE], E)
    rotation_of(task.probe[0], task.probe[1], task.probe[2], T)
    clear(downhill)
    for k in range(len(q)):
        clear(H[k])
        if chain.side[k] == BEFORE:
            turn_rows(AR, levers[k : k + 1])
    for j in range(3):
        e, t, w = pose.work[3, 0], pose.work[3, 1], task.weights[j]
        for a in range(3):
            e[a], t[a] = E[a, j], T[a, j]
        error += w * (1 - dot(e, t, 3)) / 2
        for k in range(len(q)):
            for a in range(3):  # lever·(e × t)
                downhill[k] += w * levers[k, a] * (e[(a + 1) % 3] * t[(a + 2) % 3] - e[(a + 2) % 3] * t[(a + 1) % 3])
            for m in range(len(q)):  # (lever × e)·(lever' × e)
                H[k, m] += w * (dot(levers[k], levers[m], 3) - dot(levers[k], e, 3) * dot(levers[m], e, 3))
    return max(error, 0.0)


@routine
def _step(box: Box, q: Real, damping: float, H: Real, downhill: Real, factor: Real, step: Real, held: Real) -> None:
    """(H + damping) step = downhill. A stage that would pass a limit is held at it, and the rest are solved again."""
    for k in range(len(q)):
        beyond = max(abs(q[k] - box.middle[k]) - box.comfort[k], 0.0)
        downhill[k] -= tuning.CENTRING * np.copysign(beyond, q[k] - box.middle[k])
        H[k, k] += damping
        held[k] = 0.0 if box.low[k] == box.high[k] else np.nan
    while True:
        for k in range(len(q)):
            step[k] = downhill[k] if np.isnan(held[k]) else held[k]
            for m in range(len(q)):
                factor[k, m] = H[k, m] if np.isnan(held[k]) and np.isnan(held[m]) else 1.0 * (k == m)
                step[k] -= H[k, m] * held[m] if np.isnan(held[k]) and not np.isnan(held[m]) else 0.0
        if not factorise(factor):
            return
        substitute(factor, step)
        worst, most = -1, 1e-12
        for k in range(len(q)):
            over = max(q[k] + step[k] - box.high[k], box.low[k] - q[k] - step[k])
            if np.isnan(held[k]) and over > most:
                worst, most = k, over
        if worst < 0:
            break
        held[worst] = min(max(q[worst] + step[worst], box.low[worst]), box.high[worst]) - q[worst]
    for k in range(len(q)):
        q[k] = min(max(q[k] + step[k], box.low[k]), box.high[k])
