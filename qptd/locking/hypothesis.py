"""One Gaussian guess of a link, and the counts that it expects. docs/locking.md has the same symbols.

With R the channel's rotation, and B and A those applied before and after it, the detectors see E = A R B. The
*contrast* of analyser i for the states of basis j is (agreeing − disagreeing counts)/all:

    C_ij = (1 − d z) (v_j E_ij + Σ_k (E_ik s_kj + s'_ik E_kj) + o_ij (1 − E_ij²)).

The rest are slow unknowns, named below.
"""

from typing import Any, NamedTuple

import numpy as np

from qptd.actuators.nominal import MOST_PARAMETERS
from qptd.arrays import Real
from qptd.compiled import routine
from qptd.compiled.linear_algebra import clear, copy, dot
from qptd.locking import tuning
from qptd.locking.geometry import Y, product

# Places in the state x
TURN = 0  # δ: the true rotation is R followed by this small turn. Its mean is zero between updates.
RATE = 3  # ω, in radians a second
VISIBILITY = 6  # v, of the bases X and Z
SHEAR = 8  # s and s': half the angle by which the bases are not square, for the states and for the analysers
OFFSET = 10  # o, as from unequal detectors
STRAY = 14  # d: the share of stray light in a typical frame. A frame is fainter than that by 1 + z.
WITHOUT_Y = 15  # where these end on a link with two bases
WITH_Y = 25  # and with three, which adds how far v of Y is from the mean of the others, four shears and five offsets
CAPACITY = WITH_Y + MOST_PARAMETERS  # an actuator's parameters come last
FLAWS = STRAY - SHEAR  # how many shears and offsets two bases have

# The places of s and s' for the bases other than this axis, and of o for [analyser, basis sent], in the order X, Y, Z
SHEARS = np.array([[16, SHEAR, 17], [18, SHEAR + 1, 19]])
OFFSETS = np.array([[OFFSET, 20, OFFSET + 1], [21, 22, 23], [OFFSET + 2, 24, OFFSET + 3]])
Y_VISIBILITY = 15

HYPOTHESIS = np.dtype(
    [
        ("w", float),  # its probability
        ("motion", np.int64),  # a row of `motion.MOTIONS`
        ("noise", np.int64),  # a place in `tuning.NOISE_GAINS`
        ("device", np.int64),  # where an actuator's parameters begin in x: WITHOUT_Y or WITH_Y
        ("size", np.int64),  # where they end. The rest of x and P is never touched, and so takes no memory.
        ("R", float, (3, 3)),
        ("x", float, (CAPACITY,)),
        ("P", float, (CAPACITY, CAPACITY)),
    ]
)
Hypothesis = Any  # a record of that type

WORK = np.dtype(
    [
        ("RB", float, (3, 3)),  # the states as they arrive, one in each column
        ("g", float, (CAPACITY,)),  # a contrast's gradient
        ("Pg", float, (CAPACITY,)),
        ("H", float, (3, 3)),  # its Hessian with respect to δ
        ("rows", float, (2, 3, CAPACITY)),  # these, the matrices and the vectors are for any routine's own use
        ("P_flaws", float, (FLAWS, FLAWS)),  # the block of P for the flaws of two bases
        ("matrices", float, (3, 3, 3)),
        ("vectors", float, (2, CAPACITY)),
    ]
)
Work = Any  # a record of that type


class View(NamedTuple):
    """The conditions of one frame."""

    B: Real
    A: Real
    faintness: float  # z
    signal: float  # the share of the counts that is not known background


@routine
def duplicate(h: Hypothesis, out: Hypothesis) -> None:
    out["w"], out["motion"], out["noise"] = h["w"], h["motion"], h["noise"]
    out["device"], out["size"] = h["device"], h["size"]
    for a in range(3):
        copy(h["R"][a], out["R"][a])
    for a in range(h["size"]):
        out["x"][a] = h["x"][a]
        for b in range(h["size"]):
            out["P"][a, b] = h["P"][a, b]


@routine
def has_y(h: Hypothesis) -> bool:
    return bool(h["device"] == WITH_Y)


@routine
def expect(h: Hypothesis, view: View, i: int, j: int, work: Work) -> tuple[float, float, float]:
    """The mean of C_ij, and the two parts of its variance: gᵀP g and ½ tr (HP)². Any index may be Y.

    It leaves the gradient g, P g, and the Hessian H with respect to δ in `work`, whose RB must be R B.
    """
    x, P, g, M, H, A, RB = h["x"], h["P"], work["g"], work["matrices"][0], work["H"], view.A, work["RB"]
    state, analyser, n = work["matrices"][2, 0], work["matrices"][2, 1], h["device"]
    clear(g[: h["size"]])
    scale, seen = 1 - x[STRAY] * view.faintness, entry(A, RB, i, j)
    first, second = VISIBILITY + j // 2, VISIBILITY + (j + 1) // 2  # Y gets the mean of X and Z
    g[first] += seen / 2
    g[second] += seen / 2
    weight = (x[first] + x[second]) / 2  # the slope of C with E_ij
    clear(state)  # how far the shears move the state, as it arrives
    clear(analyser)
    if has_y(h) or (i != Y and j != Y):
        g[OFFSETS[i, j]] = 1 - seen**2
        weight -= 2 * seen * x[OFFSETS[i, j]]
        if j == Y:
            g[Y_VISIBILITY], weight = seen, weight + x[Y_VISIBILITY]
        for k in range(0, 3, 1 if has_y(h) else 2):
            for a in range(3 if k != j else 0):
                state[a] += x[SHEARS[0, 3 - j - k]] * RB[a, k]
                g[SHEARS[0, 3 - j - k]] += A[i, a] * RB[a, k]
            for a in range(3 if k != i else 0):
                analyser[a] += x[SHEARS[1, 3 - i - k]] * A[k, a]
                g[SHEARS[1, 3 - i - k]] += A[k, a] * RB[a, j]
    mean = 0.0
    for a in range(VISIBILITY, n):
        mean += g[a] * x[a]
        g[a] *= scale
    g[STRAY], mean = -view.faintness * mean, scale * mean

    # C changes as tr(M exp(δ×)ᵀ), so g = the axial vector of M, and H = (M + Mᵀ)/2 − tr M.
    for a in range(3):
        for b in range(3):
            M[a, b] = scale * ((weight * A[i, a] + analyser[a]) * RB[b, j] + A[i, a] * state[b])
    for a in range(3):
        g[a] = M[(a + 2) % 3, (a + 1) % 3] - M[(a + 1) % 3, (a + 2) % 3]
        for b in range(3):
            H[a, b] = (M[a, b] + M[b, a]) / 2
        H[a, a] -= M[0, 0] + M[1, 1] + M[2, 2]
    HP, Pg, curved = work["matrices"][1], work["Pg"], 0.0
    product(H, P, HP)
    for a in range(3):
        mean += HP[a, a] / 2  # an uncertain rotation lowers the contrast to expect
        for b in range(3):
            curved += HP[a, b] * HP[b, a] / 2
    for a in range(h["size"]):
        Pg[a] = dot(P[a], g, n)
    return mean, max(dot(g, Pg, n), 0.0), max(curved, 0.0)


@routine
def entry(A: Real, RB: Real, i: int, j: int) -> float:
    """E_ij."""
    return A[i, 0] * RB[0, j] + A[i, 1] * RB[1, j] + A[i, 2] * RB[2, j]


@routine
def turn_variance(h: Hypothesis) -> float:
    """About a typical axis."""
    return (h["P"][0, 0] + h["P"][1, 1] + h["P"][2, 2]) / 3


@routine
def visibility(h: Hypothesis) -> float:
    return (h["x"][VISIBILITY] + h["x"][VISIBILITY + 1]) / 2


@routine
def widen(h: Hypothesis, of_turn: float, of_visibility: float) -> None:
    """Add these variances."""
    for a in range(3):
        h["P"][a, a] += of_turn
    for a in range(VISIBILITY, VISIBILITY + 2):
        for b in range(VISIBILITY, VISIBILITY + 2):
            h["P"][a, b] += of_visibility * (1.0 if a == b else tuning.NOISE_SHARED)


@routine
def transform(h: Hypothesis, start: int, T: Real) -> None:
    """Carry the covariance along as the three coordinates from `start` are multiplied by T."""
    P = h["P"]
    for b in range(h["size"]):
        x, y, z = P[start, b], P[start + 1, b], P[start + 2, b]
        for a in range(3):
            P[start + a, b] = T[a, 0] * x + T[a, 1] * y + T[a, 2] * z
    for b in range(h["size"]):
        x, y, z = P[b, start], P[b, start + 1], P[b, start + 2]
        for a in range(3):
            P[b, start + a] = T[a, 0] * x + T[a, 1] * y + T[a, 2] * z
