"""From a frame's cells to the counts of its contrasts: four on two bases, and nine on three.

The two states of a basis are pooled. In the matched cells that gives the error rate itself, which is what the lock is
to make least. In the crossed ones it cancels unequal detectors, loss and polarised background, to first order.
"""

from typing import NamedTuple

import numpy as np

from qptd.arrays import Index, Real
from qptd.compiled import direct, kernel, routine
from qptd.locking import tuning
from qptd.locking.geometry import AXES
from qptd.measurement.model import SAME_AXIS, MeasurementModel
from qptd.measurement.readings import LEAST_VARIANCE
from qptd.measurement.tally import EXPOSURE, HIT_DARK, HITS, MISSES, READINGS, SHARE_DARK, SHARES, WEIGHT

_BLOCH = np.kron(np.eye(3)[AXES], [[1], [-1]])  # of the places D, A, H, V, R and L


class Places(NamedTuple):
    states: Index  # for each state its place, or −1
    detectors: Index  # for each place its effect, or −1. There are four places, or six with Y.

    @property
    def has_y(self) -> bool:
        return len(self.detectors) == 6

    @property
    def lone(self) -> list[bool]:
        """For X, Z and Y, whether it lacks one of its states."""
        return [not {first, first + 1} <= set(self.states.tolist()) for first in (0, 2, 4)]


class Reading(NamedTuple):
    counts: Real  # [analyser, basis sent, agreeing or not]
    total: float
    signal: float  # the share of them that is not known background


def places_of(model: MeasurementModel) -> Places | None:
    """None unless the setting is a qubit's that sends and detects something in each of the bases X and Z."""
    if model.dimension != 2:
        return None
    sent, asked = (
        side[:, 1:] @ _BLOCH.T > SAME_AXIS * np.linalg.norm(side[:, 1:], axis=1)[:, None] for side in model.design[:2]
    )
    if not all(near[:, :4].any(0).reshape(2, 2).any(1).all() for near in (sent, asked)):
        return None
    if model.sifted or not (sent[:, 4:].any() or asked[:, 4:].any()):  # a matched Y shows no more than X and Z do
        sent, asked = sent[:, :4], asked[:, :4]
    return Places(np.where(sent.any(1), sent.argmax(1), -1), np.where(asked.any(0), asked.argmax(0), -1))


def read(model: MeasurementModel, places: Places, tally: Real) -> Reading | None:
    """None if the frame has no counts for any contrast."""
    if np.count_nonzero(tally[WEIGHT]):
        ports, signal = read_ports(model, tally, len(places.detectors) // 2), 1.0
    else:
        ports, signal = count_ports(tally, *places, model.efficiency)
    counts, total = pool_states(ports, places.states)
    return Reading(counts, total, signal) if total > 1e-9 else None


@direct
@kernel
def count_ports(tally: Real, states: Index, detectors: Index, gains: Real) -> tuple[Real, float]:
    """ports[state, analyser, its + or − port], and the share of all counts that is not known background."""
    ports, clicks, dark = np.zeros((len(states), len(detectors) // 2, 2)), 0.0, 0.0
    for s in range(len(states)):
        is_paired = False
        for other in states:
            is_paired = is_paired or other == states[s] ^ 1
        for i in range(len(detectors) // 2 if states[s] >= 0 else 0):
            _count(tally, s, i, states[s], is_paired, detectors, gains, ports[s, i])
        for m in range(len(gains)):
            clicks += tally[HITS, s, m] + tally[SHARES, s, m]
            dark += tally[HIT_DARK, s, m] + tally[SHARE_DARK, s, m]
    return ports, max(1 - dark / max(clicks, 1e-300), 1 / (1 + tuning.FAINTEST))


@routine
def _cell(tally: Real, s: int, m: int) -> tuple[float, float]:
    """Its clicks, and its trials or its exposure."""
    if m < 0:
        return 0.0, 0.0
    return tally[HITS, s, m] + tally[SHARES, s, m], tally[HITS, s, m] + tally[MISSES, s, m] + tally[EXPOSURE, s, m]


@routine
def _count(tally: Real, s: int, i: int, place: int, is_paired: bool, detectors: Index, gains: Real, out: Real) -> None:
    first, second = detectors[2 * i], detectors[2 * i + 1]
    (plus, plus_time), (minus, minus_time) = _cell(tally, s, first), _cell(tally, s, second)
    if plus_time > 0 and minus_time > 0:
        if not (is_paired and i == place // 2):  # in the error rate of two states, efficiencies cancel by themselves
            plus_time, minus_time = plus_time * gains[first], minus_time * gains[second]
        out[0], out[1] = plus * min(1.0, minus_time / plus_time), minus * min(1.0, plus_time / minus_time)
        return

    # One port alone has a frequency f out of n photons, with a variance of f (1 + excess × f)/n.
    port, m, clicks, time = (0, first, plus, plus_time) if plus_time > 0 else (1, second, minus, minus_time)
    n, excess = time * gains[m], -gains[m]
    if time > 0 and tally[EXPOSURE, s, m] > 0:  # without trials, an analyser with both ports tells the light
        one = other = -1
        for k in range(0, len(detectors), 2):
            if k != 2 * i and min(detectors[k], detectors[k + 1]) >= 0:
                one, other = detectors[k], detectors[k + 1]
        (a, a_time), (b, b_time) = _cell(tally, s, one), _cell(tally, s, other)
        if not (a_time > 0 and b_time > 0):
            return
        light = a / (a_time * gains[one]) + b / (b_time * gains[other])
        n, excess = n * light * (a + b + 1) / max(a + b, 1e-300), 1.0  # for Poisson counts, 1/(N + 1) is unbiased
    if not n > 0:
        return
    if 2 * i + port == place:  # at the lock f is near 1, so that any use of its value, even to clip it, would bias it
        f, worth = min(clicks / n, 2.0), n * tuning.USUAL_ERRORS / max(1 + excess, tuning.USUAL_ERRORS)
    else:
        f = min(clicks / n, 1.0)
        worth = n * min(max(1 - f, 1 / np.sqrt(n + 1)) / max(1 + excess * f, 1e-9), 1.0)
    out[port], out[1 - port] = worth * f, worth * (1 - f)  # so many counts of both ports would say as much


def read_ports(model: MeasurementModel, tally: Real, bases: int) -> Real:
    """For Gaussian readings, the ports' counts that would say as much."""
    inputs, outputs, _ = model.design
    slopes = outputs[:, 1 + AXES[:bases]] / np.sqrt(2)  # of each reading, with the Bloch vector that arrives
    excess = tally[READINGS] - tally[WEIGHT] * np.outer(inputs[:, 0], outputs[:, 0])
    covariance = np.linalg.inv(np.einsum("sm,mi,mj->sij", tally[WEIGHT], slopes, slopes) + 1e-9 * np.eye(bases))
    contrast = np.einsum("sij,sj->si", covariance, excess @ slopes).clip(-1, 1)
    variance = covariance.diagonal(0, 1, 2).clip(LEAST_VARIANCE)
    worth = np.maximum(1 - contrast**2, np.sqrt(variance)) / variance * (variance < 1)
    return np.ascontiguousarray(worth[..., None] * np.stack([1 + contrast, 1 - contrast], -1) / 2)


@direct
@kernel
def pool_states(ports: Real, states: Index) -> tuple[Real, float]:
    """counts[analyser, basis sent, agreeing or not], and their sum."""
    bases = ports.shape[1]
    counts, total = np.zeros((bases, bases, 2)), 0.0
    for i in range(bases):
        for j in range(bases):
            weighted = squared = 1e-300
            for s in range(len(states)):
                if states[s] // 2 == j:
                    n, sign = ports[s, i, 0] + ports[s, i, 1], states[s] % 2
                    weight = 1.0 if i == j else 1 / (n + tuning.BALANCE)  # flaws only cancel between equals
                    counts[i, j, 0] += weight * ports[s, i, sign]
                    counts[i, j, 1] += weight * ports[s, i, 1 - sign]
                    weighted, squared = weighted + weight * n, squared + weight**2 * n
            scale = min(weighted / squared, tuning.MOST_COUNTS / weighted)  # to the effective number of counts
            counts[i, j, 0], counts[i, j, 1] = scale * counts[i, j, 0], scale * counts[i, j, 1]
            total += counts[i, j, 0] + counts[i, j, 1]
    return counts, total
