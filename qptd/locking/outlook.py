"""Reading the lock filter: its likeliest mode as a channel, and as a rotation to undo."""

from typing import NamedTuple

import numpy as np

from qptd.arrays import Real
from qptd.compiled import direct, kernel, routine
from qptd.compiled.linear_algebra import assign, copy, dot
from qptd.locking import tuning
from qptd.locking.geometry import X, Y, Z, product, rotate, rotate_as_seen
from qptd.locking.hypothesis import (
    OFFSET,
    RATE,
    SHEAR,
    SHEARS,
    STRAY,
    WITH_Y,
    Hypothesis,
    View,
    Work,
    duplicate,
    entry,
    expect,
    has_y,
    moments,
    visibility,
)
from qptd.locking.mixture import GUESS, TRIAL, Pool
from qptd.locking.motion import Pace, predict
from qptd.locking.search import has_mirror, mirror
from qptd.locking.state import Facts, Setup


class Aim(NamedTuple):
    """What a controller is to undo."""

    rotation: Real  # [3, 3]: R
    probe: Real | None  # the turn that the detectors are to see instead of none
    cost: Real  # [2]: what that adds to the error rates in X and Z


class Outlook(NamedTuple):
    bloch: Real  # [9]: the mean Bloch map of the bare channel, row by row
    covariance: Real  # [9, 9]
    noise: float  # the size of what is not a rotation, in any one entry of that
    turn: Real  # ω
    turn_error: float


@direct
@kernel
def aim(pool: Pool, facts: Facts, A: Real, seconds: float) -> tuple[Real, Real]:
    """The rotation so many seconds after the last frame's middle, and the probe's cost."""
    guess, probe = pool[GUESS], facts[0]["probe"]
    R, probed, cost, rate = np.empty((3, 3)), np.eye(3), np.empty(2), guess["x"][RATE:]
    assign(guess["R"], R)
    rotate(seconds * rate[0], seconds * rate[1], seconds * rate[2], R)
    if has_y(guess):  # with sheared bases, the fewest errors in X and Z are a little off E = 1
        x, share = guess["x"], tuning.KEY_BASES_FIRST
        about_x, about_z = x[SHEARS[0, X]] - x[SHEARS[1, X]], x[SHEARS[1, Z]] - x[SHEARS[0, Z]]
        rotate_as_seen(A, -share * about_x, 0.0, -share * about_z, R)
    rotate(probe[0], probe[1], probe[2], probed)
    for j in range(2):
        cost[j] = visibility(guess) * (1 - probed[2 * j, 2 * j]) / 2
    return R, cost


@direct
@kernel
def look(
    pool: Pool, facts: Facts, work: Work, setup: tuple[Real, bool, bool], view: tuple[Real, Real, float, float],
    seconds: float, pace: tuple[float, float],
) -> tuple[Real, Real, float, Real, float]:  # fmt: skip
    """The fields of an `Outlook`, so many seconds after the last frame's middle."""
    given, scratch, h = View(*view), work[0], pool[TRIAL]
    seen, covariance, g, Pg = np.empty(9), np.zeros((9, 9)), np.empty((9, WITH_Y)), np.empty((9, WITH_Y))
    image, original = np.empty(9), np.empty(9)
    duplicate(pool[GUESS], h)
    predict(h, seconds, Pace(*pace), setup[0], setup[1], scratch)
    noise = max(1 - visibility(h), 1e-4)
    _contrasts(h, given, noise, scratch, seen, covariance, g, Pg)

    # Rivals agree on what is measured. Elsewhere, two rotations differ by 2/3 in the square of an entry.
    for a in range(9):
        if a // 3 == Y or a % 3 == Y or (setup[1] and a // 3 != a % 3):
            covariance[a, a] += max(tuning.SETTLED - h["w"], 0.0) * 2 / 3

    # Each mirror image is a rival that no count has tested, and adds its distance to the error bars.
    turn, variance, chance = np.empty(3), 0.0, facts[0]["doubt"] / (1 + facts[0]["doubt"])
    for a in range(3):
        turn[a], variance = h["x"][RATE + a], variance + moments(h)[1][RATE + a, RATE + a]
    for axis in range(3):
        if has_mirror(Setup(*setup), axis) and chance > 0:
            mirror(h, facts[0]["resting"], axis, scratch)
            _rotation_seen(h, given, scratch, image)
            for a in range(3):
                variance += chance * (h["x"][RATE + a] - turn[a]) ** 2
            mirror(h, facts[0]["resting"], axis, scratch)  # and back
            _rotation_seen(h, given, scratch, original)
            for a in range(9):
                for b in range(9):
                    covariance[a, b] += chance * (original[a] - image[a]) * (original[b] - image[b])

    bare = np.empty((9, 9))  # the bare map is Aᵀ C Bᵀ
    for a in range(9):
        for b in range(9):
            bare[a, b] = given.A[b // 3, a // 3] * given.B[a % 3, b % 3]
    return bare @ seen, bare @ covariance @ bare.T, noise, turn, np.sqrt(max(variance, 0.0))


@routine
def _contrasts(
    h: Hypothesis, view: View, noise: float, work: Work, mean: Real, covariance: Real, g: Real, Pg: Real
) -> None:
    """All nine of them, as entries of the channel's map.

    Those with a Y are not measured, and may differ from a rotation's by as much as the noise. The crossed ones leave
    out the flaws, which belong to the optics. Flaws that show are a measure of those that do not.
    """
    product(h["R"], view.B, work["RB"])
    for a in range(9):
        i, j = a // 3, a % 3
        mean[a], _, covariance[a, a] = expect(h, view, i, j, work)
        for c in range(SHEAR, STRAY if i != j else 0):
            mean[a], work["g"][c] = mean[a] - work["g"][c] * h["x"][c], 0.0
        covariance[a, a] += (i == Y or j == Y) * noise**2 + (i != j or i == Y) * _crossed_flaws(h)
        for c in range(h["device"]):
            Pg[a, c] = dot(moments(h)[1][c], work["g"], h["device"])
        copy(work["g"], g[a])
    for a in range(9):
        for b in range(9):
            covariance[a, b] += dot(g[a], Pg[b], h["device"])


@routine
def _crossed_flaws(h: Hypothesis) -> float:
    """Their square."""
    x = h["x"]
    return (x[SHEAR] + x[SHEAR + 1]) ** 2 + x[OFFSET + 1] ** 2 + x[OFFSET + 2] ** 2


@routine
def _rotation_seen(h: Hypothesis, view: View, work: Work, out: Real) -> None:
    """out[9] = E."""
    product(h["R"], view.B, work["RB"])
    for a in range(9):
        out[a] = entry(view.A, work["RB"], a // 3, a % 3)
