"""The hypotheses side by side: a Gaussian sum filter.

The *steady* hypotheses agree on where the rotation is, and differ in how it moves, or in how fast the noise changes.
*Rivals* put it somewhere else. They only exist during a search.
"""

from typing import Any

import numpy as np

from qptd.arrays import Real
from qptd.compiled import routine
from qptd.compiled.linear_algebra import add_multiple, add_outer_products, clear
from qptd.compiled.pool import flat
from qptd.locking import tuning
from qptd.locking.geometry import rotate, turn_between
from qptd.locking.hypothesis import Hypothesis, Work, duplicate, moments, spare_rows, turn_variance
from qptd.locking.motion import MOTIONS, VELOCITY, WALK, Pace, adopt_motion

# Places in the pool. One hypothesis for each motion comes first, and then one for each noise gain.
NOISY = len(MOTIONS)
STEADY = NOISY + len(tuning.NOISE_GAINS)
LIVE = STEADY + tuning.RIVALS  # the rivals end here
GUESS = LIVE  # the likeliest mode, as one Gaussian
ORIGIN = LIVE + 1  # the likeliest hypothesis before the newest frame
TRIAL = LIVE + 2  # a rival that is being tried
CHANGED = LIVE + 3  # one that doubts what has been learnt of the actuator
IDLE = LIVE + 4  # one in which a stage of it does nothing
POOL = LIVE + 5
Pool = Any  # an array of so many hypotheses

_UNSEEN = 1e-4  # of the best weight, below which a hypothesis does not show in a mean
_GAINS = MOTIONS[:, WALK] + MOTIONS[:, VELOCITY]
_MOVING = 1 / (1 + tuning.SLOW_PREFERENCE * (_GAINS[1:] + _GAINS[1:] ** 3))
PRIOR = np.array(
    [
        tuning.STILL_PRIOR,
        *(1 - tuning.STILL_PRIOR - tuning.NOISE_PRIOR) * _MOVING / _MOVING.sum(),
        *[tuning.NOISE_PRIOR / len(tuning.NOISE_GAINS)] * len(tuning.NOISE_GAINS),
    ]
)


@routine
def likeliest(pool: Pool, among: int) -> int:
    best = 0
    for k in range(among):
        if pool[k]["w"] > pool[best]["w"]:
            best = k
    return best


@routine
def log_sum(scores: Real) -> float:
    highest, total = -np.inf, 0.0
    for score in scores:
        highest = max(highest, score)
    for score in scores:
        total += np.exp(max(score - highest, -200.0))
    return highest + np.log(total)


@routine
def weigh(pool: Pool, scores: Real) -> None:
    """Bayes' rule. A score is the logarithm of a weight times its likelihood."""
    total = log_sum(scores)
    for k in range(LIVE):
        w = np.exp(max(scores[k] - total, -200.0))  # the limit prevents underflow
        pool[k]["w"] = w if k < STEADY or w > tuning.NEGLIGIBLE else 0.0


@routine
def mix_models(pool: Pool, frames: float, pace: Pace, inflow: Real) -> None:
    """Markov transition of the steady weights. One that receives more than it has restarts from the best of them."""
    best, switching = likeliest(pool, STEADY), 0.0
    clear(inflow)
    for k in range(STEADY):
        motion = pool[k]["motion"]
        switch, sidestep = frames * tuning.SWITCH, frames * tuning.SIDESTEP * min(_GAINS[motion], 1.0)
        pool[k]["w"] /= 1 + switch + 2 * sidestep
        switching += pool[k]["w"] * switch
        inflow[max(motion - 1, 0)] += pool[k]["w"] * sidestep
        inflow[min(motion + 1, NOISY - 1)] += pool[k]["w"] * sidestep
    for k in range(STEADY):
        arriving = inflow[k] + switching * PRIOR[k]
        if arriving > pool[k]["w"] and k != best:
            restart(pool, k, best, pace)
            pool[k]["w"] = 0.0
        pool[k]["w"] += arriving


@routine
def restart(pool: Pool, k: int, donor: int, pace: Pace) -> None:
    """A steady hypothesis takes all from another, but for the one trait that is its own."""
    duplicate(pool[donor], pool[k])
    if k < NOISY:
        adopt_motion(pool[k], k, pace)
    else:
        pool[k]["noise"] = k - NOISY


@routine
def _agrees(h: Hypothesis, best: Hypothesis, turn: Real) -> bool:
    """Whether the two are one mode. Leaves the turn from the best to the other."""
    limit = min(tuning.SAME_MODE**2 * (turn_variance(h) + turn_variance(best)), tuning.KNOCK_SPREAD**2)
    return turn_between(best["R"], h["R"], turn) ** 2 < limit


@routine
def merge_likeliest_mode(pool: Pool, work: Work) -> None:
    """pool[GUESS] gets that mode's weight and moments: x = Σ w x_k, and P = Σ w (P_k + x_k x_kᵀ) − x xᵀ."""
    top = likeliest(pool, LIVE)
    duplicate(pool[top], pool[GUESS])
    best, guess, mean, total = pool[top], pool[GUESS], work["vectors"][0], 0.0
    P, size = moments(guess)[1], guess["size"]
    offset, weighted = spare_rows(work, 1, size)
    clear(mean)
    clear(flat(P))
    for k in range(LIVE):
        w = pool[k]["w"]
        if w > _UNSEEN * best["w"] and _agrees(pool[k], best, offset[0]):
            total += w
            for a in range(3, size):
                offset[0, a] = pool[k]["x"][a] - best["x"][a]
            for a in range(size):
                weighted[0, a] = w * offset[0, a]
                mean[a] += weighted[0, a]
            add_multiple(w, flat(moments(pool[k])[1]), flat(P))
            add_outer_products(weighted, offset, P)
    guess["w"] = total
    for a in range(size):
        for b in range(size):
            P[a, b] = (P[a, b] - mean[a] * mean[b] / total) / total
        guess["x"][a] += mean[a] / total if a >= 3 else 0.0
    rotate(mean[0] / total, mean[1] / total, mean[2] / total, guess["R"])
