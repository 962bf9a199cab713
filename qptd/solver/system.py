"""The Newton system of the primal-dual method.

The optimum of the loss over positive chi, relaxed by a barrier weight μ (the paper's (30), with μ = 1/q), satisfies

    ∇(smooth part) − Σ y ∇slack − Q*(Z) = 0,      y slack = n,      chi Z = μ I.

Each logarithm of the likelihood has its own dual variable y, just as the barrier has Z. A cell whose probability
is nearly zero then behaves like any other, and no line search on the loss is needed.
"""

from typing import NamedTuple

import numpy as np

from qptd.arrays import Complex, Real
from qptd.compiled import linear_algebra, routine
from qptd.compiled.pool import flat, take
from qptd.measurement import design
from qptd.solver import cone, loss


class Problem(NamedTuple):
    q: cone.Directions
    design: design.Design
    terms: loss.Terms
    groups: loss.Intensities
    quadratic: Real  # [parameters + 1, parameters]: the precision, then its product with the mean; or empty


class Point(NamedTuple):
    """An iterate, or a step from one."""

    theta: Real
    chi: Complex
    slack: Real
    z: Complex
    y: Real


class Work(NamedTuple):
    scratch: design.Scratch
    residual: Real  # of the first equation
    matrix: Real  # the Newton matrix, then its factor
    products: Complex  # for cone.add_curvature
    inverse: Complex  # chi⁻¹, Z and y/slack, as they were when it was factorised
    z: Complex
    ratio: Real
    p: Real  # [states, effects]
    cells: Real
    first: Complex  # free for any use
    second: Complex
    progress: Real


@routine
def new_point(pool: Real, pair: Complex, terms: int) -> Point:
    size, numbers = pair.shape[1], take(pool, (2, terms), np.float64)
    return Point(take(pool, (size * (size - 1),), np.float64), pair[0], numbers[0], pair[1], numbers[1])


@routine
def new_work(pool: Real, model: design.Design, terms: int, progress: Real) -> Work:
    states, size = model.inputs.shape
    n = size * (size - 1)
    squares, cells = take(pool, (4, size, size), np.complex128), take(pool, (2, states, len(model.outputs)), np.float64)
    return Work(
        design.new_scratch(pool, model),
        take(pool, (n,), np.float64),
        take(pool, (n, n), np.float64),
        take(pool, (cone.ROWS_AT_ONCE + 1, size, size), np.complex128),
        squares[0],
        squares[1],
        take(pool, (terms,), np.float64),
        cells[0],
        cells[1],
        squares[2],
        squares[3],
        progress,
    )


@routine
def follow_theta(problem: Problem, point: Point, constant: float, work: Work) -> None:
    """Make chi and the slacks those of θ: for an iterate (constant = 1) or for a step (constant = 0)."""
    cone.expand(problem.q, point.theta, constant / np.sqrt(len(point.chi)), point.chi)
    terms = problem.terms
    if len(terms.counts):
        design.forward(problem.design, point.theta, constant, work.scratch, work.cells)
        for t in range(len(terms.counts)):
            point.slack[t] = terms.sign[t] * work.cells[terms.cell[t, 0], terms.cell[t, 1]] + constant * terms.offset[t]


@routine
def _gather(terms: loss.Terms, values: Real, signed: bool, cells: Real) -> None:
    linear_algebra.clear(flat(cells))
    for t in range(len(values)):
        cells[terms.cell[t, 0], terms.cell[t, 1]] += values[t] * terms.sign[t] if signed else values[t]


@routine
def update_residual(problem: Problem, point: Point, work: Work) -> None:
    """residual = Σ y ∇slack + Q*(Z) − ∇(smooth part)."""
    for a in range(len(point.theta)):
        work.residual[a] = 0.0
        if len(problem.quadratic):
            work.residual[a] = problem.quadratic[-1, a] - linear_algebra.dot(
                problem.quadratic[a], point.theta, len(point.theta)
            )
    cone.add_components(problem.q, point.z, work.residual)
    if len(point.y):
        _gather(problem.terms, point.y, True, work.cells)
        if len(problem.groups.total):
            design.forward(problem.design, point.theta, 1.0, work.scratch, work.p)
            loss.subtract_intensity_gradient(problem.design, problem.groups, work.p, work.cells)
        design.add_backward(problem.design, work.cells, work.scratch, work.residual)


@routine
def factorise(problem: Problem, point: Point, work: Work, barrier: bool, damping: float) -> bool:
    """Form and factorise the Newton matrix. False if it is singular, or rounding has made it seem so."""
    if len(point.y):
        _likelihood_curvature(problem, point, work, damping)
    else:
        linear_algebra.clear(flat(work.matrix))
    if len(problem.quadratic):
        linear_algebra.add_multiple(1.0, flat(problem.quadratic), flat(work.matrix))
    if barrier:
        if not cone.invert_positive(point.chi, work.first, work.second, work.inverse):
            return False
        linear_algebra.copy(flat(point.z), flat(work.z))
        cone.add_curvature(problem.q, work.inverse, work.z, work.products, work.matrix)
    for a in range(len(work.matrix)):
        work.matrix[a, a] *= 1 + 1e-14  # outweighs the rounding of the sums above
    return linear_algebra.factorise(work.matrix)


@routine
def _likelihood_curvature(problem: Problem, point: Point, work: Work, damping: float) -> None:
    terms, groups = problem.terms, problem.groups
    for t in range(len(point.y)):
        work.ratio[t] = point.y[t] / point.slack[t]
    _gather(terms, work.ratio, False, work.cells)
    design.weigh(work.cells, work.scratch)
    # The curvature of an intensity is negative. It is written in terms of y, as it stands at a good fit,
    # because the Cauchy-Schwarz inequality then keeps the sum positive at every iterate.
    t = 0
    for i in range(len(groups.total)):
        s, g = groups.place[i, 0], groups.place[i, 1]
        mix, norm, count = work.cells[s], 0.0, 0.0
        for m in range(len(mix)):
            mix[m] = 0.0
        while t < len(point.y) and terms.cell[t, 0] < s:
            t += 1
        for u in range(t, len(point.y)):
            if terms.cell[u, 0] > s:
                break
            if terms.sign[u] > 0 and problem.design.traits[design.GROUP, terms.cell[u, 1]] == g:
                mix[terms.cell[u, 1]] = point.y[u]
                norm += point.y[u] * point.slack[u]
                count += terms.counts[u]
        if norm > 0:
            design.discount(problem.design, s, g, mix, (1 - damping) * groups.total[i] / (count * norm), work.scratch)
    design.spread(work.scratch, work.matrix)


@routine
def solve(problem: Problem, step: Point, work: Work) -> None:
    """Complete a Newton step. On entry, step.z and step.y say how Z and y should change if θ stayed put."""
    linear_algebra.clear(step.theta)
    cone.add_components(problem.q, step.z, step.theta)
    if len(step.y):
        _gather(problem.terms, step.y, True, work.cells)
        design.add_backward(problem.design, work.cells, work.scratch, step.theta)
    solve_primal(problem, step, work)
    for t in range(len(step.y)):
        step.y[t] -= work.ratio[t] * step.slack[t]
    reaction(work, step.chi, work.z)
    cone.add_matrix(-1.0, work.first, step.z)


@routine
def solve_primal(problem: Problem, step: Point, work: Work) -> float:
    """The step in θ that answers the residual plus step.theta. Returns its product with the residual."""
    linear_algebra.add_multiple(1.0, work.residual, step.theta)
    linear_algebra.substitute(work.matrix, step.theta)
    follow_theta(problem, step, 0.0, work)
    return linear_algebra.dot(step.theta, work.residual, len(step.theta))


@routine
def reaction(work: Work, change: Complex, z: Complex) -> None:
    """work.first = the Hermitian part of chi⁻¹ change z."""
    linear_algebra.multiply_adjoint(change, z, work.first)
    linear_algebra.multiply_adjoint(work.inverse, work.first, work.second)
    for i in range(len(z)):
        for j in range(len(z)):
            work.first[i, j] = cone.scaled(0.5, work.second[i, j] + work.second[j, i].conjugate())
