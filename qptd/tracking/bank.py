"""How fast a block of coordinates moves, decided by a contest of small filters.

Each model is a Kalman filter for a position and a velocity, run on every coordinate of the block separately. They
differ only in how much they expect these to change: not at all, as a random walk, with a smoothly changing
velocity, or both. A few more models each suppose that there was a jump in one recent frame. A model's weight is its
predictive likelihood, with a small flow between models so that the contest never ends.

Nothing here has a unit of its own. Time is counted in typical frames, and variance against a typical frame's noise.
"""

from typing import NamedTuple

import numpy as np

from qptd.arrays import Real
from qptd.compiled import routine
from qptd.compiled.pool import take

# The gains of each model, for its walk and for its velocity: 1/gain is about the number of frames remembered.
_GAINS = np.array(
    [(0.0, 0.0)]
    + [(2.0**k, 0.0) for k in range(-14, 7)]
    + [(0.0, 2.0**k) for k in range(-13, 3)]
    + [(2.0**k, 2.0 ** (k - 3)) for k in range(-8, 5)]
)
_PACE = np.minimum(_GAINS.max(1), 1.0)
# Very fast models get little of the prior: a first violent step is taken for a jump.
_PRIOR = np.concatenate(
    [[0.4], 0.6 * (_slow := 1 / (1 + 8 * _GAINS[1:].max(1) + 8 * _GAINS[1:].max(1) ** 3)) / _slow.sum()]
)
_NAP = 4  # frames between the restarts of a model that keeps losing
_OLD = 30  # frames, after which a jump that is still in doubt is an ordinary model
STEADY = len(_GAINS)
MODELS = STEADY + 6  # the last are the jumps
DIFFUSE = 1.0  # the variance of a coordinate of which nothing is known
_SHARPEST = 1e-14  # the least variance. Beside a smaller one, an ordinary frame's information is lost in rounding.

# Flows of weight in a frame. A fast model is left sooner, in proportion to its gain.
_LEAVE, _LEAVE_FAST, _SIDESTEP = 2e-4, 0.004, 0.01
_USUAL_JUMP = 0.2  # the variance of a coordinate after a jump: about 20° about each axis
_SURE = 0.95  # the weight at which a jump is announced
_FREAK = 1e5  # a frame with this many times the information of the others does not set the unit
_ROUGH = 1.1  # real motion is not quite any model's, so their variances are published this much larger

# Bank.facts: a typical frame's information on a coordinate, frames seen, jumps seen lately, frames since the last.
INFORMATION, _FRAMES, _JUMPS, _QUIET, _JUMP_RATE = range(5)

# state[model, coordinate, ...]. The offset is from the estimate that the bank has agreed on.
_OFFSET, _VELOCITY, _OO, _OV, _VV = range(5)


class Bank(NamedTuple):
    state: Real  # [models, coordinates, 5]
    weight: Real  # [models]
    habit: Real  # the weights, averaged over a long time
    kind: Real  # which steady model a jump continues as
    age: Real  # frames since a jump
    facts: Real


@routine
def new_bank(pool: Real, coordinates: int) -> Bank:
    rows = take(pool, (4, MODELS), np.float64)
    state = take(pool, (MODELS, coordinates, 5), np.float64)
    return Bank(state, rows[0], rows[1], rows[2], rows[3], take(pool, (5,), np.float64))


def reset(bank: Bank, still: float, jump_rate: float) -> None:
    """Start with this weight on standing still, and this chance of a jump in a frame until some have been seen."""
    bank.state[..., _OO] = DIFFUSE
    bank.weight[:STEADY] = bank.habit[:STEADY] = np.concatenate([[still], (1 - still) * _PRIOR[1:] / _PRIOR[1:].sum()])
    bank.kind[:STEADY] = range(STEADY)
    bank.facts[_JUMP_RATE], bank.facts[_QUIET] = jump_rate, _OLD


def turn(bank: Bank, rotation: Real, ratio: Real) -> None:
    """Follow a small change of coordinates, which multiplies their variances by `ratio`."""
    bank.state[..., :_OO] = rotation @ bank.state[..., :_OO]
    bank.state[..., _OO:] *= ratio[:, None]


@routine
def _best(bank: Bank) -> int:
    best = 0
    for k in range(MODELS):
        if bank.weight[k] > bank.weight[best]:
            best = k
    return best


@routine
def _adopt(bank: Bank, k: int, donor: int) -> None:
    """Restart model k from where another one is."""
    gain = _GAINS[int(bank.kind[k]), 1]
    least = gain**3 / bank.facts[INFORMATION] if _GAINS[int(bank.kind[donor]), 1] == 0 else 0.0
    for i in range(bank.state.shape[1]):
        for part in range(5):
            bank.state[k, i, part] = bank.state[donor, i, part] if gain > 0 or part in (_OFFSET, _OO) else 0.0
        bank.state[k, i, _VV] += least


@routine
def _exchange(bank: Bank, frames: float, inflow: Real) -> None:
    """Let weight flow between the models. One that has lost sleeps, and then restarts from the best."""
    best, leaving = _best(bank), 0.0
    for k in range(MODELS):
        inflow[k] = 0.0
    for k in range(MODELS):
        kind = int(bank.kind[k])
        away, aside = frames * (_LEAVE + _LEAVE_FAST * _PACE[kind]), frames * _SIDESTEP * _PACE[kind]
        if k >= STEADY and bank.age[k] < _OLD:
            continue
        share = bank.weight[k] / (1 + away + 2 * aside)
        bank.weight[k], leaving = share, leaving + share * away
        inflow[max(kind - 1, 0)] += share * aside
        inflow[min(kind + 1, STEADY - 1)] += share * aside
    for k in range(STEADY):
        inflow[k] += leaving * (0.6 * _PRIOR[k] + 0.4 * bank.habit[k])
        if inflow[k] <= bank.weight[k] or k == best:
            bank.weight[k] += inflow[k]
        elif frames >= _NAP or int(bank.facts[_QUIET] + k) % _NAP == 0:
            _adopt(bank, k, best)
            bank.weight[k] = inflow[k] * (1 if frames >= _NAP else _NAP)
        else:
            bank.weight[k] = 0.0

    # A jump within a frame shows in two, so one that has just happened makes another likely.
    weakest, chance = STEADY, frames * bank.facts[_JUMP_RATE] * (1 + 3 * bank.facts[_JUMPS])
    chance += 0.3 * (bank.facts[_QUIET] == 0)
    bank.facts[_QUIET] += 1
    for k in range(STEADY, MODELS):
        weakest = k if bank.weight[k] < bank.weight[weakest] else weakest
        chance += 0.3 * bank.weight[k] * (bank.age[k] == 0)
        bank.age[k] += 1
    bank.kind[weakest], bank.age[weakest], bank.weight[weakest] = bank.kind[best], 0, min(chance, 0.5)
    _adopt(bank, weakest, best)
    for i in range(bank.state.shape[1]):
        bank.state[weakest, i, _OO] += min(_USUAL_JUMP, 100 / bank.facts[INFORMATION])


@routine
def _moved(bank: Bank, k: int, i: int, frames: float) -> tuple[float, float, float, float]:
    """One filter's offset and covariance some frames later."""
    kind, cell = int(bank.kind[k]), bank.state[k, i]
    walk, bend = _GAINS[kind, 0] ** 2 / bank.facts[INFORMATION], _GAINS[kind, 1] ** 4 / bank.facts[INFORMATION]
    vv, ov = cell[_VV] + bend * frames, cell[_OV] + frames * (cell[_VV] + bend * frames / 2)
    oo = cell[_OO] + frames * (2 * cell[_OV] + frames * (cell[_VV] + bend * frames / 3)) + walk * frames
    if oo > DIFFUSE:  # it has lost track, and stops extrapolating
        return cell[_OFFSET] + cell[_VELOCITY] * frames * (DIFFUSE / oo) ** 2, DIFFUSE, 0.0, min(vv, DIFFUSE)
    return cell[_OFFSET] + cell[_VELOCITY] * frames, oo, ov, vv


@routine
def predict(bank: Bank, frames: float, scratch: Real) -> None:
    if not (bank.facts[INFORMATION] > 0 and frames > 0):
        return
    _exchange(bank, frames, scratch)
    for k in range(MODELS):
        for i in range(bank.state.shape[1] if bank.weight[k] > 0 else 0):
            cell = bank.state[k, i]
            cell[_OFFSET], cell[_OO], cell[_OV], cell[_VV] = _moved(bank, k, i, frames)


@routine
def agree(bank: Bank, frames: float, least: float, offset: Real, variance: Real, velocity: Real) -> None:
    """The mixture of the models of more than `least` weight, some frames ahead. Their disagreement is its lag."""
    total = 0.0
    for i in range(len(offset)):
        offset[i] = variance[i] = velocity[i] = 0.0
    for k in range(MODELS):
        weight = bank.weight[k]
        if weight > least:
            total += weight
            for i in range(len(offset)):
                mean, spread = bank.state[k, i, _OFFSET], bank.state[k, i, _OO]
                if frames > 0 and bank.facts[INFORMATION] > 0:
                    mean, spread, _, _ = _moved(bank, k, i, frames)
                    spread *= _ROUGH if bank.kind[k] else 1.0
                offset[i] += weight * mean
                variance[i] += weight * (spread + mean * mean)
                velocity[i] += weight * bank.state[k, i, _VELOCITY]
    for i in range(len(offset)):
        offset[i], velocity[i] = offset[i] / total, velocity[i] / total
        variance[i] = min(max(variance[i] / total - offset[i] ** 2, 1e-12 * offset[i] ** 2, _SHARPEST), DIFFUSE)


@routine
def shift(bank: Bank, move: Real) -> None:
    """The agreed estimate has moved."""
    for k in range(MODELS):
        for i in range(len(move) if bank.weight[k] > 0 else 0):
            bank.state[k, i, _OFFSET] -= move[i]


@routine
def stretch(bank: Bank, factor: float) -> None:
    """A typical frame has become longer by this factor."""
    for k in range(MODELS):
        for i in range(bank.state.shape[1]):
            bank.state[k, i, _VELOCITY] *= factor
            bank.state[k, i, _OV] *= factor
            bank.state[k, i, _VV] *= factor * factor


@routine
def update(bank: Bank, information: Real, score: Real, trust: float, evidence: Real) -> int:
    """Give each coordinate a measurement score/information. `trust` tempers the evidence.

    Returns how many frames ago a jump happened, if one has just become certain, or else −1.
    """
    size, mean = len(score), 0.0
    for i in range(size):
        mean += information[i] / size
    if not mean > 0:
        return -1
    _widen_jump(bank, information, score)
    highest = -np.inf
    for k in range(MODELS):
        if bank.weight[k] == 0:
            continue
        fit, widths = 0.0, 1.0
        for i in range(size):
            cell = bank.state[k, i]
            width, error = 1 + information[i] * cell[_OO], score[i] - information[i] * cell[_OFFSET]
            gain = error / width
            fit += cell[_OFFSET] * (score[i] + error) + gain * error * cell[_OO]
            widths *= width
            if widths > 1e200:
                fit, widths = fit - np.log(widths), 1.0
            cell[_OFFSET] += gain * cell[_OO]
            cell[_VELOCITY] += gain * cell[_OV]
            cell[_VV] = max(cell[_VV] - information[i] * cell[_OV] ** 2 / width, 0.0)
            cell[_OO], cell[_OV] = cell[_OO] / width, cell[_OV] / width
        evidence[k] = trust * (fit - np.log(widths)) / 2
        highest = max(highest, evidence[k])
    total = 0.0
    for k in range(MODELS):
        if bank.weight[k] > 0:
            bank.weight[k] *= np.exp(max(evidence[k] - highest, -200.0))
            total += bank.weight[k]
    for k in range(MODELS):
        bank.weight[k] = bank.weight[k] / total if bank.weight[k] > 1e-90 * total else 0.0

    bank.facts[_FRAMES] += 1
    typical = bank.facts[INFORMATION]
    if bank.facts[_FRAMES] == 1 or (bank.facts[_FRAMES] < 10 and typical > _FREAK * mean):
        bank.facts[INFORMATION] = mean
    else:
        bank.facts[INFORMATION] += (min(mean, _FREAK * typical) - typical) / min(bank.facts[_FRAMES], 300)
    bank.facts[_JUMPS] *= 1 - 1e-4
    if bank.facts[_FRAMES] == 1:
        for k in range(1, STEADY):
            _adopt(bank, k, 0)
    return _settle(bank)


@routine
def _widen_jump(bank: Bank, information: Real, score: Real) -> None:
    """Let this frame's jump be as large as a plainly significant surprise."""
    best, surprise, total = _best(bank), 0.0, 0.0
    for i in range(len(score)):
        if information[i] > 0:
            surprise += (score[i] - information[i] * bank.state[best, i, _OFFSET]) ** 2 / information[i]
            total += information[i]
    for k in range(STEADY, MODELS):
        if bank.age[k] == 0 and surprise > 100 * len(score):
            for i in range(len(score)):
                bank.state[k, i, _OO] = max(bank.state[k, i, _OO], min(surprise / total, DIFFUSE))


@routine
def _settle(bank: Bank) -> int:
    """Once a jump is beyond doubt, all models go on from it, with the weights that they usually have."""
    jumped, best = 0.0, _best(bank)
    for k in range(STEADY, MODELS):
        jumped += bank.weight[k]
    if jumped < _SURE or bank.facts[_QUIET] < 8:
        for k in range(STEADY):
            bank.habit[k] += (bank.weight[k] + 1e-30 - (1 - jumped) * bank.habit[k]) / min(bank.facts[_FRAMES] + 1, 200)
        return -1
    age = int(bank.age[best])
    for i in range(bank.state.shape[1] if age >= 3 else 0):  # those frames were read against the wrong rotation
        bank.state[best, i, _OO] *= 2
    fresh = bank.facts[_QUIET] - age > 2
    for k in range(MODELS):
        bank.weight[k] = bank.habit[k] if k < STEADY else 0.0
        if k < STEADY:
            _adopt(bank, k, best)
    bank.facts[_JUMPS] += fresh
    bank.facts[_QUIET] = age
    return age if fresh else -1


@routine
def unrest(bank: Bank) -> float:
    """The mean gain: the share of its worth that a frame loses with each frame of age."""
    total = 0.0
    for k in range(MODELS):
        kind = int(bank.kind[k])
        total += bank.weight[k] * (_GAINS[kind, 0] + _GAINS[kind, 1])
    return total


@routine
def quiet_for(bank: Bank, frames: float) -> bool:
    """Whether so many frames have passed without a jump."""
    return bool(bank.facts[_JUMPS] == 0 or bank.facts[_QUIET] >= frames - 1)


@routine
def velocity_variance(bank: Bank, i: int, mean: float) -> float:
    total = 0.0
    for k in range(MODELS):
        total += bank.weight[k] * (bank.state[k, i, _VV] + (bank.state[k, i, _VELOCITY] - mean) ** 2)
    return total
