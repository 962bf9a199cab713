"""One step of the adaptive filter.

The banks decide how far each coordinate may have moved. One full Kalman update then weighs the frame's counts, with
all their correlations. What that update taught about each coordinate is handed back to the banks as a measurement,
and their mixture becomes the new estimate. With one model in each bank, this is exactly that model's Kalman filter.
"""

from typing import NamedTuple

import numpy as np

from qptd.arrays import Complex, Real
from qptd.channel.turning import assign, times, transfer_of
from qptd.compiled import direct, kernel, routine
from qptd.compiled.linear_algebra import add_multiple, clear, dot, factorise, invert, multiply, substitute
from qptd.compiled.pool import view
from qptd.compiled.references import refer
from qptd.measurement import information
from qptd.measurement.design import Arrays, Design, forward
from qptd.measurement.information import EXPECTED, SLOPE, least_softness
from qptd.tracking import bank
from qptd.tracking.belief import EVENTS, FRAMES, PEARSON, PERIOD, SQUARES, Belief, new_belief
from qptd.tracking.work import Work, consult, move, new_work, set_variances

IGNORED = -2  # in place of a jump's age
INSTANT = 1e-12  # seconds; a shorter interval sets no pace, and is no measure of exposure
_LATE = -2  # frames
_SERIOUS = 0.005  # lighter models do not shape the full update
_STALE_AXES = 0.03  # how far the body may move, relative to its size, before the axes are chosen again


class Frame(NamedTuple):
    tally: Real
    events: float
    before: Complex  # the unitaries in force around the channel
    after: Complex
    lab: Design
    sigma: Complex


@direct
@kernel
def absorb(
    memory: Real, pool: Real, lab: Arrays, sigma: Complex, applied: Complex, tally: Real,
    events: float, elapsed: float, length: float,
) -> tuple[int, bool]:  # fmt: skip
    """Take in a frame of this length, whose middle is `elapsed` seconds after the last one's.

    Returns how many frames ago a jump happened (−1 for none, or IGNORED), and whether the axes should be chosen again.
    """
    frame = Frame(tally, events, applied[0], applied[1], Design(*lab), sigma)
    return _absorb(memory, pool, frame, elapsed, length)


@routine
def _absorb(memory: Real, pool: Real, given: Frame, elapsed: float, length: float) -> tuple[int, bool]:
    d, frame = len(given.before), refer(given)
    belief, work = refer(new_belief(memory, d, *given.tally.shape[1:])), refer(new_work(pool, given.lab, d))
    frames = _keep_pace(belief, elapsed, length)
    for each in (belief.rotation, belief.shrinking, belief.rest):
        bank.predict(each, frames, work.models)
    _follow_banks(belief, frame.sigma, work, _SERIOUS)
    jump = -1
    if frame.events > 0 and frames <= _LATE and _is_outdated(belief, frame, work, frames):
        jump = IGNORED
    elif frame.events > 0:
        _remember(belief.typical, 1 - _share(frame, 30), 1.0, frame.tally)
        if frames > _LATE:
            _align(belief, frame, work)
        weight = _weigh(belief, frame, work, min(frames, 0.0))
        jump = _teach_banks(belief, work)
        _pool_residuals(belief, frame, work, weight)
        _follow_banks(belief, frame.sigma, work, _SERIOUS)
        belief.facts[FRAMES] += 1
    # A NaN in the update shows in these two. The axes are then called stale, so that the caller looks at the belief.
    distance = 0.0 if abs(belief.unitary[0, 0].real) + abs(belief.residuals[EXPECTED, 0, 0]) < np.inf else np.inf
    for a in range(len(belief.body)):
        distance += (belief.body[a] - belief.anchor[a]) ** 2
    return jump, not distance <= _STALE_AXES**2 * max(1.0, dot(belief.anchor, belief.anchor, len(belief.body)))


@routine
def _keep_pace(belief: Belief, elapsed: float, length: float) -> float:
    """Follow the typical spacing of frames, ignoring gaps. Returns `elapsed` in those units."""
    period = belief.facts[PERIOD]
    spacing = max(length, min(elapsed, 3 * period) if period > 0 else elapsed)
    if spacing > INSTANT:
        belief.facts[PERIOD] += (spacing - period) / min(belief.facts[FRAMES] + 1, 50) if period > 0 else spacing
        if length > 0 and elapsed > 0 and belief.facts[PERIOD] > 1000 * spacing:  # a freak batch must not stop time
            belief.facts[PERIOD] = spacing
        if period > 0 and abs(belief.facts[PERIOD] / period - 1) > 1e-5:
            for each in (belief.rotation, belief.shrinking, belief.rest):
                bank.stretch(each, belief.facts[PERIOD] / period)
    return min(elapsed / belief.facts[PERIOD], 1e9) if belief.facts[PERIOD] > 0 else 0.0


@routine
def _follow_banks(belief: Belief, sigma: Complex, work: Work, least: float) -> None:
    consult(belief, 0.0, least, work)
    move(belief, sigma, work.offset, belief.unitary, belief.body, work)
    set_variances(belief.covariance, work.variance, work.score)
    start = 0
    for each in (belief.rotation, belief.shrinking, belief.rest):
        bank.shift(each, work.offset[start : start + each.state.shape[1]])
        start += each.state.shape[1]


@routine
def _face(frame: Frame, unitary: Complex, work: Work) -> None:
    """Express the states and effects as the body sees them."""
    transfer_of(frame.sigma, frame.before, work.small, work.transfer)
    multiply(frame.lab.inputs, False, work.transfer, True, work.model.inputs)
    times(frame.after, unitary, False, work.small[2])
    transfer_of(frame.sigma, work.small[2], work.small, work.transfer)
    multiply(frame.lab.outputs, False, work.transfer, False, work.model.outputs)


@routine
def _share(frame: Frame, enough: float) -> float:
    """The weight of this frame in an average over `enough` events for each state and basis."""
    return min(1.0, frame.events * len(frame.before) / (enough * frame.tally[0].size))


@routine
def _remember(pooled: Real, keep: float, weight: float, new: Real) -> None:
    old, fresh = view(pooled, 0, (pooled.size,), np.float64), view(new, 0, (new.size,), np.float64)
    for i in range(len(old)):
        old[i] = (keep * old[i] if abs(old[i]) > 1e-100 else 0.0) + weight * fresh[i]


@routine
def _is_outdated(belief: Belief, frame: Frame, work: Work, frames: float) -> bool:
    """Whether a late frame shows a channel that has since changed. It must not pass for a jump, or for a misfit."""
    unitary, body = work.small[4], work.velocity
    _rewind(belief, frame, work, frames, unitary, body)
    _face(frame, unitary, work)
    usual = max(belief.facts[PEARSON], frame.tally[0].size / 3) * (1 + 1 / max(belief.facts[FRAMES], 1))
    pearson = information.compare(work.model, frame.tally, belief.typical, body, 0.3, work.linear)
    return belief.facts[FRAMES] > 0 and not pearson <= usual + 3 * np.sqrt(2 * usual)  # NaN from too far back


@routine
def _rewind(belief: Belief, frame: Frame, work: Work, frames: float, unitary: Complex, body: Real) -> None:
    """The channel as it was −`frames` ago."""
    if frames < 0:
        consult(belief, 0.0, _SERIOUS, work)
        for a in range(len(body)):
            work.offset[a] = frames * work.velocity[a]
    assign(belief.unitary, unitary)
    clear(body)
    add_multiple(1.0, belief.body, body)
    if frames < 0:
        move(belief, frame.sigma, work.offset, unitary, body, work)


@routine
def _align(belief: Belief, frame: Frame, work: Work) -> None:
    """If the frame is a surprise, look for a rotation that explains it, however large.

    A linear update would take much of a large rotation for noise, and spoil the long memory of the body.
    """
    r, unitary, total = len(work.turn), work.small[4], work.velocity
    assign(belief.unitary, unitary)
    clear(total)
    first = last = 0.0
    for attempt in range(30):
        _face(frame, unitary, work)
        last = information.compare(work.model, frame.tally, belief.typical, belief.body, 0.3, work.linear)
        if attempt == 0:
            first, usual = last, belief.facts[PEARSON]
            belief.facts[PEARSON] += (min(last, 2 * usual + 10) - usual) / 10
            if belief.facts[FRAMES] == 0 or first < 1.5 * usual + 20 + 2 * r:
                return
        information.inform(work.model, work.linear, work.information, work.gradient)
        multiply(belief.axes[:r], False, work.information, False, work.spare[:r])
        multiply(work.spare[:r], False, belief.axes[:r], True, work.normal)
        for a in range(r):
            work.normal[a, a] = work.normal[a, a] * (1 + 1e-9) + 1 / bank.DIFFUSE
            work.offset[a] = dot(belief.axes[a], work.gradient, len(work.gradient))
        if not factorise(work.normal):
            return
        substitute(work.normal, work.offset[:r])
        step = np.sqrt(dot(work.offset, work.offset, r))
        if step < 1e-4 and last < first / 2:
            break
        shortest = 0.3 if attempt in (1, 2) and last >= first / 2 else 0.0  # half a turn away, the gradient is zero
        for a in range(r):
            work.offset[a] *= min(max(step, shortest), 1.0) / max(step, 1e-300)
            total[a] += work.offset[a]
        clear(work.theta)
        move(belief, frame.sigma, work.offset[:r], unitary, work.theta, work)
    if first - last < 20 + 2 * r:
        return
    assign(unitary, belief.unitary)
    bank.shift(belief.rotation, total[:r])
    for a in range(r):
        belief.covariance[a, a] += bank.DIFFUSE


@routine
def _softness(covariance: Real, frame: Frame) -> float:
    """See `information.compare`."""
    total = 0.0
    for a in range(len(covariance)):
        total += covariance[a, a] / len(covariance)
    return np.sqrt(total / 2 + least_softness(frame.events * len(frame.before) / frame.tally[0].size) ** 2)


@routine
def _weigh(belief: Belief, frame: Frame, work: Work, frames: float) -> float:
    """The full Kalman update, into work.offset and work.posterior.

    A late frame has frames < 0. Returns the frame's weight, which is then below 1.
    """
    n, weight, unitary, body = len(belief.body), 1.0, work.small[4], work.velocity
    assign(belief.covariance, work.precision)
    if not invert(work.precision):  # rounding has spoilt the correlations, which are soon learnt again
        for a in range(n):
            for b in range(n):
                belief.covariance[a, b] *= a == b
                work.precision[a, b] = (a == b) / belief.covariance[a, a]
    if frames < 0:  # it is compared with the channel as it was then, and counts for less
        for each in (belief.rotation, belief.shrinking, belief.rest):
            weight = min(weight, 1 / (1 - frames * bank.unrest(each)), 1.0 if bank.quiet_for(each, -frames) else 0.0)
    _rewind(belief, frame, work, frames, unitary, body)
    _face(frame, unitary, work)
    clear(work.offset)
    softness = _softness(belief.covariance, frame)
    for attempt in range(8):  # repeated only when the frame outweighs all that was known
        for a in range(n):
            work.theta[a] = body[a]
        for a in range(n if attempt else 0):
            add_multiple(work.offset[a], belief.axes[a], work.theta)
        information.compare(work.model, frame.tally, belief.typical, work.theta, softness, work.linear)
        information.inform(work.model, work.linear, work.information, work.gradient)
        multiply(belief.axes, False, work.information, False, work.spare)
        multiply(work.spare, False, belief.axes, True, work.information)
        for a in range(n):
            work.score[a] = weight * (dot(belief.axes[a], work.gradient, n) + dot(work.information[a], work.offset, n))
            for b in range(a + 1):
                work.posterior[a, b] = work.precision[a, b] + weight * work.information[a, b]
            work.posterior[a, a] *= 1 + 1e-14
        if not invert(work.posterior):
            assign(belief.covariance, work.posterior)
            clear(work.score)
        step = 0.0
        for a in range(n):
            work.gradient[a] = dot(work.posterior[a], work.score, n) - work.offset[a]
            step += work.gradient[a] ** 2
        add_multiple(1.0, work.gradient, work.offset)
        softness, earlier = _softness(work.posterior, frame), softness
        if softness > earlier / 2 and (attempt == 0 or step < n * softness**2):
            break
    return weight


@routine
def _teach_banks(belief: Belief, work: Work) -> int:
    """Hand each coordinate the measurement that would, on its own, have had the update's effect on it."""
    start, jumped, posterior = 0, -1, work.posterior
    for each in (belief.rotation, belief.shrinking, belief.rest):
        end, overlap = start + each.state.shape[1], 0.0
        for a in range(start, end):
            work.variance[a] = max(1 / posterior[a, a] - 1 / belief.covariance[a, a], 0.0)
            work.score[a] = work.offset[a] / posterior[a, a]
            for b in range(start, end):  # correlated coordinates repeat each other's evidence
                overlap += posterior[a, b] ** 2 / (posterior[a, a] * posterior[b, b])
        trust = (end - start) / overlap
        jumped = max(jumped, bank.update(each, work.variance[start:end], work.score[start:end], trust, work.models))
        start = end
    assign(posterior, belief.covariance)
    return jumped


@routine
def _pool_residuals(belief: Belief, frame: Frame, work: Work, weight: float) -> None:
    """Keep what the update left unexplained, over at least 20 frames and 500 events for each state and basis."""
    residuals, keep = work.linear.residuals, 1 - weight * min(0.05, _share(frame, 500))
    clear(work.theta)
    for a in range(len(work.theta)):
        add_multiple(work.gradient[a], belief.axes[a], work.theta)
    forward(work.model, work.theta, 0.0, work.linear.scratch, work.linear.p)
    for s in range(residuals.shape[1]):
        for m in range(residuals.shape[2]):
            residuals[EXPECTED, s, m] += residuals[SLOPE, s, m] * work.linear.p[s, m]
    _remember(belief.residuals, keep, weight, residuals)
    belief.facts[EVENTS] = keep * belief.facts[EVENTS] + weight * frame.events
    belief.facts[SQUARES] = keep * keep * belief.facts[SQUARES] + weight * weight * frame.events
