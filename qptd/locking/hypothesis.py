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
from qptd.compiled.linear_algebra import clear, copy, dot, multiply
from qptd.compiled.pool import flat
from qptd.compiled.pool import view as reshaped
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
        ("P", float, (CAPACITY**2,)),  # see `moments`
    ]
)
Hypothesis = Any  # a record of that type

WORK = np.dtype(
    [
        ("RB", float, (3, 3)),  # the states as they arrive, one in each column
        ("g", float, (CAPACITY,)),  # a contrast's gradient
        ("Pg", float, (CAPACITY,)),
        ("H", float, (3, 3)),  # its Hessian with respect to δ
        ("rows", float, (2, 3 * CAPACITY)),  # these, the matrices and the vectors are for any routine's own use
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
def moments(h: Hypothesis) -> tuple[Real, Real]:
    """x[size] and P[size, size]. The rows of P lie end to end, so that an update touches little memory."""
    size = h["size"]
    return h["x"][:size], reshaped(h["P"][:], 0, (size, size), np.float64)


@routine
def spare_rows(work: Work, count: int, length: int) -> tuple[Real, Real]:
    """Two arrays of up to three rows, each as long as x."""
    shape = count, length
    return reshaped(work["rows"][0], 0, shape, np.float64), reshaped(work["rows"][1], 0, shape, np.float64)


@routine
def duplicate(h: Hypothesis, out: Hypothesis) -> None:
    out["w"], out["motion"], out["noise"] = h["w"], h["motion"], h["noise"]
    out["device"], out["size"] = h["device"], h["size"]
    for a in range(3):
        copy(h["R"][a], out["R"][a])
    copy(h["x"][:], out["x"][: h["size"]])
    copy(h["P"][:], out["P"][: h["size"] ** 2])


@routine
def has_y(h: Hypothesis) -> bool:
    return bool(h["device"] == WITH_Y)


@routine
def expect(h: Hypothesis, view: View, i: int, j: int, work: Work) -> tuple[float, float, float]:
    """The mean of C_ij, and the two parts of its variance: gᵀP g and ½ tr (HP)². Any index may be Y.

    It leaves the gradient g, P g, and the Hessian H with respect to δ in `work`, whose RB must be R B.
    """
    (x, P), g, M, H, A, RB = moments(h), work["g"], work["matrices"][0], work["H"], view.A, work["RB"]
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
    # (P g)ᵀ = gᵀ P, where only the first n of g differ from zero
    multiply(reshaped(g[:], 0, (1, n), np.float64), False, P[:n], False, reshaped(Pg[:], 0, (1, len(P)), np.float64))
    return mean, max(dot(g, Pg, n), 0.0), max(curved, 0.0)


@routine
def entry(A: Real, RB: Real, i: int, j: int) -> float:
    """E_ij."""
    return A[i, 0] * RB[0, j] + A[i, 1] * RB[1, j] + A[i, 2] * RB[2, j]


@routine
def turn_variance(h: Hypothesis) -> float:
    """About a typical axis."""
    P = moments(h)[1]
    return (P[0, 0] + P[1, 1] + P[2, 2]) / 3


@routine
def visibility(h: Hypothesis) -> float:
    return (h["x"][VISIBILITY] + h["x"][VISIBILITY + 1]) / 2


@routine
def widen(h: Hypothesis, of_turn: float, of_visibility: float) -> None:
    """Add these variances."""
    P = moments(h)[1]
    for a in range(3):
        P[a, a] += of_turn
    for a in range(VISIBILITY, VISIBILITY + 2):
        for b in range(VISIBILITY, VISIBILITY + 2):
            P[a, b] += of_visibility * (1.0 if a == b else tuning.NOISE_SHARED)


@routine
def place_block(block: Real, start: int, F: Real) -> None:
    """F[3, size] = the block at these three columns, and zeros elsewhere."""
    clear(flat(F))
    for a in range(3):
        copy(block[a], F[a, start : start + 3])


@routine
def propagate(P: Real, start: int, F: Real, FP: Real) -> None:
    """P ← F P Fᵀ, as the three coordinates from `start` become F x, and the others stay. FP is working memory."""
    multiply(F, False, P, False, FP)
    for a in range(3):
        for b in range(len(P)):
            P[start + a, b] = P[b, start + a] = FP[a, b]
    for a in range(3):
        for b in range(a + 1):
            P[start + a, start + b] = P[start + b, start + a] = dot(FP[a], F[b], len(P))
