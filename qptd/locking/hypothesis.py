"""One Gaussian guess of a two-basis link, and the counts that it expects. docs/locking.md has the same symbols.

With R the channel's rotation, and B and A those applied before and after it, the detectors see E = A R B. The
*contrast* of analyser i for the states of basis j is (agreeing − disagreeing counts)/all. For i, j in X and Z it is

    C_ij = (1 − d z) (v_j E_ij + s E_ij' + s' E_i'j + o_ij (1 − E_ij²)),

where a prime on an index means the other basis. The rest are slow unknowns, named below.
"""

from typing import Any, NamedTuple

import numpy as np

from qptd.arrays import Real
from qptd.compiled import routine
from qptd.compiled.linear_algebra import clear, dot
from qptd.locking import tuning
from qptd.locking.geometry import Y, product

# Places in the state x
TURN = 0  # δ: the true rotation is R followed by this small turn. Its mean is zero between updates.
RATE = 3  # ω, in radians a second
VISIBILITY = 6  # v, of the bases X and Z
SHEAR = 8  # s and s': half the angle by which the bases are not square, for the states and for the analysers
OFFSET = 10  # o, as from unequal detectors
STRAY = 14  # d: the share of stray light in a typical frame. A frame is fainter than that by 1 + z.
SIZE = 15
FLAWS = STRAY - SHEAR  # how many shears and offsets there are

HYPOTHESIS = np.dtype(
    [
        ("w", float),  # its probability
        ("motion", np.int64),  # a row of `motion.MOTIONS`
        ("noise", np.int64),  # a place in `tuning.NOISE_GAINS`
        ("R", float, (3, 3)),
        ("x", float, (SIZE,)),
        ("P", float, (SIZE, SIZE)),
    ]
)
Hypothesis = Any  # a record of that type

WORK = np.dtype(
    [
        ("RB", float, (3, 3)),  # the states as they arrive, one in each column
        ("g", float, (SIZE,)),  # a contrast's gradient
        ("Pg", float, (SIZE,)),
        ("H", float, (3, 3)),  # its Hessian with respect to δ
        ("HP", float, (3, SIZE)),
        ("P_turn", float, (3, SIZE)),  # the first rows of P
        ("P_flaws", float, (FLAWS, FLAWS)),  # its block for those
        ("matrices", float, (3, 3, 3)),  # these and the vectors are for any routine's own use
        ("vectors", float, (2, SIZE)),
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
def expect(h: Hypothesis, view: View, i: int, j: int, work: Work) -> tuple[float, float, float]:
    """The mean of C_ij, and the two parts of its variance: gᵀP g and ½ tr (HP)². Any index may be Y.

    It leaves the gradient g, P g, and the Hessian H with respect to δ in `work`, whose RB must be R B.
    """
    x, P, g, M, H, A, RB = h["x"], h["P"], work["g"], work["matrices"][0], work["H"], view.A, work["RB"]
    clear(g)
    scale, seen = 1 - x[STRAY] * view.faintness, entry(A, RB, i, j)
    first, second = VISIBILITY + j // 2, VISIBILITY + (j + 1) // 2  # Y is never sent, and gets the mean of X and Z
    g[first] += seen / 2
    g[second] += seen / 2
    weight, states, analysers = (x[first] + x[second]) / 2, 0.0, 0.0  # the slopes of C with E_ij, E_ij' and E_i'j
    if i != Y and j != Y:
        g[SHEAR], g[SHEAR + 1] = entry(A, RB, i, 2 - j), entry(A, RB, 2 - i, j)
        g[OFFSET + i + j // 2] = 1 - seen**2
        weight, states, analysers = weight - 2 * seen * x[OFFSET + i + j // 2], x[SHEAR], x[SHEAR + 1]
    mean = 0.0
    for a in range(VISIBILITY, STRAY):
        mean += g[a] * x[a]
        g[a] *= scale
    g[STRAY], mean = -view.faintness * mean, scale * mean

    # C changes as tr(M exp(δ×)ᵀ), so g = the axial vector of M, and H = (M + Mᵀ)/2 − tr M.
    for a in range(3):
        for b in range(3):
            M[a, b] = scale * (
                (weight * A[i, a] + analysers * A[2 - i, a]) * RB[b, j] + states * A[i, a] * RB[b, 2 - j]
            )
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
    for a in range(SIZE):
        Pg[a] = dot(P[a], g, SIZE)
    return mean, max(dot(g, Pg, SIZE), 0.0), max(curved, 0.0)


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
def transform(P: Real, start: int, T: Real) -> None:
    """Carry the covariance along as the three coordinates from `start` are multiplied by T."""
    for b in range(SIZE):
        x, y, z = P[start, b], P[start + 1, b], P[start + 2, b]
        for a in range(3):
            P[start + a, b] = T[a, 0] * x + T[a, 1] * y + T[a, 2] * z
    for b in range(SIZE):
        x, y, z = P[b, start], P[b, start + 1], P[b, start + 2]
        for a in range(3):
            P[b, start + a] = T[a, 0] * x + T[a, 1] * y + T[a, 2] * z
