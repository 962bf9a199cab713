"""What a tally says near a given θ: its Fisher information, its score and its residuals."""

from typing import NamedTuple

import numpy as np

from qptd.arrays import Real
from qptd.compiled import kernel, routine
from qptd.compiled.pool import take
from qptd.compiled.references import refer
from qptd.measurement import design
from qptd.measurement.design import GAIN, GROUP, Arrays, Design, Scratch
from qptd.measurement.tally import EXPOSURE, HITS, MISSES, READINGS, SHARE_DARK, SHARES, WEIGHT, dark_floor

# Layers of residuals[layer, state, effect]. Like a tally, they add up.
OBSERVED = 0
EXPECTED = 1
CHANCES = 2  # the trials, or the counts of the whole group
BINOMIAL = 3  # how many of those chances were trials
SLOPE = 4  # of EXPECTED with respect to the cell's probability
GAUSSIAN = 5  # how many of the chances were the weights of readings
RESIDUAL_LAYERS = 6


class Linear(NamedTuple):
    scratch: Scratch
    p: Real  # [states, effects]
    weight: Real  # information on each p
    pull: Real  # score of each p
    mix: Real
    residuals: Real


@routine
def new_linear(pool: Real, model: Design) -> Linear:
    cells = take(pool, (4 + RESIDUAL_LAYERS, len(model.inputs), len(model.outputs)), np.float64)
    return Linear(design.new_scratch(pool, model), cells[0], cells[1], cells[2], cells[3], cells[4:])


@kernel
def linearise(arrays: Arrays, tally: Real, theta: Real, softness: float) -> tuple[Real, Real, Real]:
    """Information [n, n], score [n] and residuals. See `compare` for the softness."""
    information, score = np.empty((len(theta), len(theta))), np.empty(len(theta))
    residuals, pool = np.empty((RESIDUAL_LAYERS, *tally.shape[1:])), np.empty(1)
    while True:
        pool[0] = 1
        if _linearise(pool, Design(*arrays), tally, theta, softness, (information, score, residuals)):
            return information, score, residuals
        pool = np.empty(int(pool[0]))


@routine
def _linearise(
    pool: Real, model: Design, tally: Real, theta: Real, softness: float, out: tuple[Real, Real, Real]
) -> bool:
    linear = new_linear(pool, model)
    if pool[0] > len(pool):
        return False
    linear = Linear(linear.scratch, linear.p, linear.weight, linear.pull, linear.mix, out[2])
    compare(refer(model), tally, tally, theta, softness, refer(linear))
    inform(refer(model), refer(linear), out[0], out[1])
    return True


def quadratic_term(design: Arrays, tally: Real, theta: Real, softness: float) -> Real:
    """The Gaussian approximation of a tally around θ, as the solver takes it. For readings it is exact."""
    information, score, _ = linearise(design, tally, theta, softness)
    return np.vstack([information, information @ theta + score])


@routine
def compare(model: Design, tally: Real, typical: Real, theta: Real, softness: float, out: Linear) -> float:
    """Weigh each cell against θ, which need not be physical. Returns Pearson's χ².

    A probability near 0 or 1 would give its cell a huge weight that rests on θ being exact. Variances are
    therefore taken at a distance from these ends of at least `softness`, the uncertainty of a probability.
    The share of dark counts is judged from the `typical` tally, since a short batch says little about it.
    """
    design.forward(model, theta, 1.0, out.scratch, out.p)
    total = 0.0
    for s in range(tally.shape[1]):
        for m in range(tally.shape[2]):
            total += _binomial(model, tally, s, m, softness, out) + _gaussian(tally, s, m, out)
        for g in range(design.group_count(model)):
            total += _relative(model, tally, typical, s, g, softness, out)
    return total


@routine
def least_softness(chances: float) -> float:
    """Where a state and basis has only this many events, a single one must not weigh too much either."""
    return 0.2 / (1 + chances / 5)


@routine
def _soft(p: float, softness: float) -> float:
    return np.sqrt(max(p, 0.0) ** 2 + softness**2)


@routine
def _binomial(model: Design, tally: Real, s: int, m: int, softness: float, out: Linear) -> float:
    trials = tally[HITS, s, m] + tally[MISSES, s, m]
    out.weight[s, m] = out.pull[s, m] = out.mix[s, m] = 0.0
    for layer in range(RESIDUAL_LAYERS):
        out.residuals[layer, s, m] = 0.0
    if not trials > 0:
        return 0.0
    floor = dark_floor(model, tally, s, m)
    slope = model.traits[GAIN, m] / (1 + model.traits[GAIN, m] * floor)
    click = slope * (out.p[s, m] + floor)
    yes, no = _soft(click, slope * softness), _soft(1 - click, slope * softness)
    variance, error = yes * no / (yes + no) ** 2, tally[HITS, s, m] - trials * click
    out.weight[s, m], out.pull[s, m] = trials * slope**2 / variance, slope * error / variance
    out.residuals[OBSERVED, s, m], out.residuals[EXPECTED, s, m] = tally[HITS, s, m], trials * click
    out.residuals[CHANCES, s, m] = out.residuals[BINOMIAL, s, m] = trials
    out.residuals[SLOPE, s, m] = trials * slope
    return error**2 / (trials * variance)


@routine
def _gaussian(tally: Real, s: int, m: int, out: Linear) -> float:
    weight = tally[WEIGHT, s, m]
    if not weight > 0:
        return 0.0
    error = tally[READINGS, s, m] - weight * out.p[s, m]
    out.weight[s, m] += weight
    out.pull[s, m] += error
    out.residuals[OBSERVED, s, m] += tally[READINGS, s, m]
    out.residuals[EXPECTED, s, m] += weight * out.p[s, m]
    for layer in (CHANCES, SLOPE, GAUSSIAN):
        out.residuals[layer, s, m] += weight
    return error**2 / weight


@routine
def _relative(model: Design, tally: Real, typical: Real, s: int, g: int, softness: float, out: Linear) -> float:
    """Poisson cells with one unknown intensity, whose own direction is projected out of the score."""
    counts = signal = seen = exposed = 0.0
    for m in range(len(model.outputs)):
        if model.traits[GROUP, m] == g:
            counts += tally[SHARES, s, m]
            signal += tally[SHARES, s, m] - tally[SHARE_DARK, s, m]
            exposed += tally[EXPOSURE, s, m] * model.traits[GAIN, m]
            seen += tally[EXPOSURE, s, m] * model.traits[GAIN, m] * out.p[s, m]
    if not exposed > 0:
        return 0.0
    intensity = signal / max(seen, 1e-3 * exposed)
    along = norm = total = 0.0
    for m in range(len(model.outputs)):
        if model.traits[GROUP, m] == g and tally[EXPOSURE, s, m] > 0:
            exposure, p = tally[EXPOSURE, s, m] * model.traits[GAIN, m], out.p[s, m]
            variance = _soft(p, softness) + (dark_floor(model, typical, s, m) if tally[SHARE_DARK, s, m] else 0.0)
            expected = intensity * exposure * p + tally[SHARE_DARK, s, m]
            error = tally[SHARES, s, m] - expected
            out.weight[s, m] += max(intensity, 0.0) * exposure / variance
            out.pull[s, m] += error / variance
            out.mix[s, m] = exposure * p / variance
            along, norm = along + p * error / variance, norm + p * out.mix[s, m]
            total += error**2 / (max(intensity, 1 / exposed) * exposure * variance)
            out.residuals[OBSERVED, s, m] += tally[SHARES, s, m]
            out.residuals[EXPECTED, s, m] += expected
            out.residuals[CHANCES, s, m] += counts
            out.residuals[SLOPE, s, m] += intensity * exposure
    for m in range(len(model.outputs)):
        if model.traits[GROUP, m] == g and norm > 0:
            out.pull[s, m] -= out.mix[s, m] * along / norm
            out.mix[s, m] *= np.sqrt(max(intensity, 0.0) / norm)
    return total


@routine
def inform(model: Design, linear: Linear, information: Real, score: Real) -> None:
    """Carry the weights of the cells over to the parameters."""
    design.square(model, linear.scratch)
    design.weigh(linear.weight, linear.scratch)
    for s in range(len(model.inputs)):
        for g in range(design.group_count(model)):
            design.discount(model, s, g, linear.mix[s], 1.0, linear.scratch)
    design.spread(linear.scratch, information)
    for a in range(len(score)):
        score[a] = 0.0
        for b in range(a):
            information[b, a] = information[a, b]
    design.add_backward(model, linear.pull, linear.scratch, score)
