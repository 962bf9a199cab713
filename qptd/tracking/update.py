"""One step of the adaptive filter. docs/tracking.md has the same equations, in the same symbols.

The banks decide how far each coordinate may have moved. One iterated Kalman update then weighs the frame's counts, with
all their correlations. What it taught about each coordinate is handed back to the banks as a measurement, and their
mixture becomes the new estimate.
"""

from typing import NamedTuple

import numpy as np

from qptd.arrays import Complex, Real
from qptd.compiled import direct, kernel, routine
from qptd.compiled.linear_algebra import add_multiple, assign, clear, copy, dot, factorise, invert, multiply, substitute
from qptd.compiled.pool import flat, take, view
from qptd.compiled.references import refer
from qptd.measurement import information
from qptd.measurement.information import EXPECTED, least_softness
from qptd.measurement.optics import OpticsArrays, unpack
from qptd.tracking import bank, slow, tuning
from qptd.tracking.belief import (
    ECHO,
    EVENTS,
    FRAMES,
    PEARSON,
    PERIOD,
    SQUARES,
    Belief,
    Pose,
    Sizes,
    can_turn,
    new_belief,
    new_pose,
)
from qptd.tracking.comparison import Comparison, Observation, compare, differentiate, inform, new_comparison
from qptd.tracking.pose import Motion, consult, copy_pose, move, new_motion, set_variances
from qptd.tracking.slow import Lesson

IGNORED = -2  # in place of a jump's age
INSTANT = 1e-12  # seconds; a shorter interval sets no pace, and is no measure of exposure
FOR_EVER = 1e9  # frames; more would overflow the variances
_MOST_ITERATIONS = 30  # of the two searches, which take one or a few
# That one frame may give on any coordinate. J is rounded by 1e-16 of its largest entry, which must stay far below the
# least prior precision, 1/DIFFUSE. Otherwise J is indefinite along what the frame hardly shows, and G = J_cx P⁺ is
# rounding error, which V then carries into the covariance of θ. A cell gives counts/p, and p may be next to 0.
_MOST_INFORMATION = 1e12


class Work(NamedTuple):
    comparison: Comparison
    motion: Motion
    lesson: Lesson
    then: Pose  # the belief at the frame's time
    trial: Pose
    J: Real  # [n + k, n + k]: the frame's information on (x, c)
    g: Real  # [n + k]: its score
    step: Real  # [n + k]: the update of (x, c) so far. That of x is beyond what follows from c.
    last_step: Real  # [n + k]: the part of it that the last iteration added
    dx: Real  # [n]
    dz: Real  # [n + flaws]
    precision: Real  # [n, n]: P⁻¹
    posterior: Real  # [n, n]: P⁺
    bank_information: Real  # [n]
    bank_score: Real  # [n]
    by_model: Real  # [models]


@routine
def new_work(pool: Real, seen: Observation, k: int, flaws: int) -> Work:
    pool[0] = 1
    d = seen.sigma.shape[1]
    n = d**4 - d * d
    long, short = take(pool, (3, n + k), np.float64), take(pool, (3, n), np.float64)
    squares = take(pool, (2, n, n), np.float64)
    return Work(
        comparison=new_comparison(pool, seen, k, flaws), motion=new_motion(pool, n), lesson=slow.new_lesson(pool, k, n),
        then=new_pose(pool, d, k), trial=new_pose(pool, d, k),
        J=take(pool, (n + k, n + k), np.float64), g=long[0], step=long[1], last_step=long[2],
        dx=short[0], dz=take(pool, (n + flaws,), np.float64), precision=squares[0], posterior=squares[1],
        bank_information=short[1], bank_score=short[2], by_model=take(pool, (bank.MODELS,), np.float64),
    )  # fmt: skip


@direct
@kernel
def absorb(
    buffer: Real, pool: Real, sizes: Sizes, flaws: int, optics: OpticsArrays, sigma: Complex, applied: Real,
    tally: Real, events: float, elapsed: float, length: float,
) -> tuple[int, bool]:  # fmt: skip
    """Take in a frame of this length, whose middle is `elapsed` seconds after the last one's.

    Returns how many frames ago a jump happened (or NO_JUMP, or IGNORED), and whether the axes should be chosen again.
    """
    seen = Observation(tally, events, applied, unpack(optics), sigma)
    return _absorb(buffer, pool, sizes, flaws, seen, elapsed, length)


@routine
def _absorb(
    buffer: Real, pool: Real, sizes: Sizes, flaws: int, given: Observation, elapsed: float, length: float
) -> tuple[int, bool]:
    seen, belief, work = refer(given), refer(new_belief(buffer, sizes)), refer(new_work(pool, given, sizes[3], flaws))
    frames = _keep_pace(belief, elapsed, length)
    for each in (belief.rotation, belief.shrinking, belief.rest):
        bank.predict(each, frames, work.by_model)
    _follow_banks(belief, seen.sigma, work)
    jump, is_late = bank.NO_JUMP, frames <= -tuning.LATE
    if seen.events > 0 and is_late and _is_outdated(belief, seen, work, -frames):
        jump = IGNORED
    elif seen.events > 0:
        _fade_in(belief.typical, 1 - _share(seen, tuning.ENOUGH_EVENTS), 1.0, seen.tally)
        if not is_late:
            _align(belief, seen, work)
        weight = _update(belief, seen, work, max(-frames, 0.0))
        jump = _teach_banks(belief, work)
        _keep_lesson(belief, work)
        _pool_residuals(belief, seen, work, weight)
        _follow_banks(belief, seen.sigma, work)
        belief.facts[FRAMES] += 1
    is_due = can_turn(belief) and belief.facts[FRAMES] % (tuning.RECENT // 2) == 0  # new axes cost as much as a frame
    return jump, _has_stale_axes(belief) or (is_due and bank.is_off_axis(belief.rotation))


@routine
def _has_stale_axes(belief: Belief) -> bool:
    """A NaN makes them so too, so that the caller looks at the belief."""
    body, anchor = belief.pose.body, belief.anchor
    distance = 0.0 if abs(belief.pose.unitary[0, 0].real) + abs(belief.residuals[EXPECTED, 0, 0]) < np.inf else np.inf
    for a in range(len(body)):
        distance += (body[a] - anchor[a]) ** 2
    return not distance <= tuning.STALE_AXES**2 * max(1.0, dot(anchor, anchor, len(body)))


@routine
def _keep_pace(belief: Belief, elapsed: float, length: float) -> float:
    """Follow the typical spacing of frames, ignoring gaps. Returns `elapsed` in those units."""
    period = belief.facts[PERIOD]
    spacing = max(length, min(elapsed, tuning.GAP * period) if period > 0 else elapsed)
    if spacing > INSTANT:
        averaged = min(belief.facts[FRAMES] + 1, tuning.HORIZON) if period > 0 else 1.0
        belief.facts[PERIOD] += (spacing - period) / averaged
        if length > 0 and elapsed > 0 and belief.facts[PERIOD] > tuning.FREAK * spacing:  # it must not stop time
            belief.facts[PERIOD] = spacing
        if period > 0 and abs(belief.facts[PERIOD] / period - 1) > 1e-5:  # else it is the rounding of the stamps
            for each in (belief.rotation, belief.shrinking, belief.rest):
                bank.stretch(each, belief.facts[PERIOD] / period)
    return min(elapsed / belief.facts[PERIOD], FOR_EVER) if belief.facts[PERIOD] > 0 else 0.0


@routine
def _follow_banks(belief: Belief, sigma: Complex, work: Work) -> None:
    """Move the pose to the banks' mixture, from which their x is then counted, and give P its variances."""
    consult(belief, 0.0, tuning.SERIOUS, work.motion)
    move(belief, sigma, work.motion.x, belief.pose, work.comparison.expression)
    set_variances(belief.P, work.motion.variance)
    _shift_banks(belief, -1.0, work.motion.x)


@routine
def _shift_banks(belief: Belief, factor: float, dx: Real) -> None:
    start = 0
    for each in (belief.rotation, belief.shrinking, belief.rest):
        bank.shift(each, factor, dx[start : start + each.filters.shape[1]])
        start += each.filters.shape[1]


@routine
def _share(seen: Observation, enough: float) -> float:
    """The weight of this frame in an average over `enough` events for each state and basis."""
    return min(1.0, _events_in_a_basis(seen) / enough)


@routine
def _events_in_a_basis(seen: Observation) -> float:
    return float(seen.events * seen.sigma.shape[1] / seen.tally[0].size)


@routine
def _fade_in(pooled: Real, keep: float, weight: float, new: Real) -> None:
    old, fresh = flat(pooled), flat(new)
    for i in range(len(old)):
        old[i] = (keep * old[i] if abs(old[i]) > 1e-100 else 0.0) + weight * fresh[i]  # denormal numbers are slow


@routine
def _pearson_limit(belief: Belief, seen: Observation, sigmas: float) -> float:
    """The χ² this far above the usual. A qubit's cells have ½ a degree of freedom each, less what softness takes."""
    usual = max(belief.facts[PEARSON], seen.tally[0].size / 3) * (1 + 1 / max(belief.facts[FRAMES], 1))
    return float(usual + sigmas * np.sqrt(2 * usual))


@routine
def _is_outdated(belief: Belief, seen: Observation, work: Work, age: float) -> bool:
    """Whether a late frame shows a channel that has since changed. It must not pass for a jump, or for a misfit."""
    _rewind(belief, seen, work, age)
    pearson = compare(belief, seen, work.then, tuning.COARSE, work.comparison)
    limit = _pearson_limit(belief, seen, tuning.SURPRISE / 2)  # it costs little to drop a good one
    return belief.facts[FRAMES] > 0 and not pearson <= limit  # NaN from too far back


@routine
def _rewind(belief: Belief, seen: Observation, work: Work, age: float) -> None:
    """work.then = the pose so many frames ago."""
    copy_pose(belief.pose, work.then)
    if age > 0:
        consult(belief, 0.0, tuning.SERIOUS, work.motion)
        for a in range(len(work.dx)):
            work.dx[a] = -age * work.motion.v[a]
        move(belief, seen.sigma, work.dx, work.then, work.comparison.expression)


@routine
def _align(belief: Belief, seen: Observation, work: Work) -> None:
    """If the frame is a surprise, look for a rotation that explains it, however large, by Gauss-Newton steps.

    A linear update would take much of a large rotation for noise, and spoil the long memory of the body.
    """
    r, trial = len(belief.angles), work.trial
    J, step, total = view(work.J, 0, (r, r), np.float64), work.g[:r], work.dx[:r]
    first = last = compare(belief, seen, belief.pose, tuning.COARSE, work.comparison)
    surprising = _pearson_limit(belief, seen, tuning.SURPRISE)
    belief.facts[PEARSON] += (min(first, surprising) - belief.facts[PEARSON]) / tuning.RECENT
    if first < surprising or not can_turn(belief):
        return
    copy_pose(belief.pose, trial)
    clear(total)
    for attempt in range(_MOST_ITERATIONS):
        differentiate(belief, seen, trial, work.comparison)
        inform(work.comparison, J, step)
        for a in range(r):
            J[a, a] = J[a, a] * (1 + 1e-9) + 1 / bank.DIFFUSE  # the factor outweighs rounding
        if not factorise(J):
            return
        substitute(J, step)
        length, unexplained = np.sqrt(dot(step, step, r)), last >= first / 2
        if length < 1e-4 and (attempt > 2 or not unexplained):  # converged
            break
        # Half a turn away the gradient is zero, so the search is knocked off that point. No step is longer than 1.
        shortest = np.sqrt(tuning.JUMP_VARIANCE) if attempt in (1, 2) and unexplained else 0.0
        for a in range(r):
            step[a] *= min(max(length, shortest), 1.0) / max(length, 1e-300)
            total[a] += step[a]
        move(belief, seen.sigma, step, trial, work.comparison.expression)
        copy(belief.pose.body, trial.body)
        last = compare(belief, seen, trial, tuning.COARSE, work.comparison)
    if first - last < tuning.SURPRISE**2 + 3 * r:  # a fit of r angles gains about r by chance
        return
    assign(trial.unitary, belief.pose.unitary)
    bank.shift(belief.rotation, -1.0, total)
    bank.widen_jump(belief.rotation)
    for a in range(r):
        belief.P[a, a] += bank.DIFFUSE


@routine
def _softness(P: Real, seen: Observation) -> float:
    """How uncertain a probability is. See `information.compare`."""
    mean = 0.0
    for a in range(len(P)):
        mean += P[a, a] / len(P)
    return np.sqrt(mean / 2 + least_softness(_events_in_a_basis(seen)) ** 2)


@routine
def _update(belief: Belief, seen: Observation, work: Work, age: float) -> float:
    """The iterated Kalman update, into work.step, work.posterior and work.lesson.

    A late frame is compared with the channel as it was then, and counts for less. Returns its weight.
    """
    n, weight = len(belief.P), 1.0
    for each in (belief.rotation, belief.shrinking, belief.rest):
        weight = min(weight, bank.worth(each, age))
    _invert_prior(belief.P, work.precision)
    _rewind(belief, seen, work, age)
    clear(work.step)
    softness = _softness(belief.P, seen)
    for attempt in range(_MOST_ITERATIONS):  # repeated only when the frame outweighs all that was known
        copy_pose(work.then, work.trial)
        if attempt:
            _following(belief, work)
            for a in range(n):
                add_multiple(work.step[a] + work.dx[a], belief.axes[a], work.trial.body)
            add_multiple(1.0, work.step[n:], work.trial.c)
        compare(belief, seen, work.trial, softness, work.comparison)
        # Slopes that followed a small step would follow the frame's noise, and over many frames mimic flaws.
        if attempt == 0 or dot(work.step, work.step, len(work.step)) > max(tuning.NEAR**2, n * softness**2):
            differentiate(belief, seen, work.trial, work.comparison)
        inform(work.comparison, work.J, work.g)
        for a in range(len(work.g) if attempt else 0):  # the score as seen from the prior mean
            work.g[a] += dot(work.J[a], work.step, len(work.g))
        _solve(belief, work, weight)
        moved_x = dot(work.last_step, work.last_step, n)
        moved_c = dot(work.last_step[n:], work.last_step[n:], len(work.g) - n)
        # The counts are linear in x, but for their variances. In c they are not: a step leaves an error of its square.
        softness, earlier = _softness(work.posterior, seen), softness
        if softness > earlier / 2 and (attempt == 0 or moved_x < n * softness**2) and moved_c < softness:
            break
    return weight


@routine
def _invert_prior(P: Real, precision: Real) -> None:
    assign(P, precision)
    if not invert(precision):  # rounding has spoilt the correlations, which are soon learnt again
        for a in range(len(P)):
            for b in range(len(P)):
                P[a, b] *= a == b
                precision[a, b] = (a == b) / P[a, a]


@routine
def _solve(belief: Belief, work: Work, weight: float) -> None:
    """P⁺ = (P⁻¹ + J_xx)⁻¹, then c as in `slow.learn`, and then δx = P⁺ g_x − Gᵀ δc."""
    n, J, g, lesson = len(belief.P), work.J, work.g, work.lesson
    for a in range(len(g)):
        weight = _MOST_INFORMATION / J[a, a] if weight * J[a, a] > _MOST_INFORMATION else weight
    if weight < 1:
        _fade_in(J, weight, 0.0, J)
        add_multiple(weight - 1, g, g)
    for a in range(n):
        for b in range(a + 1):
            work.posterior[a, b] = work.precision[a, b] + J[a, b]
        work.posterior[a, a] *= 1 + 1e-14  # outweighs rounding
    if not invert(work.posterior):  # the frame then teaches nothing
        assign(belief.P, work.posterior)
        clear(flat(J))
        clear(g)
    slow.learn(belief.slow, belief.pose.c, J, g, work.posterior, lesson)
    copy(work.step, work.last_step)
    for a in range(n):
        work.step[a] = dot(work.posterior[a], g, n)
    for j in range(len(lesson.c)):
        work.step[n + j] = lesson.c[j] - belief.pose.c[j]
        add_multiple(-work.step[n + j], lesson.G[j], work.step[:n])
    for a in range(len(g)):
        work.last_step[a] = work.step[a] - work.last_step[a]


@routine
def _following(belief: Belief, work: Work) -> None:
    """work.dx = Vᵀ δc: how the prior mean of x follows the update of c."""
    k, n = belief.slow.V.shape
    dc, dx = view(work.step, n, (1, k), np.float64), view(work.dx, 0, (1, n), np.float64)
    multiply(dc, False, belief.slow.V, False, dx)


@routine
def _teach_banks(belief: Belief, work: Work) -> int:
    """Hand each coordinate the measurement that would, on its own, have had the update's effect on it:

    information = 1/P⁺_aa − 1/P_aa,      score = δx_a/P⁺_aa.
    """
    for a in range(len(belief.P)):
        work.bank_information[a] = max(1 / work.posterior[a, a] - 1 / belief.P[a, a], 0.0)
        work.bank_score[a] = work.step[a] / work.posterior[a, a]
    start, jump = 0, bank.NO_JUMP
    for each in (belief.rotation, belief.shrinking, belief.rest):
        end = start + each.filters.shape[1]
        jump = max(jump, bank.update(each, work.bank_information[start:end], work.bank_score[start:end], work.by_model))
        start = end
    assign(work.posterior, belief.P)
    return jump


@routine
def _keep_lesson(belief: Belief, work: Work) -> None:
    _following(belief, work)
    if dot(work.dx, work.dx, len(work.dx)):  # else the optics count as ideal
        _shift_banks(belief, 1.0, work.dx)
    copy(work.lesson.c, belief.pose.c)
    slow.remember(belief.slow, work.lesson)
    if belief.facts[FRAMES] > tuning.SETTLING:
        echo = min(max(dot(work.step, belief.last_update, len(belief.P)), -(tuning.NEAR**2)), tuning.NEAR**2)
        belief.facts[ECHO] += (echo - belief.facts[ECHO]) / tuning.HORIZON
    copy(work.step, belief.last_update)


@routine
def _pool_residuals(belief: Belief, seen: Observation, work: Work, weight: float) -> None:
    """Keep what the update left unexplained."""
    light, cells, T = work.comparison.light, work.comparison.cells, work.comparison.expression.T
    step, dz = view(work.last_step, 0, (1, len(T)), np.float64), view(work.dz, 0, (1, len(work.dz)), np.float64)
    multiply(step, False, T, False, dz)
    information.follow_change(light.design, light.slopes, work.dz, cells)
    keep = 1 - weight * min(1 / tuning.RECENT, _share(seen, tuning.RESIDUAL_EVENTS))
    _fade_in(belief.residuals, keep, weight, cells.residuals)
    belief.facts[EVENTS] = keep * belief.facts[EVENTS] + weight * seen.events
    belief.facts[SQUARES] = keep * keep * belief.facts[SQUARES] + weight * weight * seen.events
