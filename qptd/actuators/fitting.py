"""The first fit of an actuator: least squares on the contrasts of a survey, from many starts.

The channel need not stand still meanwhile. Its path is exp(w(t)) R₀, with w linear between a few knots. The model of a
contrast is just v E_ij: what flawed optics add to that is left to the lock filter, which goes on from this fit.
"""

from collections.abc import Callable, Iterator
from itertools import count, islice
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from qptd.actuators import tuning
from qptd.actuators.device import Device
from qptd.actuators.kinematics import AFTER, BEFORE, Chain, ChainArrays, jacobian_of_turn, new_pose, place, turn_rows
from qptd.arrays import Real
from qptd.compiled import direct, kernel
from qptd.compiled.linear_algebra import assign
from qptd.locking.geometry import AXES, product, rotate


class Observed(NamedTuple):
    """Of each sample."""

    times: Real
    angles: Real
    applied: Real  # [samples, 2, 3, 3], for a side that has no actuator
    counts: Real  # [samples, analyser, basis sent, agreeing or not]


class Fitted(NamedTuple):
    z: Real  # the parameters, then w at each knot, and last v
    origin: Real  # R₀
    cost: float  # χ², with the priors
    unexplained: float  # the variance of the residuals beyond counting noise, over that of the fitted contrasts
    information: Real  # JᵀJ, with the priors


def fit_actuator(device: Device, observed: Observed, rng: np.random.Generator, known: list[Real]) -> Fitted:
    """The best fit that is found. `known` are parameters from before, which make good starts."""
    stiff = _Problem(device, observed, 2)  # the more freedom the channel has, the more false minima there are
    supple = _Problem(device, observed, 2 + len(observed.times) // tuning.SAMPLES_PER_KNOT)
    found: list[Fitted] = []  # the best first
    for parameters in islice(_starts(device, rng, known, lambda: found[0].z[: device.size]), tuning.STARTS):
        z = np.concatenate([parameters, np.zeros(6), [tuning.FIRST_VISIBILITY]])
        found.append(stiff.minimise(z, stiff.likely_origin(z, rng), tuning.FIRST_STEPS))
        found.sort(key=lambda each: each.cost)
        if found[0].unexplained < tuning.UNEXPLAINED / 2:  # well within what is accepted, so no false minimum
            break
    best = min(
        (
            supple.minimise(supple.refined(_folded(device, each.z)), each.origin, tuning.LAST_STEPS)
            for each in found[: tuning.FINALISTS]
        ),
        key=lambda each: each.cost,
    )
    # Two bases fit a mirror image just as well. Then the prior chooses the one that is nearer to the data sheet.
    image = supple.minimise(*supple.mirrored(best), tuning.LAST_STEPS)
    return image if image.cost < best.cost else best


def _folded(device: Device, z: Real) -> Real:
    """A plate acts the same with a wave less of retardance. One that does nothing must not pass for a full wave."""
    z, retardances = z.copy(), device.gains(z[: device.size]) * device.chain.reach
    for stage in np.flatnonzero(device.is_plate & (retardances > device.chain.reach + tuning.EXTRA_WAVE)):
        z[device.of_stage[stage]] *= 1 - 2 * np.pi / retardances[stage]
    return z


def _starts(device: Device, rng: np.random.Generator, known: list[Real], best: Callable[[], Real]) -> Iterator[Real]:
    """Parameters to start from. A false minimum often has only one stage wrong, so the `best` so far is varied."""
    sheet = device.nominal.copy()
    for _, vector in device.vectors:
        if not sheet[vector].any():
            sheet[vector] = Rotation.random(random_state=rng).apply([0, 0, 1])

    def turned(parameters: Real, rotations: Real) -> Real:
        """Each stage by its own."""
        result = parameters.copy()
        for stage, vector in device.vectors:
            result[vector] = rotations[stage] @ parameters[vector]
        return result

    yield from (*known, sheet)
    for number in count():
        anyhow = Rotation.random(device.stages + 2, random_state=rng).as_matrix()
        yield turned(sheet, anyhow[device.chain.side] if number % 2 else anyhow)  # one pigtail, or fibre between all
        varied, own = best().copy(), device.of_stage[number % device.stages]
        varied[own] = turned(sheet, anyhow[::-1])[own]
        yield varied
        unplugged = (known[0] if known else sheet).copy()
        unplugged[own] = 0.0
        if number < device.stages:
            yield unplugged


class _Problem:
    def __init__(self, device: Device, observed: Observed, knots: int) -> None:
        self._device, self._observed, times, n = device, observed, observed.times, device.size
        at = np.quantile(times, np.linspace(0, 1, knots)) + 1e-9 * np.arange(knots)
        self._hats = np.array([np.interp(times, at, unit) for unit in np.eye(knots)]).T.copy()
        self._along = (at - at[0]) / (at[-1] - at[0])

        counts = observed.counts.sum(-1)
        self._contrasts = (observed.counts[..., 0] - observed.counts[..., 1]) / counts.clip(1e-9)
        noise = tuning.TYPICAL_NOISE / counts.clip(1e-9)
        self._weights = (counts > 1e-6) / np.sqrt(noise + tuning.FLAW_FLOOR**2)
        self._noise = float((self._weights**2 * noise).sum())  # what it alone would add to χ²

        # The prior: each parameter is near its nominal value, and the path has no sharp bends.
        spreads = np.full(n, tuning.BEND_SPREAD)
        for _, vector in device.vectors:
            spreads[vector] = tuning.AXIS_SPREAD
        bends = np.diff(np.eye(knots), 2, axis=0) / tuning.PATH_SPREAD
        self._prior = np.diag(np.concatenate([spreads**-2, np.full(3 * knots + 1, tuning.FLAT_PRIOR)]))
        self._prior[n:-1, n:-1] += np.kron(bends.T @ bends, np.eye(3))
        self._mean = np.concatenate([device.nominal, np.zeros(3 * knots), [1.0]])

    def likely_origin(self, z: Real, rng: np.random.Generator) -> Real:
        """The best of a few rotations, for a channel that stands still."""
        rotations = Rotation.random(tuning.ORIGINS, random_state=rng).as_matrix()
        return min(rotations, key=lambda origin: self._evaluate(z, origin).cost)

    def refined(self, z: Real) -> Real:
        """From two knots to this problem's."""
        start, end = z[-7:-4], z[-4:-1]
        return np.concatenate([z[:-7], (start + self._along[:, None] * (end - start)).ravel(), z[-1:]])

    def mirrored(self, fitted: Fitted) -> tuple[Real, Real]:
        """Reversing Y reverses the X and Z of every turn."""
        z, signs = fitted.z.copy(), np.array([-1.0, 1, -1])
        for _, vector in self._device.vectors:
            z[vector] *= signs
        z[self._device.size : -1] *= np.tile(signs, len(self._along))
        return z, fitted.origin * np.outer(signs, signs)

    def minimise(self, z: Real, origin: Real, steps: int) -> Fitted:
        """Levenberg-Marquardt."""
        (best, gradient), damping = self._linearise(z, origin), tuning.FIRST_DAMPING
        for _ in range(steps):
            size = best.information.trace() / len(z)
            step = np.linalg.solve(best.information + damping * size * np.eye(len(z)), gradient)
            trial, slope = self._linearise(best.z - step, origin)
            if not trial.cost < best.cost:
                damping *= tuning.DAMPING_UP
                continue
            gained, best, gradient, damping = best.cost - trial.cost, trial, slope, damping / tuning.DAMPING_DOWN
            if gained < tuning.CONVERGED * best.cost and damping < tuning.CONVERGED:
                break
        return best

    def _evaluate(self, z: Real, origin: Real) -> Fitted:
        return self._linearise(z, origin)[0]

    def _linearise(self, z: Real, origin: Real) -> tuple[Fitted, Real]:
        """Also half the gradient of the cost."""
        observed, path = self._observed, self._hats @ z[self._device.size : -1].reshape(-1, 3)
        J = _slopes(
            self._device.chain[:], z, origin, path, self._hats, observed.angles, observed.applied, self._weights,
            self._device.before,
        )  # fmt: skip
        fitted, pull = z[-1] * J[:, -1], self._prior @ (z - self._mean)
        residuals = fitted - (self._weights * self._contrasts).ravel()
        squares, freedom = residuals @ residuals, max(1 - len(z) / np.count_nonzero(self._weights), 0.1)
        unexplained = (squares / freedom - self._noise) / (fitted @ fitted + 1e-300) if z[-1] > 0 else np.inf
        result = Fitted(z, origin, float(squares + pull @ (z - self._mean)), unexplained, J.T @ J + self._prior)
        return result, J.T @ residuals + pull


@direct
@kernel
def _slopes(
    arrays: ChainArrays, z: Real, origin: Real, path: Real, hats: Real, angles: Real, applied: Real, weights: Real,
    before: int,
) -> Real:  # fmt: skip
    """[samples × contrasts, z]: the slopes of the weighted v E_ij. The last column is then the weighted E_ij."""
    chain, (samples, bases, _) = Chain(*arrays), weights.shape
    J, pose, n = np.zeros((samples * bases * bases, len(z))), new_pose(chain, applied[0]), chain.first[-1]
    turns = np.empty((len(z) - 1, 3))  # what each unknown does to E
    R, AR, E, carried = np.empty((3, 3)), np.empty((3, 3)), np.empty((3, 3)), np.empty((3, 3))
    for m in range(samples):
        for side in range(2):
            assign(applied[m, side], pose.applied[side])
        place(chain, z, angles[m], pose)
        assign(origin, R)
        rotate(path[m, 0], path[m, 1], path[m, 2], R)
        product(pose.applied[AFTER], R, AR)
        product(AR, pose.applied[BEFORE], E)
        assign(pose.slopes, turns[:n])
        turn_rows(AR, turns[:before])
        jacobian_of_turn(path[m], R)
        product(pose.applied[AFTER], R, carried)
        for p in range(len(turns) - n):
            for a in range(3):
                turns[n + p, a] = hats[m, p // 3] * carried[a, p % 3]
        for i in range(bases):
            for j in range(bases):
                row, a, column, weight = J[(m * bases + i) * bases + j], AXES[i], AXES[j], weights[m, i, j]
                b, c = (a + 1) % 3, (a + 2) % 3
                for p in range(len(turns)):  # a turn t moves a column of E by t × that column
                    row[p] = weight * z[-1] * (turns[p, b] * E[c, column] - turns[p, c] * E[b, column])
                row[-1] = weight * E[a, column]
    return J
