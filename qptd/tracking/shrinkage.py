"""James-Stein shrinking of the body towards a depolarised rotation, which most links nearly are."""

import numpy as np

from qptd.arrays import Real
from qptd.compiled import routine
from qptd.compiled.linear_algebra import add_multiple, dot, multiply
from qptd.compiled.pool import view


@routine
def shrink_unevenness(theta: Real, P: Real, gram: Real, uneven: Real) -> None:
    """θ ← θ − min(1, noise/|e|²) e, where the unevenness e is the body's offset and the spread of its singular values.

    Where e stands out from the noise this changes next to nothing. Where it does not, most of it was noise.
    P is along the axes. gram[rotations, rotations] and uneven[n] are working memory.
    """
    r, n = len(gram), len(theta)
    body, e = view(theta, 0, (r, r + 1), np.float64), view(uneven, 0, (r, r + 1), np.float64)
    mean = 1e-300
    for j in range(r):
        for k in range(r):
            gram[j, k] = dot(body[j, 1:], body[k, 1:], r)
        mean += gram[j, j] / r
    # To first order, M less the nearest multiple of a rotation is (M Mᵀ/mean − I) M/2.
    multiply(gram, False, body, False, e)
    for j in range(r):
        for k in range(r + 1):
            e[j, k] = (e[j, k] / mean - body[j, k]) / 2 if k else body[j, 0]

    # For p dimensions of variance σ², the rule has (p − 2) σ². e lies in the last block, and has p of its dimensions.
    trace = squares = 0.0
    for a in range(r + 1, n):
        trace += P[a, a]
        squares += dot(P[a, r + 1 :], P[a, r + 1 :], n - r - 1)
    p = r + r * (r + 1) / 2 - 1
    noise = trace * p / (n - r - 1) - 2 * squares / trace
    if 0 < noise < r * mean:  # else the body itself is noise, and the first order fails
        add_multiple(-min(1.0, noise / (dot(uneven, uneven, n) + 1e-300)), uneven, theta)
