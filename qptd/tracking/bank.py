"""How fast a block of coordinates moves: an interacting multiple model filter, in its simplest form.

Each model is a Kalman filter for a position x and a velocity v, run on every coordinate of the block separately.
Over τ frames,

    F = [[1, τ], [0, 1]],      Q = q_position [[τ, 0], [0, 0]] + q_velocity [[τ³/3, τ²/2], [τ²/2, τ]].

The models differ only in q_position = g²/J and q_velocity = g⁴/J, with g a gain and J a typical frame's information.
For a rotation, the *axial* models have that gain only on the first coordinate, which is kept along the turn.
A few more each suppose that there was a jump in one recent frame. A model's weight w follows its predictive
likelihood, with a small flow between the models so that none is ruled out for good.
"""

from typing import NamedTuple

import numpy as np

from qptd.arrays import Real
from qptd.compiled import routine
from qptd.compiled.linear_algebra import clear
from qptd.compiled.pool import take
from qptd.tracking import tuning

# [models, 2]: the gains for position and for velocity. The first model stands still.
_ALIKE = [
    (0.0, 0.0),
    *((g, 0.0) for g in tuning.WALK_GAINS),
    *((0.0, g) for g in tuning.VELOCITY_GAINS),
    *tuning.BOTH_GAINS,
]
GAINS = np.array([*_ALIKE, *((0.0, g) for g in tuning.AXIAL_GAINS)])
AXIAL = len(_ALIKE)  # the first of those models
STEADY = len(GAINS)
MODELS = STEADY + tuning.JUMP_MODELS  # the last are the jumps
# An axial model and the plain one with its gains are each other's twins. Any other model is its own.
_TWINS = np.arange(STEADY)
_TWINS[AXIAL:] = [_ALIKE.index((0.0, g)) for g in tuning.AXIAL_GAINS]
_TWINS[_TWINS[AXIAL:]] = range(AXIAL, STEADY)
_NOISES = GAINS[:, [0, 1, 1]] ** [2, 4, 4]  # g², g⁴ and g⁴: J times the three of `_process_noise`
_NOISES[AXIAL:, 2] *= tuning.ACROSS**4
DIFFUSE = 1.0  # the variance of a coordinate of which nothing is known: no parameter of a channel is much above 1
NO_JUMP = -1  # in place of a jump's age
_SHARPEST = 1e-14  # the least variance. Beside a smaller one, an ordinary frame's information is lost in rounding.

# Bank.filters[model, coordinate]. x is counted from the belief's own estimate.
X, V, P_XX, P_XV, P_VV = range(5)

# Bank.facts
INFORMATION = 0  # J
FRAMES = 1  # those taken in
JUMP_RATE = 2  # the prior chance in a frame
RECENT_JUMPS = 3
SINCE_JUMP = 4  # frames


class Bank(NamedTuple):
    filters: Real  # [models, coordinates, 5]
    w: Real  # [models]
    prior: Real  # of the steady models. One without any is switched off.
    motion: Real  # each model's row of GAINS. A jump goes on as a steady model.
    age: Real  # frames since each jump model's jump
    facts: Real


@routine
def new_bank(pool: Real, coordinates: int) -> Bank:
    rows = take(pool, (4, MODELS), np.float64)
    filters = take(pool, (MODELS, coordinates, 5), np.float64)
    return Bank(filters, rows[0], rows[1], rows[2], rows[3], take(pool, (5,), np.float64))


def reset(bank: Bank, jump_rate: float, *, axial: bool = False) -> None:
    """Make a bank of zeros one that knows nothing."""
    g = GAINS[1:].max(1)
    moving = 1 / (1 + tuning.SLOW_PREFERENCE * (g + g**3))
    moving[AXIAL - 1 :] *= axial
    bank.w[:STEADY] = bank.prior[:STEADY] = [tuning.STILL_PRIOR, *(1 - tuning.STILL_PRIOR) * moving / moving.sum()]
    bank.filters[..., P_XX] = DIFFUSE
    bank.motion[:STEADY] = range(STEADY)
    bank.facts[JUMP_RATE], bank.facts[SINCE_JUMP] = jump_rate, tuning.RECENT


def change_axes(bank: Bank, rotation: Real, ratio: Real) -> None:
    """Follow a small change of coordinates, which multiplies their variances by `ratio`."""
    bank.filters[..., :P_XX] = rotation @ bank.filters[..., :P_XX]
    bank.filters[..., P_XX:] *= ratio[:, None]


@routine
def predict(bank: Bank, frames: float, inflow: Real) -> None:
    """Move on by so many frames. inflow[models] is working memory."""
    if not (bank.facts[INFORMATION] > 0 and frames > 0):
        return
    _mix_models(bank, frames, inflow)
    _suppose_jump(bank, frames)
    for k in range(MODELS):
        q_position, q_first, q_other = _process_noise(bank, k)
        for i in range(bank.filters.shape[1] if bank.w[k] > 0 else 0):
            f = bank.filters[k, i]
            f[X], f[P_XX], f[P_XV], f[P_VV] = _predicted(
                (f[X], f[V], f[P_XX], f[P_XV], f[P_VV]), q_position, q_other if i else q_first, frames
            )


@routine
def _process_noise(bank: Bank, k: int) -> tuple[float, float, float]:
    """q_position, and q_velocity for the first coordinate and for the others."""
    motion, unit = np.uint64(bank.motion[k]), 1 / bank.facts[INFORMATION]
    return unit * _NOISES[motion, 0], unit * _NOISES[motion, 1], unit * _NOISES[motion, 2]


@routine
def _predicted(
    f: tuple[float, float, float, float, float], q_position: float, q_velocity: float, tau: float
) -> tuple[float, float, float, float]:
    """x ← F x and P ← F P Fᵀ + Q, for one filter."""
    p_xx = f[P_XX] + tau * (2 * f[P_XV] + tau * (f[P_VV] + q_velocity * tau / 3)) + q_position * tau
    p_xv = f[P_XV] + tau * (f[P_VV] + q_velocity * tau / 2)
    p_vv = f[P_VV] + q_velocity * tau
    if p_xx > DIFFUSE:  # it has lost track, and stops extrapolating
        return f[X], DIFFUSE, 0.0, min(p_vv, DIFFUSE)
    return f[X] + f[V] * tau, p_xx, p_xv, p_vv


@routine
def _mix_models(bank: Bank, frames: float, inflow: Real) -> None:
    """Markov transition of the weights. A model that receives more weight than it has restarts from the best."""
    best, switching = _best(bank), 0.0
    clear(inflow)
    for k in range(MODELS):
        if k >= STEADY and bank.age[k] < tuning.RECENT:  # its jump is still in doubt
            continue
        motion = int(bank.motion[k])
        switch = frames * tuning.SWITCH
        sidestep = frames * tuning.SIDESTEP * min(GAINS[motion, 0] + GAINS[motion, 1], 1.0)
        crossing = sidestep * (_TWINS[motion] != motion and bank.prior[_TWINS[motion]] > 0)
        bank.w[k] /= 1 + switch + 2 * sidestep + crossing
        inflow[_TWINS[motion]] += bank.w[k] * crossing
        switching += bank.w[k] * switch
        inflow[max(motion - 1, 0)] += bank.w[k] * sidestep
        inflow[min(motion + 1, STEADY - 1)] += bank.w[k] * sidestep
    for k in range(STEADY):
        arriving = inflow[k] + switching * bank.prior[k] if bank.prior[k] > 0 else 0.0
        if arriving > bank.w[k] and k != best:
            _restart(bank, k, best)
            bank.w[k] = 0.0
        bank.w[k] += arriving


@routine
def _suppose_jump(bank: Bank, frames: float) -> None:
    """The weakest jump model makes way for one that supposes a jump now."""
    best, weakest, just_jumped = _best(bank), STEADY, 1.0 if bank.facts[SINCE_JUMP] == 0 else 0.0
    bank.facts[SINCE_JUMP] += 1
    for k in range(STEADY, MODELS):
        weakest = k if bank.w[k] < bank.w[weakest] else weakest
        just_jumped += bank.w[k] if bank.age[k] == 0 else 0.0
        bank.age[k] += 1
    rate = bank.facts[JUMP_RATE] * (1 + tuning.JUMP_LEARNING * bank.facts[RECENT_JUMPS])
    bank.w[weakest] = min(frames * rate + tuning.AFTERSHOCK * just_jumped, 0.5)  # at most even odds
    bank.motion[weakest], bank.age[weakest] = bank.motion[best], 0
    _restart(bank, weakest, best)
    for i in range(bank.filters.shape[1]):
        bank.filters[weakest, i, P_XX] += min(tuning.JUMP_VARIANCE, tuning.JUMP_SIGMAS**2 / bank.facts[INFORMATION])


@routine
def widen_jump(bank: Bank) -> None:
    """Let this frame's jump be of any size."""
    for k in range(STEADY, MODELS):
        for i in range(bank.filters.shape[1] if bank.age[k] == 0 else 0):
            bank.filters[k, i, P_XX] = DIFFUSE


@routine
def _best(bank: Bank) -> int:
    best = 0
    for k in range(MODELS):
        if bank.w[k] > bank.w[best]:
            best = k
    return best


@routine
def _restart(bank: Bank, k: int, donor: int) -> None:
    """Start model k from where another one is."""
    g, donor_g = GAINS[int(bank.motion[k]), 1], GAINS[int(bank.motion[donor]), 1]
    for i in range(bank.filters.shape[1]):
        f, given = bank.filters[k, i], bank.filters[donor, i]
        f[X], f[P_XX] = given[X], given[P_XX]
        f[V], f[P_XV], f[P_VV] = (given[V], given[P_XV], given[P_VV]) if g > 0 else (0.0, 0.0, 0.0)
        if donor_g == 0:  # which knows no velocity, so its variance is about that of the steady state
            f[P_VV] = g**3 / bank.facts[INFORMATION]


@routine
def update(bank: Bank, information: Real, score: Real, log_likelihood: Real) -> int:
    """Give each coordinate the measurement z = score/information, of variance R = 1/information.

    Returns how many frames ago a jump happened, if one has just become sure, or else NO_JUMP. log_likelihood[models]
    is working memory.
    """
    mean = 0.0
    for value in information:
        mean += value / len(information)
    if not mean > 0:
        return NO_JUMP
    highest, total = -np.inf, 0.0
    for k in range(MODELS):
        if bank.w[k] > 0:
            log_likelihood[k] = _update_model(bank.filters[k], information, score)
            highest = max(highest, log_likelihood[k])
    for k in range(MODELS):
        if bank.w[k] > 0:
            bank.w[k] *= np.exp(max(log_likelihood[k] - highest, -200.0))
            total += bank.w[k]
    for k in range(MODELS):
        bank.w[k] = bank.w[k] / total if bank.w[k] > 1e-90 * total else 0.0  # these two limits prevent underflow
    _follow_information(bank, mean)
    return _settle_jump(bank)


@routine
def _update_model(filters: Real, information: Real, score: Real) -> float:
    """The Kalman update of filters[coordinates, 5], in a form that holds for R = ∞ too.

    Returns log N(z; x, S), less the part that is the same for all models.
    """
    fit, determinant = 0.0, 1.0
    for i in range(len(score)):
        f = filters[i]
        s_over_r = 1 + information[i] * f[P_XX]  # S = P_xx + R
        y_over_r = score[i] - information[i] * f[X]  # y = z − x
        y_over_s = y_over_r / s_over_r
        fit += f[X] * (score[i] + y_over_r) + y_over_s * y_over_r * f[P_XX]  # z²/R − y²/S
        determinant *= s_over_r
        if determinant > 1e200:  # one logarithm serves many coordinates, until this would overflow
            fit, determinant = fit - np.log(determinant), 1.0
        # K = (P_xx, P_xv)/S,  x ← x + K y,  P ← P − K S Kᵀ
        f[X] += f[P_XX] * y_over_s
        f[V] += f[P_XV] * y_over_s
        f[P_VV] = max(f[P_VV] - information[i] * f[P_XV] ** 2 / s_over_r, 0.0)
        f[P_XX], f[P_XV] = f[P_XX] / s_over_r, f[P_XV] / s_over_r
    return (fit - np.log(determinant)) / 2


@routine
def _follow_information(bank: Bank, information: float) -> None:
    bank.facts[FRAMES] += 1
    frames, typical = bank.facts[FRAMES], bank.facts[INFORMATION]
    if frames == 1 or (frames < tuning.RECENT and typical > tuning.FREAK * information):
        bank.facts[INFORMATION] = information
    else:
        bank.facts[INFORMATION] += (min(information, tuning.FREAK * typical) - typical) / min(frames, tuning.HORIZON)
    for k in range(STEADY if frames == 1 else 0):  # only now is there a unit for the velocities' variances
        _restart(bank, k, _best(bank))


@routine
def _settle_jump(bank: Bank) -> int:
    """Once a jump is sure, all models go on from it, with their prior weights. Returns its age, if it is a new one."""
    jumped, best = 0.0, _best(bank)
    bank.facts[RECENT_JUMPS] *= 1 - tuning.SWITCH
    for k in range(STEADY, MODELS):
        jumped += bank.w[k]
    if jumped < tuning.SURE:
        return NO_JUMP
    for k in range(MODELS):
        bank.w[k] = bank.prior[k]
        if k < STEADY:
            _restart(bank, k, best)
    age = int(bank.age[best])
    # On a bright link, a jump that takes long to be sure of is far below one frame's noise, and is no event.
    is_faint = tuning.JUMP_SIGMAS**2 / bank.facts[INFORMATION] > tuning.JUMP_VARIANCE
    is_new = bank.facts[SINCE_JUMP] - age >= tuning.SETTLING and (is_faint or age < tuning.RECENT)
    bank.facts[RECENT_JUMPS] += is_new
    bank.facts[SINCE_JUMP] = age
    return age if is_new else NO_JUMP


@routine
def mixture(bank: Bank, frames: float, least: float, x: Real, variance: Real, v: Real) -> None:
    """The moments of the models of more than `least` weight, some frames ahead:

    x = Σ w x_k,      variance = Σ w (P_k + (x_k − x)²).
    """
    total, is_ahead = 0.0, frames > 0 and bank.facts[INFORMATION] > 0
    for i in range(len(x)):
        x[i] = variance[i] = v[i] = 0.0
    for k in range(MODELS):
        w = bank.w[k]
        if w > least:
            total += w
            q_position, q_first, q_other = _process_noise(bank, k) if is_ahead else (0.0, 0.0, 0.0)
            for i in range(len(x)):
                f = bank.filters[k, i]
                x_k, p_k = f[X], f[P_XX]
                if is_ahead:
                    x_k, p_k, _, _ = _predicted(
                        (f[X], f[V], f[P_XX], f[P_XV], f[P_VV]), q_position, q_other if i else q_first, frames
                    )
                    p_k *= tuning.ROUGH if bank.motion[k] else 1.0
                x[i] += w * x_k
                variance[i] += w * (p_k + x_k * x_k)
                v[i] += w * f[V]
    for i in range(len(x)):
        x[i], v[i] = x[i] / total, v[i] / total
        rounding = max(1e-12 * x[i] ** 2, _SHARPEST)
        variance[i] = min(max(variance[i] / total - x[i] ** 2, rounding), DIFFUSE)


@routine
def velocity_variance(bank: Bank, i: int, mean: float) -> float:
    total = 0.0
    for k in range(MODELS):
        total += bank.w[k] * (bank.filters[k, i, P_VV] + (bank.filters[k, i, V] - mean) ** 2)
    return total


@routine
def is_off_axis(bank: Bank) -> bool:
    """Whether there is a clear velocity that is not along the first coordinate."""
    along = across = variance = 0.0
    for i in range(bank.filters.shape[1]):
        v = 0.0
        for k in range(MODELS):
            v += bank.w[k] * bank.filters[k, i, V]
        along += v * v * (i == 0)
        across += v * v * (i > 0)
        variance += velocity_variance(bank, i, v)
    return along + across > variance and across > tuning.STALE_HEADING**2 * along


@routine
def shift(bank: Bank, factor: float, change: Real) -> None:
    """x ← x + factor × change, in every model."""
    for k in range(MODELS):
        for i in range(len(change) if bank.w[k] > 0 else 0):
            bank.filters[k, i, X] += factor * change[i]


@routine
def stretch(bank: Bank, factor: float) -> None:
    """A typical frame, which is the unit of time, has become longer by this factor."""
    for k in range(MODELS):
        for i in range(bank.filters.shape[1]):
            bank.filters[k, i, V] *= factor
            bank.filters[k, i, P_XV] *= factor
            bank.filters[k, i, P_VV] *= factor * factor


@routine
def worth(bank: Bank, age: float) -> float:
    """What a frame of this age still counts for: 1/(1 + age × the mean gain), or nothing from before a jump."""
    if bank.facts[RECENT_JUMPS] > 0 and bank.facts[SINCE_JUMP] < age - 1:
        return 0.0
    gain = 0.0
    for k in range(MODELS):
        motion = int(bank.motion[k])
        gain += bank.w[k] * (GAINS[motion, 0] + GAINS[motion, 1])
    return 1 / (1 + age * gain)
