"""Primal-dual barrier Newton with Mehrotra's corrector: the default solver, for any dimension.

It solves the paper's problem (27) along the same path as `barrier.py`, which cites it: μ here is 1/q in (31), and
tr(chi Z) = d² μ is the bound (33).
"""

import numpy as np

from qptd.arrays import Complex, Real
from qptd.compiled import direct, kernel, routine
from qptd.compiled.linear_algebra import add_multiple, clear, dot
from qptd.compiled.pool import flat, take
from qptd.compiled.references import refer
from qptd.measurement import design
from qptd.measurement.design import Design
from qptd.solver import cone, loss, system
from qptd.solver.system import Point, Problem, Work

MOST_STEPS = 200
ROUNDING = 2e-15  # how well the eigenvalues of chi can be known

# The warm start, with the residual ("force") over the curvature as the expected move of chi.
_PULL = 0.6  # towards the centre, in moves over tr chi². A purer chi is further out, so less of a pull goes as far.
_LIFT = 0.003  # of Z, in forces
_FAR_LIFT = 0.1  # the same after a long move, which would otherwise jam at the boundary
_CLEAR = 0.5  # an eigenvalue this many moves from zero is clear of the boundary
_TOO_FAR = 0.3  # a pull beyond which nothing is gained over a cold start
_FIRST_REACH = 0.5  # taken for the first predictor, whose own says more of how far off-centre the start is
_REUSES = 4  # plain Newton steps with one factor. After a small move each gains a hundredfold, at a tenth of the cost.


@direct
@kernel
def minimise(
    q: cone.Directions,
    inputs: Real,
    outputs: Real,
    traits: Real,
    tally: Real,
    quadratic: Real,
    start: Complex,
    progress: Real,
) -> tuple[Complex, int, float, bool, bool]:
    """Minimise the loss over CPTP maps, from an earlier pair (chi, Z), or cold if `start` is empty.

    Returns the fields of a `Solution`. No step is taken if the tally is not valid. Another thread may follow
    the steps and the gap in progress[2].
    """
    pair, pool = np.empty((2, inputs.shape[1], inputs.shape[1]), np.complex128), np.empty(1)
    census = loss.take_census(traits, tally, quadratic)
    while True:
        pool[0] = 1
        outcome = _lay_out(pool, (q, Design(inputs, outputs, traits), tally, quadratic), start, pair, progress, census)
        if pool[0] <= len(pool):
            return (pair, *outcome)
        pool = np.empty(int(pool[0]))


@routine
def _lay_out(
    pool: Real,
    given: tuple[cone.Directions, Design, Real, Real],
    start: Complex,
    pair: Complex,
    progress: Real,
    census: loss.Census,
) -> tuple[int, float, bool, bool]:
    (q, model, tally, quadratic), (n, goal, even) = given, census
    terms, groups = loss.new_lists(pool, tally.shape[1], tally.shape[2])
    point = system.new_point(pool, pair, n)
    step = system.new_point(pool, take(pool, pair.shape, np.complex128), n)
    work = system.new_work(pool, model, n, progress)
    if pool[0] > len(pool) or not goal > 0:
        return 0, np.nan, False, False
    terms, groups = loss.read_tally(model, tally, even, terms, groups)
    problem = Problem(q, model, terms, groups, quadratic)
    return _attempt(refer(problem), refer(point), refer(step), refer(work), goal, start)


@routine
def _attempt(
    problem: Problem, point: Point, step: Point, work: Work, tolerance: float, start: Complex
) -> tuple[int, float, bool, bool]:
    """Try warm, and cold if that goes badly.

    The last solution often lies on the boundary of the cone, where Newton steps jam. It is pulled towards the centre,
    and I is added to Z, each in proportion to how much the new counts disagree with it.
    """
    if len(point.y):
        design.square(problem.design, work.scratch)
    steps, gap, converged, fell_back = 0, np.inf, False, False
    move, force = _survey(problem, point, work, start)
    if _is_clear(point, step, work, move, force):
        steps, gap, converged = _iterate_freely(problem, point, step, work, tolerance)
    pull = max(_PULL * move / cone.overlap(point.chi, point.chi), 1e-12) if len(start) else 1.0
    lift = max(_LIFT, _FAR_LIFT * min(move, 1.0) ** 3) * force
    while not converged:
        warm = pull < _TOO_FAR
        if not warm:
            pull, lift = 1.0, _place(problem, point, work, start, 1.0, 0.0)
        _place(problem, point, work, start, pull, lift + 0.1 * tolerance / len(point.z))
        more, gap, converged = _iterate(problem, point, step, work, tolerance, warm)
        steps, pull = steps + more, 1.0
        if not warm:
            break
        fell_back = not converged
    cone.expand(problem.q, point.theta, 1 / np.sqrt(len(point.chi)), point.chi)  # exactly trace preserving
    return steps, gap, converged, fell_back


@routine
def _iterate(
    problem: Problem, point: Point, step: Point, work: Work, tolerance: float, warm: bool
) -> tuple[int, float, bool]:
    size, gap = len(point.chi), np.inf
    for steps in range(1, MOST_STEPS + 1):
        # Too few cells leave flat valleys, along which the iterates would wander for ever. Damping ends that.
        damping = 0.0 if steps < 15 else min(10.0 ** (steps / 3 - 13), 0.01)
        if not system.factorise(problem, point, work, True, damping):
            return steps, gap, False

        # Predict: how far would a step that aims straight at μ = 0 get?
        _aim(problem, point, step, work, 0.0, 0.0)
        system.solve(problem, step, work)
        reach = _FIRST_REACH if warm and steps == 1 else _longest(point, step, work, 1.0)
        mu = cone.overlap(point.chi, point.z) / size
        shrink = min(1.0, _complementarity(point, step, reach) / (size * mu))

        # Correct: aim at the μ that this makes plausible, allowing for the second-order terms.
        goal = max(tolerance, ROUNDING * _trace(point.z))
        target = max(mu * shrink**3, 0.2 * goal / size)
        if len(problem.groups.total) and steps > 1:
            target = max(target, min(mu, 0.01 * (gap - size * mu) / size))
        _aim(problem, point, step, work, target, 1.0 if reach > 0.3 else reach)
        system.solve(problem, step, work)
        margin = 1 + max(1e-3, min(0.1, 0.1 * shrink))
        length = _longest(point, step, work, margin) / margin
        _advance(point, step, length)
        for t in range(len(point.y) if len(problem.groups.total) else 0):  # an intensity has no dual to lag with it
            point.y[t] = problem.terms.counts[t] / point.slack[t]
        system.update_residual(problem, point, work)

        gap = _gap(problem, point, step, work, goal)
        work.progress[0], work.progress[1] = steps, gap
        if gap <= goal:
            return steps, gap, True
        # Short steps mean a jam, but for the first, which may only have trusted its predictor too far.
        if not length > (0.02 if warm and steps > 1 else 0.0) or (warm and steps == 40):
            return steps, gap, False
    return MOST_STEPS, gap, False


@routine
def _iterate_freely(
    problem: Problem, point: Point, step: Point, work: Work, tolerance: float
) -> tuple[int, float, bool]:
    """Plain Newton, for an optimum well inside the cone, where the barrier plays no part. Gives up if it is not."""
    was_bound = _trace(point.z) > 0
    clear(flat(point.z))
    clear(flat(step.z))
    if was_bound:
        system.update_residual(problem, point, work)
    for steps in range(1, 3):
        if not system.factorise(problem, point, work, False, 0.0):
            return steps, np.inf, False
        for _ in range(_REUSES):  # the decrement bounds the gap
            clear(step.theta)
            gap = system.solve_primal(problem, step, work)
            for t in range(len(point.y)):
                count, slack = problem.terms.counts[t], point.slack[t] + step.slack[t]
                # That holds while each slack is within 30% of where its curvature n/slack² was factorised.
                if not (slack > 0 and 0.7**2 * count < work.ratio[t] * slack**2 < 1.3**2 * count):
                    return steps, np.inf, False
                step.y[t] = count / slack - point.y[t]
            if not cone.is_positive(point.chi, 1.0, step.chi, work.first):
                return steps, np.inf, False
            _advance(point, step, 1.0)
            if gap <= tolerance:
                return steps, abs(gap), True
            system.update_residual(problem, point, work)
    return 2, np.inf, False


@routine
def _survey(problem: Problem, point: Point, work: Work, start: Complex) -> tuple[float, float]:
    """How far chi is likely to move from `start`, and the force that moves it. Without a start, it is infinite."""
    if not len(start):
        return np.inf, np.inf
    stiffness = 1e-100
    for t in range(len(point.y)):
        stiffness += problem.terms.counts[t]
    for a in range(problem.quadratic.shape[1]):
        stiffness += problem.quadratic[a, a]
    force = _place(problem, point, work, start, 1e-6, 0.0)
    return force * len(point.theta) / stiffness, force


@routine
def _is_clear(point: Point, step: Point, work: Work, move: float, force: float) -> bool:
    """Whether the last solution was inside the cone, by more than it is likely to move."""
    if not (move < 1 and _trace(point.z) <= 0.01 * force):
        return False
    clear(flat(step.chi))
    for i in range(len(point.z)):
        step.chi[i, i] = -1.0
    return cone.is_positive(point.chi, _CLEAR * move, step.chi, work.first)


@routine
def _place(problem: Problem, point: Point, work: Work, start: Complex, pull: float, lift: float) -> float:
    """Go to ((1 − pull) θ, Z + lift I), and return the size of the residual there. Pull = 1 ignores θ and Z."""
    clear(point.theta)
    clear(flat(point.z))
    if pull < 1:
        cone.add_components(problem.q, start[0], point.theta)
        cone.add_matrix(1.0, start[1], point.z)
    for a in range(len(point.theta)):
        point.theta[a] *= 1 - pull
    for i in range(len(point.z)):
        point.z[i, i] += lift
    system.follow_theta(problem, point, 1.0, work)
    for t in range(len(point.y)):
        point.y[t] = problem.terms.counts[t] / point.slack[t]
    system.update_residual(problem, point, work)
    return np.sqrt(dot(work.residual, work.residual, len(work.residual)) / len(point.z))


@routine
def _aim(problem: Problem, point: Point, step: Point, work: Work, mu: float, trust: float) -> None:
    """Ask for chi Z = μ I and y slack = n, less `trust` times the second-order terms of the step at hand."""
    if trust > 0:
        system.reaction(work, step.chi, step.z)
    clear(flat(step.z))
    cone.add_matrix(-1.0, point.z, step.z)
    if mu > 0:
        cone.add_matrix(mu, work.inverse, step.z)
    if trust > 0:
        cone.add_matrix(-trust, work.first, step.z)
    for t in range(len(point.y)):
        aim = problem.terms.counts[t]
        # A faint n is raised, which keeps its slack off zero. Together they weigh no more than the barrier, d² μ, or
        # the gap could not close. An unknown intensity must balance the counts as they are, so then none is raised,
        # and it cancels the second-order term along its own direction.
        if not len(problem.groups.total):
            aim = max(aim, mu * len(point.z) / len(point.y))
            aim -= trust * step.slack[t] * step.y[t] if trust > 0 else 0.0
        step.y[t] = aim / point.slack[t] - point.y[t]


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
    add_multiple(length, step.theta, point.theta)
    add_multiple(length, step.slack, point.slack)
    add_multiple(length, step.y, point.y)
    cone.add_matrix(length, step.chi, point.chi)
    cone.add_matrix(length, step.z, point.z)


@routine
def _gap(problem: Problem, point: Point, step: Point, work: Work, goal: float) -> float:
    """How many nats may still be gained.

    Within reach of the goal this is a duality gap: the factor at hand moves Z and y to a point that satisfies the
    first equation exactly, and that point must be positive to count.
    """
    gap = cone.overlap(point.chi, point.z)
    if gap > goal and not len(problem.groups.total):
        return gap
    clear(step.y)
    clear(flat(step.z))
    system.solve(problem, step, work)
    gap += abs(cone.overlap(point.chi, step.z))
    gap += dot(step.theta, work.residual, len(step.theta))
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
