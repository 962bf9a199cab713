"""What a tally says near a given θ: its Fisher information, its score and its residuals."""

from typing import NamedTuple

import numpy as np

from qptd.arrays import Real
from qptd.compiled import kernel, routine
from qptd.compiled.linear_algebra import add_multiple, clear, copy, dot, multiply
from qptd.compiled.pool import flat, take, view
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
DARK = 6  # how many of the expected counts are background
RESIDUAL_LAYERS = 7

_NOTHING = 1e-9  # counts
NO_SLOPES: Real = np.empty((0, 0, 0))


class Linear(NamedTuple):
    scratch: Scratch
    p: Real  # [states, effects], as are the next three
    weight: Real  # information on each p
    pull: Real  # score of each p
    mix: Real  # the information that a group's unknown intensity takes away is mix mixᵀ
    residuals: Real
    weighted: Real  # [flaws, states, effects]: the slopes, times the information
    among_flaws: Real  # [flaws, flaws]: the information on them
    by_group: Real  # [effects], since there are no more groups than that


@routine
def new_linear(pool: Real, model: Design, flaws: int) -> Linear:
    states, effects = len(model.inputs), len(model.outputs)
    cells, weighted = (
        take(pool, (4 + RESIDUAL_LAYERS, states, effects), np.float64),
        take(pool, (flaws, states, effects), np.float64),
    )
    among_flaws, by_group = take(pool, (flaws, flaws), np.float64), take(pool, (effects,), np.float64)
    return Linear(
        design.new_scratch(pool, model),
        cells[0],
        cells[1],
        cells[2],
        cells[3],
        cells[4:],
        weighted,
        among_flaws,
        by_group,
    )


@kernel
def linearise(arrays: Arrays, slopes: Real, tally: Real, theta: Real, softness: float) -> tuple[Real, Real, Real]:
    """Information, score and residuals. The first two are on θ, and then on the flaws that have these slopes.

    See `compare` for the softness.
    """
    size = len(theta) + len(slopes)
    information, score = np.empty((size, size)), np.empty(size)
    residuals, pool = np.empty((RESIDUAL_LAYERS, *tally.shape[1:])), np.empty(1)
    while True:
        pool[0] = 1
        if _linearise(pool, Design(*arrays), slopes, tally, theta, softness, (information, score, residuals)):
            return information, score, residuals
        pool = np.empty(int(pool[0]))


@routine
def _linearise(
    pool: Real, model: Design, slopes: Real, tally: Real, theta: Real, softness: float, out: tuple[Real, Real, Real]
) -> bool:
    linear = new_linear(pool, model, len(slopes))
    if pool[0] > len(pool):
        return False
    compare(refer(model), tally, tally, theta, softness, refer(linear))
    inform(refer(model), slopes, refer(linear), out[0], out[1])
    copy(flat(linear.residuals), flat(out[2]))
    return True


def quadratic_term(design: Arrays, tally: Real, theta: Real, softness: float) -> Real:
    """The Gaussian approximation of a tally around θ, as the solver takes it. For readings it is exact."""
    information, score, _ = linearise(design, NO_SLOPES, tally, theta, softness)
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
    out.residuals[SLOPE, s, m], out.residuals[DARK, s, m] = trials * slope, trials * slope * floor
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
    light = model.inputs[s, 0] * model.inputs.shape[1] ** 0.25  # the state's trace, which only loss makes other than 1
    intensity = signal / max(seen, 1e-3 * exposed * light)
    along = norm = total = 0.0
    for m in range(len(model.outputs)):
        if model.traits[GROUP, m] == g and tally[EXPOSURE, s, m] > 0:
            exposure, p = tally[EXPOSURE, s, m] * model.traits[GAIN, m], out.p[s, m]
            floor = dark_floor(model, typical, s, m) if tally[SHARE_DARK, s, m] else 0.0
            variance = _soft(p, light * softness) + light * floor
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
            out.residuals[DARK, s, m] += tally[SHARE_DARK, s, m]
    for m in range(len(model.outputs)):
        if model.traits[GROUP, m] == g and norm > 0:
            out.pull[s, m] -= out.mix[s, m] * along / norm
            out.mix[s, m] *= np.sqrt(max(intensity, 0.0) / norm)
    return total


@routine
def inform(model: Design, slopes: Real, linear: Linear, information: Real, score: Real) -> None:
    """Carry the weights of the cells over to θ, and then to the flaws that have slopes[flaws, states, effects]."""
    n, groups = len(score) - len(slopes), design.group_count(model)
    design.square(model, linear.scratch)
    design.weigh(linear.weight, linear.scratch)
    for s in range(len(model.inputs)):
        for g in range(groups):
            design.discount(model, s, g, linear.mix[s], 1.0, linear.scratch)
    design.spread(linear.scratch, information)
    clear(score)
    design.add_backward(model, linear.pull, linear.scratch, score)
    _weigh_slopes(model, slopes, linear)
    shape = len(slopes), linear.p.size
    multiply(
        view(linear.weighted, 0, shape, np.float64), False, view(slopes, 0, shape, np.float64), True, linear.among_flaws
    )
    for k in range(len(slopes)):
        clear(information[n + k])
        design.add_backward(model, linear.weighted[k], linear.scratch, information[n + k])
        copy(linear.among_flaws[k], information[n + k, n:])
        score[n + k] = dot(flat(linear.pull), flat(slopes[k]), linear.p.size)
    for a in range(len(score)):
        for b in range(a):
            information[b, a] = information[a, b]


@routine
def _weigh_slopes(model: Design, slopes: Real, linear: Linear) -> None:
    """linear.weighted = (diag(weight) − Σ_groups mix mixᵀ) slopes."""
    along, group = linear.by_group, model.traits[GROUP]
    for k in range(len(slopes)):
        for s in range(slopes.shape[1]):
            if not dot(slopes[k, s], slopes[k, s], slopes.shape[2]):  # as for the tilt of another state
                clear(linear.weighted[k, s])
                continue
            clear(along)
            for m in range(slopes.shape[2]):
                along[np.uint64(group[m])] += linear.mix[s, m] * slopes[k, s, m]
            for m in range(slopes.shape[2]):
                taken = linear.mix[s, m] * along[np.uint64(group[m])]
                linear.weighted[k, s, m] = linear.weight[s, m] * slopes[k, s, m] - taken


@routine
def probability_change(model: Design, slopes: Real, dz: Real, residuals: Real, out: Real) -> None:
    """out[states, effects] = how far a small change dz of θ and the flaws moves the counts, as a probability.

    An unknown intensity follows the change, so that its group's total stays as it is in the residuals.
    """
    (states, effects), size = out.shape, model.inputs.shape[1]
    clear(flat(out))
    for k in range(len(slopes)):
        add_multiple(dz[size * (size - 1) + k], flat(slopes[k]), flat(out))
    for s in range(states):
        for j in range(1, size):
            moved = dot(dz[(j - 1) * size :], model.inputs[s], size)
            for m in range(effects):
                out[s, m] += model.outputs[m, j] * moved
        for g in range(design.group_count(model)):
            gained = signal = 0.0
            for m in range(effects):
                if model.traits[GROUP, m] == g and _is_relative(residuals, s, m):
                    gained += residuals[SLOPE, s, m] * out[s, m]
                    signal += residuals[EXPECTED, s, m] - residuals[DARK, s, m]
            for m in range(effects if signal > _NOTHING else 0):
                if model.traits[GROUP, m] == g and _is_relative(residuals, s, m):
                    p = (residuals[EXPECTED, s, m] - residuals[DARK, s, m]) / residuals[SLOPE, s, m]
                    out[s, m] -= p * gained / signal


@routine
def _is_relative(residuals: Real, s: int, m: int) -> bool:
    absolute = residuals[BINOMIAL, s, m] + residuals[GAUSSIAN, s, m]
    return bool(residuals[SLOPE, s, m] > _NOTHING and absolute < residuals[CHANCES, s, m] / 2)


@routine
def follow_change(model: Design, slopes: Real, dz: Real, linear: Linear) -> None:
    """Make linear.residuals those of a z that is further on by dz."""
    probability_change(model, slopes, dz, linear.residuals, linear.p)
    for s in range(linear.p.shape[0]):
        for m in range(linear.p.shape[1]):
            linear.residuals[EXPECTED, s, m] += linear.residuals[SLOPE, s, m] * linear.p[s, m]
