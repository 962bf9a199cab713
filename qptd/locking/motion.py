"""How a hypothesis moves between frames. Over a time t,

R ← exp(ω t) R,      P ← F P Fᵀ + Q,      F = [[exp(ω t), t], [0, 1]] on (δ, ω),
Q = q_position [[t, 0], [0, 0]] + q_velocity [[t³/3, t²/2], [t²/2, t]] ⊗ the axes along which the rate may change.
"""

from typing import NamedTuple

import numpy as np

from qptd.arrays import Real
from qptd.compiled import routine
from qptd.locking import tuning
from qptd.locking.geometry import rotate, rotation_of
from qptd.locking.hypothesis import (
    RATE,
    SHEAR,
    TURN,
    VISIBILITY,
    Hypothesis,
    Work,
    moments,
    place_block,
    propagate,
    spare_rows,
    turn_variance,
    widen,
)

# [models, 3]: the gains for a random walk and for a changing rate, and how much of that change is across the axis
MOTIONS = np.array(
    [
        (0.0, 0.0, 1.0),
        *((g, 0.0, 1.0) for g in tuning.WALK_GAINS),
        *((0.0, g, tuning.ACROSS) for g in tuning.VELOCITY_GAINS),
        *((walk, g, 1.0) for walk, g in tuning.BOTH_GAINS),
    ]
)
WALK, VELOCITY, ACROSS = range(3)
LOST = 1.0  # the variance of an angle of which nothing is known


class Pace(NamedTuple):
    period: float  # of a typical frame, in seconds
    counts: float  # in one: J


@routine
def intensities(motion: int, pace: Pace) -> tuple[float, float]:
    """q_position and q_velocity, in seconds. In frames they are g²/J and g⁴/J."""
    walk, velocity = MOTIONS[motion, WALK] ** 2 / pace.counts, MOTIONS[motion, VELOCITY] ** 4 / pace.counts
    return min(walk, tuning.FASTEST) / pace.period, min(velocity, tuning.FASTEST**2) / pace.period**3


@routine
def predict(h: Hypothesis, seconds: float, pace: Pace, spreads: Real, sifted: bool, work: Work) -> None:
    """`spreads` are those of the prior, which limit the slow unknowns, and towards which those are forgotten."""
    (q_position, q_velocity), frames, P = intensities(h["motion"], pace), seconds / pace.period, moments(h)[1]
    turned = _keep_turning(h, seconds, q_velocity, work) if q_velocity > 0 else 0.0
    q_noise = tuning.NOISE_GAINS[h["noise"]] ** 2 / pace.counts
    # On sifted counts, a rotation that wanders by q looks like noise that wanders by q σ², and only probes can tell.
    mimic = tuning.MIMIC * min(q_noise / turn_variance(h), tuning.FASTEST) if sifted and h["noise"] else 0.0
    widen(h, min(q_position * seconds + mimic * frames, LOST), min(q_noise * frames, tuning.UPSET_SPREAD**2))
    for a in range(VISIBILITY, SHEAR):
        P[a, a] += (tuning.NOISE_TURN * (1 - h["x"][a])) ** 2 * turned
    forgotten = min(frames / tuning.FLAW_MEMORY + turned / tuning.FLAW_TURN, 1.0)
    for a in range(SHEAR, h["size"]):
        P[a, a] += forgotten * max(spreads[a] ** 2 - P[a, a], 0.0)
    for a in range(SHEAR, h["device"]):
        limit = max(5 * spreads[a], tuning.LEAST_LIMIT)
        h["x"][a] = min(max(h["x"][a], -limit), limit)


@routine
def _keep_turning(h: Hypothesis, seconds: float, q_velocity: float, work: Work) -> float:
    """Returns the angle. The turn goes no further once it is lost."""
    (x, P), across, matrix = moments(h), MOTIONS[h["motion"], ACROSS], work["matrices"][0]
    variance = P[RATE, RATE] + P[RATE + 1, RATE + 1] + P[RATE + 2, RATE + 2] + 1e-300
    squared = x[RATE] ** 2 + x[RATE + 1] ** 2 + x[RATE + 2] ** 2
    t = min(seconds, np.sqrt(LOST / variance), (LOST / q_velocity) ** (1 / 3))
    rotation_of(t * x[RATE], t * x[RATE + 1], t * x[RATE + 2], matrix)
    rotate(t * x[RATE], t * x[RATE + 1], t * x[RATE + 2], h["R"])
    F, FP = spare_rows(work, 3, len(P))
    place_block(matrix, TURN, F)
    for a in range(3):
        F[a, RATE + a] = t
    propagate(P, TURN, F, FP)
    for a in range(3):
        for b in range(3):
            # The axis is ω ωᵀ/|ω|², as far as that is known.
            axis = (x[RATE + a] * x[RATE + b] + P[RATE + a, RATE + b]) / (squared + variance)
            q = q_velocity * (across * (a == b) + (1 - across) * axis)
            P[a, b] += q * t**3 / 3
            P[a, RATE + b] += q * t**2 / 2
            P[RATE + a, b] += q * t**2 / 2
            P[RATE + a, RATE + b] += q * t
    return float(t * np.sqrt(squared))


@routine
def adopt_motion(h: Hypothesis, motion: int, pace: Pace) -> None:
    """Go on under another model of motion."""
    P, q_velocity, had_rate = moments(h)[1], intensities(motion, pace)[1], MOTIONS[h["motion"], VELOCITY] > 0
    h["motion"] = motion
    for a in range(RATE, RATE + 3):
        if q_velocity == 0:
            h["x"][a] = 0.0
            for b in range(h["size"]):
                P[a, b] = P[b, a] = 0.0
        elif not had_rate:  # in the steady state, a filter has about P_vv = (q² P_xx)^⅓
            P[a, a] += (q_velocity**2 * P[a - RATE, a - RATE]) ** (1 / 3)
