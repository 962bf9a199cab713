"""The small turn that is added to the correction, so that the counts show which way the link is off.

At the lock, an error ε about an axis costs ε²/4 of QBER whatever its sign. A probe δ makes that (ε + δ)²/4, whose slope
is the signal. The information goes as δ², and the filter's variance σ² as the information to the power −k. So the whole
cost δ² + σ² is least at δ² = k σ².
"""

import numpy as np

from qptd.compiled import routine
from qptd.compiled.linear_algebra import assign, dot, factorise, substitute
from qptd.locking import tuning
from qptd.locking.geometry import Y, along, product, rotation_of, separation, turn_between
from qptd.locking.hypothesis import FLAWS, SHEAR, Hypothesis, View, Work, moments
from qptd.locking.mixture import GUESS, LIVE, Pool
from qptd.locking.motion import MOTIONS, VELOCITY, WALK
from qptd.locking.state import Facts, Setup

# The signs about X, Y and Z. Over the cycle each averages to zero, and so does the product of any two.
_CYCLE = np.array([(1.0, 1, 1), (-1, 1, -1), (1, -1, -1), (-1, -1, 1)])
# k for each model: a random walk, a changing rate, or standing still
_EXPONENTS = np.where(MOTIONS[:, WALK] > 0, 1 / 2, np.where(MOTIONS[:, VELOCITY] > 0, 3 / 4, 1.0))


@routine
def choose_probe(pool: Pool, facts: Facts, setup: Setup, view: View, work: Work) -> None:
    guess, P, exponent = pool[GUESS], moments(pool[GUESS])[1], 0.0
    if _has_followed(guess, facts, view, work):
        facts["corner"] = (facts["corner"] + 1) % len(_CYCLE)
        assign(view.B, facts["departure"][0])
        assign(view.A, facts["departure"][1])
    for k in range(LIVE):
        exponent += pool[k]["w"] * _EXPONENTS[pool[k]["motion"]]
    for axis in range(3):
        # The crossed cells show the turn about Y without any probe, but for the offsets that flaws give them.
        unseen = _from_flaws(guess, view, work) if axis == Y and not setup.sifted else along(view.A[axis], P)
        size = min(np.sqrt(exponent * max(unseen, 0.0)), tuning.LARGEST_PROBE)
        facts["probe"][axis] = size * _CYCLE[facts["corner"], axis]


@routine
def _has_followed(guess: Hypothesis, facts: Facts, view: View, work: Work) -> bool:
    """Whether the controller has reached the probe, or has come about as far.

    The cycle waits for that. So a slow controller is not left behind, and one that acts on every fourth estimate does
    not always meet the same corner.
    """
    probe, seen, asked, turn = facts["probe"], work["matrices"][0], work["matrices"][1], work["vectors"][0]
    product(guess["R"], view.B, work["RB"])
    product(view.A, work["RB"], seen)
    rotation_of(probe[0], probe[1], probe[2], asked)
    length = np.sqrt(dot(probe, probe, 3))
    return bool(
        turn_between(seen, asked, turn) < tuning.ARRIVED * length
        or separation(facts["departure"], view.B, view.A, turn) > tuning.TRAVELLED * length
    )


@routine
def _from_flaws(guess: Hypothesis, view: View, work: Work) -> float:
    """The variance of the turn y about Y that knowing the shears and offsets c would remove: P_yc P_cc⁻¹ P_cy."""
    P, among, cross, solved = moments(guess)[1], work["P_flaws"], work["vectors"][0], work["vectors"][1]
    for a in range(FLAWS):
        cross[a] = solved[a] = dot(view.A[Y], P[SHEAR + a], 3)
        for b in range(FLAWS):
            among[a, b] = P[SHEAR + a, SHEAR + b]
    if not factorise(among):
        return 0.0
    substitute(among, solved)
    return dot(cross, solved, FLAWS)
