"""Finding the lock: at the start, after a knock or an outage, and between mirror images.

Counts under one pair of unitaries fit several rotations alike. A search keeps them all as rivals. The controller goes
to the likeliest, and the counts there tell.
"""

import itertools

import numpy as np

from qptd.arrays import Real
from qptd.compiled import routine
from qptd.compiled.linear_algebra import assign
from qptd.locking import mixture, tuning
from qptd.locking.geometry import X, Y, Z, along, product, rotate_as_seen, separation, turn_between
from qptd.locking.hypothesis import (
    RATE,
    TURN,
    Hypothesis,
    View,
    Work,
    duplicate,
    entry,
    has_y,
    moments,
    place_block,
    propagate,
    spare_rows,
    turn_variance,
    visibility,
    widen,
)
from qptd.locking.mixture import GUESS, LIVE, ORIGIN, STEADY, TRIAL, Pool
from qptd.locking.motion import Pace
from qptd.locking.state import SUSPECTED, Facts, Setup
from qptd.locking.update import update

KNOCK, NUDGE, UPSET = range(3)  # kinds of jump

# Where rivals start, as turns that the analysers see. Each set holds its turns' mirror images, all distinct.
_CORNERS = np.array(list(itertools.product((-1.0, 1.0), repeat=3)))
_LATTICE = tuning.FAR_SPACING * np.array(list(itertools.product(np.arange(-2.5, 3), repeat=3)))
_FAR_TURNS = _LATTICE[np.linalg.norm(_LATTICE, axis=1) < np.pi]
# The density of turns, if all rotations are alike
_HAAR = np.sinc(np.linalg.norm(_FAR_TURNS, axis=1) / (2 * np.pi)) ** 2
_FAR_SHARES = _HAAR / _HAAR.sum()


@routine
def watch(
    pool: Pool, facts: Facts, setup: Setup, counts: Real, view: View, frames: float, pace: Pace, scores: Real,
    work: Work,
) -> None:  # fmt: skip
    """Add rivals to the pool and to the frame's scores, if the rotation is lost or may have jumped."""
    variance = turn_variance(pool[ORIGIN])
    widest = tuning.KNOCK_SPREAD if setup.probing else tuning.UNPROBED_SPREAD
    if variance > widest**2 and not facts["searching"]:  # rivals take the place of a Gaussian that is too wide
        _begin(pool, facts)
        far = min(variance, 0.9)  # the wider it is, the likelier that the truth is anywhere, but some rivals stay near
        _spread_rivals(pool, scores, 1 / (1 - tuning.SETTLED), 0.0, far, counts, view, work)
        return
    usual, alarms = mixture.log_sum(scores), facts["alarms"]
    nudge = min(tuning.NUDGE_SPREAD**2 / pace.counts, tuning.KNOCK_SPREAD**2 / 4)
    for kind, rate, of_turn, of_visibility in (
        (KNOCK, tuning.KNOCK_RATE, tuning.KNOCK_SPREAD**2, 0.0),
        (UPSET, tuning.UPSET_RATE, 0.0, tuning.UPSET_SPREAD**2),
        (NUDGE, tuning.KNOCK_RATE, nudge, 0.0),
    ):
        # Shiryaev's test: odds ← (odds + rate) × the likelihood ratio.
        odds = min(alarms[kind] + max(frames, 1.0) * rate, 1.0)
        duplicate(pool[ORIGIN], pool[TRIAL])
        widen(pool[TRIAL], of_turn, of_visibility)
        alarms[kind] = odds * np.exp(min(update(pool[TRIAL], counts, view, 1, work) - usual, 50.0))
        if alarms[kind] > tuning.ALARM:
            alarms[kind] = 0.0
            if kind != NUDGE and not facts["jump"] and _weight_of_rivals(pool) < 0.5:  # a nudge is no event
                facts["jump"] = SUSPECTED
                assign(pool[ORIGIN]["R"], facts["before"])
            _begin(pool, facts)
            if kind == UPSET:
                duplicate(pool[ORIGIN], pool[TRIAL])
                widen(pool[TRIAL], tuning.UPSET_TURN**2, of_visibility)
                _try_rival(pool, scores, odds, counts, view, work)
            else:
                _spread_rivals(pool, scores, odds, of_turn, tuning.FAR_SHARE * (kind == KNOCK), counts, view, work)


@routine
def _begin(pool: Pool, facts: Facts) -> None:
    for k in range(0 if facts["searching"] else STEADY):
        facts["habit"][k] = pool[k]["w"]
    facts["searching"] = 1


@routine
def _spread_rivals(
    pool: Pool, scores: Real, odds: float, variance: float, far: float, counts: Real, view: View, work: Work
) -> None:
    """Suppose that pool[ORIGIN] has just jumped: anywhere with the chance `far`, or else with this variance."""
    origin, trial, turn = pool[ORIGIN], pool[TRIAL], work["vectors"][0]
    for corner in _CORNERS:  # two halves of a Gaussian have their means at ±0.8 σ, and a spread of about 0.7 σ
        duplicate(origin, trial)
        total = 0.0
        for a in range(3):
            own = min(variance + along(view.A[a], moments(origin)[1]), tuning.KNOCK_SPREAD**2)
            turn[a], total = 0.8 * corner[a] * np.sqrt(own), total + own
        _displace(trial, view.A, turn, 0.5 * total / 3)
        _try_rival(pool, scores, odds * (1 - far) / len(_CORNERS), counts, view, work)
    for k in range(len(_FAR_TURNS) if far > 0 else 0):
        duplicate(origin, trial)
        # A lattice cell's own variance has 1/12, but the rivals must overlap.
        _displace(trial, view.A, _FAR_TURNS[k], tuning.FAR_SPACING**2 / 8)
        widen(trial, 0.0, ((1 - visibility(trial)) / 2) ** 2)  # what passed for noise may have been a wrong rotation
        _try_rival(pool, scores, odds * far * _FAR_SHARES[k], counts, view, work)


@routine
def _displace(h: Hypothesis, A: Real, turn: Real, variance: float) -> None:
    """By a turn as the analysers see it. The rotation is then known to this variance, whatever else is."""
    rotate_as_seen(A, turn[0], turn[1], turn[2], h["R"])
    P = moments(h)[1]
    for a in range(3):
        for b in range(len(P)):
            P[a, b] = P[b, a] = variance * (a == b)


@routine
def _try_rival(pool: Pool, scores: Real, odds: float, counts: Real, view: View, work: Work) -> None:
    """pool[TRIAL] takes in the frame, and then the place of the weakest rival if it has done better."""
    score, weakest = np.log(odds) + update(pool[TRIAL], counts, view, tuning.MOST_STEPS, work), STEADY
    for k in range(STEADY, LIVE):
        weakest = k if scores[k] < scores[weakest] else weakest
    if score > scores[weakest]:
        duplicate(pool[TRIAL], pool[weakest])
        scores[weakest] = score


@routine
def measure_jump(pool: Pool, facts: Facts, work: Work) -> tuple[int, float]:
    """For how many frames a jump has been sure, and its angle. It is 0 frames without one, and again after a few."""
    if facts["jump"] == SUSPECTED and _weight_of_rivals(pool) > tuning.SURE:
        facts["jump"] = 1
    elif facts["jump"] > 0:
        facts["jump"] = (facts["jump"] + 1) % (tuning.SHORTEST_SEARCH + 1)
    return max(facts["jump"], 0), turn_between(facts["before"], pool[GUESS]["R"], work["vectors"][0])


@routine
def _weight_of_rivals(pool: Pool) -> float:
    total = 0.0
    for k in range(STEADY, LIVE):
        total += pool[k]["w"]
    return total


@routine
def settle(pool: Pool, facts: Facts, pace: Pace) -> None:
    """End the search once one mode has won. If the rivals have, the steady hypotheses go on from that mode."""
    frames, won, rivals = facts["searching"], pool[GUESS]["w"], _weight_of_rivals(pool)
    if frames < (tuning.SHORTEST_SEARCH if won > tuning.SETTLED else tuning.LONGEST_SEARCH):
        facts["searching"] += 1
        return
    for k in range(STEADY, LIVE):
        pool[k]["w"] = 0.0
    for k in range(STEADY):
        if rivals > 0.5:
            mixture.restart(pool, k, GUESS, pace)
            pool[k]["w"] = tuning.HABIT * facts["habit"][k] + (1 - tuning.HABIT) * mixture.PRIOR[k]
        else:
            pool[k]["w"] /= 1 - rivals
    facts["jump"] = 0
    # If nothing has moved, only chance has chosen between mirror images.
    untested = facts["held"] >= frames and not has_y(pool[GUESS])
    facts["searching"], facts["doubt"] = 0, 1.0 if untested else min((1 - won) / won, 1.0)


@routine
def doubt_mirrors(pool: Pool, facts: Facts, setup: Setup, view: View, work: Work) -> None:
    """While the same unitaries stay in force, the tip may pass through zero unseen. Their next move tells."""
    guess, resting = pool[GUESS], facts["resting"]
    if has_y(guess):  # which shows the tip
        facts["doubt"] = 0.0
        return
    if separation(resting, view.B, view.A, work["vectors"][0]) ** 2 < min(turn_variance(guess), 0.01) / 16:
        product(guess["R"], view.B, work["RB"])
        tip, P = 1 - entry(view.A, work["RB"], Y, Y) ** 2, moments(guess)[1]
        variance = along(view.A[X], P) + along(view.A[Z], P)
        facts["doubt"] += (1 - facts["doubt"]) * tuning.CROSSING * np.exp(-tip / (4 * variance))
        facts["held"] += 1
        return
    if facts["doubt"] > tuning.LEAST_DOUBT and not facts["searching"]:
        best = mixture.likeliest(pool, STEADY)
        _begin(pool, facts)
        for axis in range(3):
            if has_mirror(setup, axis):
                duplicate(pool[best], pool[STEADY + axis])
                mirror(pool[STEADY + axis], resting, axis, work)
                pool[STEADY + axis]["w"] *= facts["doubt"]
    facts["doubt"], facts["held"] = 0.0, 0
    assign(view.B, resting[0])
    assign(view.A, resting[1])


@routine
def has_mirror(setup: Setup, axis: int) -> bool:
    """Reversing Y changes no count. Reversing X or Z changes only those of the crossed cells."""
    return axis == Y or setup.sifted


@routine
def mirror(h: Hypothesis, applied: Real, axis: int, work: Work) -> None:
    """Make it its image under applied = (B, A): E → S E S, where S reverses one axis."""
    B, A, (x, P) = applied[0], applied[1], moments(h)
    before, after, half = work["matrices"][0], work["matrices"][1], work["matrices"][2]
    for a in range(3):
        for b in range(3):  # −B S Bᵀ and −Aᵀ S A, which are rotations
            before[a, b] = 2 * B[a, axis] * B[b, axis] - (a == b)
            after[a, b] = 2 * A[axis, a] * A[axis, b] - (a == b)
    product(h["R"], before, half)
    product(after, half, h["R"])
    F, FP = spare_rows(work, 3, len(x))
    for start in (TURN, RATE):
        place_block(after, start, F)
        propagate(P, start, F, FP)
    lengthwise = A[axis, 0] * x[RATE] + A[axis, 1] * x[RATE + 1] + A[axis, 2] * x[RATE + 2]
    for a in range(3):
        x[RATE + a] = 2 * A[axis, a] * lengthwise - x[RATE + a]
