"""The general place for slow unknowns c, beside the fast channel x: a two-stage Kalman filter.

The joint Gaussian is kept as two factors,

    x | c  ~  N(x̂ + Vᵀ (c − ĉ), P),          likelihood of c  ∝  exp(hᵀ c − ½ cᵀ Λ c).

The banks then see only x for the present ĉ, and Λ and h hold no prior, so that `calibration.py` can choose one freely.
Λ and h are stored together as a *term* [k + 1, k], as the solver's quadratic is.
"""

from typing import NamedTuple

import numpy as np

from qptd.arrays import Real
from qptd.compiled import direct, kernel, routine
from qptd.compiled.linear_algebra import add_multiple, assign, dot, factorise, multiply, substitute
from qptd.compiled.pool import flat, take, view


class Slow(NamedTuple):
    V: Real  # [k, n]: ∂x̂/∂c, along the axes
    known: Real  # the term of all that is remembered
    recent: Real  # that of the frames since the last review
    spread: Real  # [k]: the prior standard deviation; 0 for an unknown that is ruled out
    limit: Real  # [k]: of |c|
    P: Real  # [k, k]: the covariance of c, as of the last review


class Lesson(NamedTuple):
    """What one frame teaches."""

    term: Real
    G: Real  # [k, n]: by how much the update of x falls, for each unit that c rises
    coupling: Real  # [n, k]: J_xc
    total: Real  # the term with all that was known
    factor: Real  # [k, k]
    c: Real  # the new ĉ


@routine
def new_slow(pool: Real, k: int, n: int) -> Slow:
    terms, vectors = take(pool, (2, k + 1, k), np.float64), take(pool, (2, k), np.float64)
    V, P = take(pool, (k, n), np.float64), take(pool, (k, k), np.float64)
    return Slow(V, terms[0], terms[1], vectors[0], vectors[1], P)


@routine
def new_lesson(pool: Real, k: int, n: int) -> Lesson:
    terms = take(pool, (2, k + 1, k), np.float64)
    G, coupling = take(pool, (k, n), np.float64), take(pool, (n, k), np.float64)
    factor, c = take(pool, (k, k), np.float64), take(pool, (k,), np.float64)
    return Lesson(terms[0], G, coupling, terms[1], factor, c)


@routine
def learn(slow: Slow, c: Real, J: Real, g: Real, posterior: Real, out: Lesson) -> None:
    """From a frame's information J and score g on (x, c), and the covariance P⁺ of x after it:

    G = J_cx P⁺,      Λ = J_cc − G J_xc,      h = g_c − G g_x + Λ ĉ.
    """
    k, n = slow.V.shape
    assign(J[:n, n:], out.coupling)
    multiply(out.coupling, True, posterior, False, out.G)
    multiply(out.G, False, out.coupling, False, out.factor)
    for j in range(k):
        for i in range(j + 1):
            out.term[j, i] = out.term[i, j] = J[n + j, n + i] - out.factor[j, i]
    for j in range(k):
        out.term[k, j] = g[n + j] - dot(out.G[j], g, n)
        out.c[j] = 0.0
    for j in range(k):  # + Λ ĉ, which an ideal link is spared
        if c[j]:
            add_multiple(c[j], out.term[j], out.term[k])
    if not _is_open(slow):
        return
    for j in range(k + 1):
        for i in range(k):
            out.total[j, i] = slow.known[j, i] + out.term[j, i]
    solved = _posterior_mean(out.total, slow.spread, out.factor, out.c) > -np.inf
    for j in range(k):
        out.c[j] = min(max(out.c[j], -slow.limit[j]), slow.limit[j]) if solved else c[j]


@routine
def _is_open(slow: Slow) -> bool:
    """Whether any unknown may differ from zero."""
    return dot(slow.spread, slow.spread, len(slow.spread)) > 0


@routine
def remember(slow: Slow, lesson: Lesson) -> None:
    if _is_open(slow):  # else it is not read until the next review has set it
        add_multiple(1.0, flat(lesson.term), flat(slow.known))
    add_multiple(1.0, flat(lesson.term), flat(slow.recent))
    add_multiple(-1.0, flat(lesson.G), flat(slow.V))


@routine
def _posterior_mean(term: Real, spread: Real, factor: Real, mean: Real) -> float:
    """mean = D A⁻¹ D h, with A = I + D Λ D and D the spreads.

    Returns the log evidence over c = 0, ½ (hᵀ mean − log det A), or −∞ if rounding has spoilt Λ.
    """
    k, size = len(spread), 0
    for j in range(k):
        size += spread[j] > 0
    A, y, row = view(factor, 0, (size, size), np.float64), mean[:size], 0  # of the unknowns that are not ruled out
    for j in range(k):
        if spread[j] > 0:
            y[row], column = spread[j] * term[k, j], 0
            for i in range(j + 1):
                if spread[i] > 0:
                    A[row, column], column = spread[j] * term[j, i] * spread[i] + (i == j), column + 1
            row += 1
    if not factorise(A):
        return -np.inf
    substitute(A, y)
    evidence = 0.0
    for j in range(k - 1, -1, -1):  # backwards, since y lies in the same memory as the mean
        if spread[j] > 0:
            row -= 1
            mean[j] = spread[j] * y[row]
            evidence += term[k, j] * mean[j] / 2 - np.log(A[row, row])
        else:
            mean[j] = 0.0
    return evidence if abs(evidence) < np.inf else -np.inf


@direct
@kernel
def log_evidence(terms: Real, spreads: Real) -> Real:
    """[terms, priors], for terms[terms, k + 1, k] and spreads[priors, k]."""
    k, out = spreads.shape[1], np.empty((len(terms), len(spreads)))
    factor, mean = np.empty((k, k)), np.empty(k)
    for t in range(len(terms)):
        for s in range(len(spreads)):
            out[t, s] = _posterior_mean(terms[t], spreads[s], factor, mean)
    return out
