"""Moves of an actuator whose parameters are not quite known. They enter as the biases of a gyro do in navigation.

B and A come from a model of the actuator. If its parameters are off by e, the detectors see the channel turned by a
further J e, where J depends on the drives. A hypothesis counts that as part of its R, so that the counts mean the same
as without an actuator. Only a move, which takes J to J', shows e:

    δ ← δ + (J' − J) e,      P ← F P Fᵀ.
"""

from typing import NamedTuple

import numpy as np

from qptd.arrays import Real
from qptd.compiled import direct, kernel, routine
from qptd.compiled.linear_algebra import assign, clear, dot, multiply
from qptd.compiled.pool import flat
from qptd.locking import tuning
from qptd.locking.geometry import product, rotate, rotation_of
from qptd.locking.hypothesis import (
    RATE,
    TURN,
    Hypothesis,
    View,
    Work,
    duplicate,
    moments,
    propagate,
    spare_rows,
    widen,
)
from qptd.locking.mixture import CHANGED, GUESS, IDLE, POOL, Pool
from qptd.locking.motion import Pace, predict
from qptd.locking.state import Facts, Setup
from qptd.locking.update import update


class Move(NamedTuple):
    """From the last frame to this one. A slope is the turn that a parameter gives, where it meets the channel."""

    old: Real  # [parameters, 3]: the slopes then
    new: Real
    before: int  # how many of the parameters are of stages before the channel
    length: float  # in radians of the stages' angles
    doubted: Real  # [2, 3]: the share of the stage that IDLE tests, as a turn before the channel and one after it


NO_MOVE = Move(np.zeros((0, 3)), np.zeros((0, 3)), 0, 0.0, np.zeros((2, 3)))


@routine
def follow(h: Hypothesis, move: Move, seconds: float, work: Work) -> None:
    """After `predict`, which has turned the old J e along with the channel, though that part stands behind it."""
    (x, P), R, first, turned = moments(h), h["R"], h["device"], work["matrices"][0]
    (F, FP), n = spare_rows(work, 3, len(x)), len(x) - first
    clear(flat(F))
    rotation_of(seconds * x[RATE], seconds * x[RATE + 1], seconds * x[RATE + 2], turned)
    for a in range(3):
        F[a, TURN + a] = 1.0
        for p in range(n):
            if p < move.before:
                F[a, first + p] = dot(R[a], move.new[p], 3) - dot(R[a], move.old[p], 3)
            else:
                F[a, first + p] = move.new[p, a] - dot(turned[a], move.old[p], 3)
    e = x[first:]
    rotate(dot(F[0, first:], e, n), dot(F[1, first:], e, n), dot(F[2, first:], e, n), R)
    propagate(P, TURN, F, FP)
    widen(h, (tuning.SLOP * move.length) ** 2, 0.0)


@routine
def suspect(
    pool: Pool, facts: Facts, setup: Setup, counts: Real, view: View, move: Move, seconds: float, pace: Pace,
    usual: float, work: Work,
) -> None:  # fmt: skip
    """Wald's sequential tests of the actuator. `usual` is the frame's log likelihood if nothing is wrong with it."""
    odds, frames = facts["suspicion"], facts["tested"]
    for test, place in enumerate((CHANGED, IDLE)):
        h = pool[place]
        if frames[test]:
            predict(h, seconds, pace, setup.spreads, setup.sifted, work)
            follow(h, move, seconds, work)
            if place == IDLE:
                R, before, after = h["R"], move.doubted[0], move.doubted[1]
                rotate(-dot(R[0], before, 3), -dot(R[1], before, 3), -dot(R[2], before, 3), R)
                rotate(-after[0], -after[1], -after[2], R)
            odds[test] += update(h, counts, view, tuning.MOST_STEPS, work) - usual
        least = tuning.LOWER_BOUNDS[test] if frames[test] < tuning.LONGEST_TESTS[test] else tuning.AHEAD
        if not (frames[test] and odds[test] > least):
            duplicate(pool[GUESS], h)
            for a in range(h["device"], h["size"] if place == CHANGED else 0):
                moments(h)[1][a, a] += tuning.SUSPECT_SPREAD**2
            frames[test], odds[test] = 0, 0.0
        frames[test] += 1


@direct
@kernel
def recentre(pool: Pool, facts: Facts, old: Real, new: Real) -> None:
    """The model has taken up the best guess of e, and so its (B, A) have changed. What the detectors see has not."""
    before, after, half = np.empty((3, 3)), np.empty((3, 3)), np.empty((3, 3))
    multiply(old[0], False, new[0], True, before)
    multiply(new[1], True, old[1], False, after)
    taken = pool[GUESS]["x"].copy()
    for k in range(POOL):
        h = pool[k]
        if h["w"] > 0:
            product(h["R"], before, half)
            product(after, half, h["R"])
            for a in range(h["device"], h["size"]):
                h["x"][a] -= taken[a]
    for applied in (facts[0]["resting"], facts[0]["departure"]):  # or else this would pass for a move
        multiply(before, True, applied[0], False, half)
        assign(half, applied[0])
        multiply(applied[1], False, after, True, half)
        assign(half, applied[1])
