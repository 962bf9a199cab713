"""Primal-dual barrier Newton with Mehrotra's corrector: the default solver, for any dimension."""

import numpy as np

from qptd.arrays import Complex, Index, Real
from qptd.compiled import kernel, routine
from qptd.estimation import cone, system
from qptd.estimation.design import Arrays, Design
from qptd.estimation.loss import read_tally
from qptd.estimation.system import Point, Problem, Work

MOST_STEPS = 200
_ROUNDING = 2e-15  # how well the eigenvalues of chi can be known

# The warm start, with the residual ("force") over the curvature as the expected move of chi.
_PULL = 0.15  # towards the centre, in moves
_LIFT = 0.01  # of Z, in forces
_CLEAR = 0.5  # an eigenvalue this many moves from zero is clear of the boundary
_TOO_FAR = 0.3  # a pull beyond which nothing is gained over a cold start


@kernel
def minimise(
    q: tuple[Index, Index, Complex],
    design: Arrays,
    tally: Real,
    precision: Real,
    mean: Real,
    tolerance: float,
    theta: Real,
    z: Complex,
) -> tuple[Real, Complex, Complex, int, float, bool, bool]:
    """Minimise the loss over CPTP maps, from an earlier solution (theta, z), or cold if these are empty.

    Returns θ, Z, chi, the number of steps, the gap in nats, whether it converged, and whether it fell back.
    """
    model = Design(*design)
    terms, groups = read_tally(model, tally)
    problem = Problem(cone.Directions(*q), model, terms, groups, precision, mean)
    size, n = model.inputs.shape[1], len(terms.counts)
    point, step, work = system.new_point(size, n), system.new_point(size, n), system.new_work(problem)
    steps, fell_back = 0, False
    warm = len(theta) > 0
    while True:
        warm = _start(problem, point, step, work, theta, z, warm, tolerance)
        more, gap, converged = _iterate(problem, point, step, work, tolerance, warm)
        steps += more
        if converged or not warm:
            break
        warm, fell_back = False, True
    system.follow_theta(problem, point, 1.0, work)
    return point.theta, point.z, point.chi, steps, gap, converged, fell_back


@routine
def _iterate(
    problem: Problem, point: Point, step: Point, work: Work, tolerance: float, warm: bool
) -> tuple[int, float, bool]:
    size, gap = len(point.chi), np.inf
    for steps in range(1, MOST_STEPS + 1):
        if not system.factorise(problem, point, work):
            return steps, gap, False

        # Predict: how far would a step that aims straight at μ = 0 get?
        _aim(problem, point, step, work, 0.0, 0.0)
        system.solve(problem, step, work)
        reach = _longest(point, step, work, 1.0)
        mu = cone.overlap(point.chi, point.z) / size
        shrink = min(1.0, _complementarity(point, step, reach) / (size * mu))

        # Correct: aim at the μ that this makes plausible, allowing for the second-order terms.
        goal = max(tolerance, _ROUNDING * _trace(point.z))
        target = max(mu * shrink**2, 0.1 * goal / size)
        if len(problem.groups.total) and steps > 1:
            target = max(target, min(mu, 0.01 * (gap - size * mu) / size))
        _aim(problem, point, step, work, target, reach)
        system.solve(problem, step, work)
        margin = 1 + max(1e-3, min(0.1, 0.1 * shrink))
        length = _longest(point, step, work, margin) / margin
        _advance(point, step, length)
        system.update_residual(problem, point, work)

        gap = _gap(problem, point, step, work, goal)
        if gap <= goal:
            return steps, gap, True
        if not length > (0.02 if warm else 0.0) or (warm and steps == 40):
            return steps, gap, False
    return MOST_STEPS, gap, False


@routine
def _start(
    problem: Problem, point: Point, step: Point, work: Work, theta: Real, z: Complex, warm: bool, tolerance: float
) -> bool:
    """Choose the first iterate. Returns whether it is a warm one.

    The last solution lies on the boundary of the cone, where Newton steps jam. It is pulled towards the centre,
    and I is added to Z, each in proportion to how much the new counts disagree with it.
    """
    n, size = len(point.theta), len(point.chi)
    stiffness = 1e-100
    for count in problem.terms.counts:
        stiffness += count / n
    for a in range(len(problem.precision)):
        stiffness += problem.precision[a, a] / n
    pull, lift = 1.0, 0.0
    if warm:
        force = _place(problem, point, work, theta, z, 1e-6, 0.0)
        pull, lift = _PULL * force / stiffness, _LIFT * force
        warm = pull < _TOO_FAR
        for i in range(size):
            for j in range(size):
                step.chi[i, j] = -1.0 if i == j else 0.0
        if (
            warm
            and _trace(z) < 1e-2 * force
            and cone.is_positive(point.chi, force / stiffness * _CLEAR, step.chi, work.first)
        ):
            pull, lift = 0.0, 0.0  # well inside the cone
    if not warm:
        force = _place(problem, point, work, theta, z, 1.0, 0.0)
        pull, lift = 1.0, force
    _place(problem, point, work, theta, z, max(pull, 1e-12), lift + 0.1 * tolerance / size)
    return warm


@routine
def _place(problem: Problem, point: Point, work: Work, theta: Real, z: Complex, pull: float, lift: float) -> float:
    """Go to ((1 − pull) θ, Z + lift I), and return the size of the residual there. Pull = 1 ignores θ and Z."""
    for a in range(len(point.theta)):
        point.theta[a] = (1 - pull) * theta[a] if pull < 1 else 0.0
    for i in range(len(point.z)):
        for j in range(len(point.z)):
            point.z[i, j] = z[i, j] if pull < 1 else 0j
        point.z[i, i] += lift
    system.follow_theta(problem, point, 1.0, work)
    for t in range(len(point.y)):
        point.y[t] = problem.terms.counts[t] / point.slack[t]
    system.update_residual(problem, point, work)
    total = 0.0
    for value in work.residual:
        total += value * value
    return np.sqrt(total / len(point.z))


@routine
def _aim(problem: Problem, point: Point, step: Point, work: Work, mu: float, trust: float) -> None:
    """Ask for chi Z = μ I and y slack = n, less `trust` times the second-order terms of the step at hand."""
    if trust > 0:
        system.reaction(work, step.chi, step.z)
    for i in range(len(point.z)):
        for j in range(len(point.z)):
            step.z[i, j] = cone.scaled(mu, work.inverse[i, j]) - point.z[i, j]
            if trust > 0:
                step.z[i, j] -= cone.scaled(trust, work.first[i, j])
    for t in range(len(point.y)):
        second_order = trust * step.slack[t] * step.y[t] if trust > 0 else 0.0
        step.y[t] = (max(problem.terms.counts[t], mu) - second_order) / point.slack[t] - point.y[t]


@routine
def _longest(point: Point, step: Point, work: Work, longest: float) -> float:
    """The longest step, up to `longest`, that keeps everything positive."""
    for t in range(len(point.y)):
        if point.slack[t] + longest * step.slack[t] < 0:
            longest = -point.slack[t] / step.slack[t]
        if point.y[t] + longest * step.y[t] < 0:
            longest = -point.y[t] / step.y[t]
    return cone.room(point.z, step.z, cone.room(point.chi, step.chi, longest, work.first), work.first)


@routine
def _advance(point: Point, step: Point, length: float) -> None:
    if not length > 0:
        return
    for a in range(len(point.theta)):
        point.theta[a] += length * step.theta[a]
    for t in range(len(point.y)):
        point.slack[t] += length * step.slack[t]
        point.y[t] += length * step.y[t]
    for i in range(len(point.z)):
        for j in range(len(point.z)):
            point.chi[i, j] += cone.scaled(length, step.chi[i, j])
            point.z[i, j] += cone.scaled(length, step.z[i, j])


@routine
def _gap(problem: Problem, point: Point, step: Point, work: Work, goal: float) -> float:
    """How many nats may still be gained.

    Within reach of the goal this is a duality gap: the factor at hand moves Z and y to a point that satisfies the
    first equation exactly, and that point must be positive to count.
    """
    gap = cone.overlap(point.chi, point.z)
    if gap > goal and not len(problem.groups.total):
        return gap
    for t in range(len(step.y)):
        step.y[t] = 0.0
    for i in range(len(step.z)):
        for j in range(len(step.z)):
            step.z[i, j] = 0.0
    system.solve(problem, step, work)
    gap += abs(cone.overlap(point.chi, step.z))
    for a in range(len(step.theta)):
        gap += step.theta[a] * work.residual[a]
    for t in range(len(step.y)):
        count, balance = problem.terms.counts[t], (point.y[t] + step.y[t]) * point.slack[t]
        if not balance > 0:
            return max(gap, 2 * goal)
        # Two upper bounds on balance − n − n log(balance/n).
        excess = balance - count
        gap += excess**2 / (2 * balance) if excess < 0 else min(excess, excess**2 / (2 * count))
    for i in range(len(step.z)):
        step.z[i, i] += 0.1 * goal / len(step.z)  # I is orthogonal to every Q
    gap += 0.1 * goal / np.sqrt(len(step.z))
    return gap if cone.is_positive(point.z, 1.0, step.z, work.first) else max(gap, 2 * goal)


@routine
def _complementarity(point: Point, step: Point, length: float) -> float:
    """tr(chi Z) after a step."""
    linear = cone.overlap(point.chi, step.z) + cone.overlap(step.chi, point.z)
    return max(0.0, cone.overlap(point.chi, point.z) + length * (linear + length * cone.overlap(step.chi, step.z)))


@routine
def _trace(matrix: Complex) -> float:
    total = 0.0
    for i in range(len(matrix)):
        total += matrix[i, i].real
    return total
