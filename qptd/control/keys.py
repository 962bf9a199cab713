"""Asymptotic single-photon key fractions of a qubit channel, in bits for each sifted detection.

They are not clipped at zero here. They guide a controller, and are no proof of security.
"""

import numpy as np

from qptd.arrays import Real
from qptd.compiled import routine


@routine
def surprise(p: float) -> float:
    return -p * np.log2(p) if p > 1e-300 else 0.0


@routine
def _entropy(p: float) -> float:
    return surprise(p) + surprise(1 - p)


@routine
def bb84(x: float, z: float) -> float:
    """Shor and Preskill's 1 − h(x) − h(z), from the error rates."""
    return 1 - _entropy(min(x, 0.5)) - _entropy(min(z, 0.5))


@routine
def six_state(x: float, y: float, z: float) -> float:
    """1 − the entropy of the Pauli errors that give these error rates."""
    half = (min(x, 0.5) + min(y, 0.5) + min(z, 0.5)) / 2
    return (
        1
        - surprise(1 - half)
        - surprise(half - min(x, 0.5))
        - surprise(half - min(y, 0.5))
        - surprise(half - min(z, 0.5))
    )


@routine
def devetak_winter(theta: Real, kept: float, x: float, y: float, z: float, tilt: float) -> float:
    """H(key|Eve) − H(key|Bob) + S(chi/2), for the Bloch map theta[3, 4] shrunk by `kept`.

    Alice encodes along ±(x, y, z). Bob measures along the difference of the two outputs, plus `tilt` times their mean.
    Eve holds the purification, so H(key|Eve) = 1 + the mean entropy of the outputs − S(chi/2).
    """
    signal = offset = cross = 0.0
    for j in range(3):
        image = kept * (theta[j, 1] * x + theta[j, 2] * y + theta[j, 3] * z)
        signal, offset, cross = (
            signal + image**2,
            offset + (kept * theta[j, 0]) ** 2,
            cross + image * kept * theta[j, 0],
        )
    norm = np.sqrt(max(signal + 2 * tilt * cross + tilt**2 * offset, 1e-300))
    contrast, bias = (signal + tilt * cross) / norm, (cross + tilt * offset) / norm
    total = _entropy((1 + bias) / 2)
    for sign in (1.0, -1.0):
        total += _entropy((1 + np.sqrt(max(signal + offset + 2 * sign * cross, 0.0))) / 2) / 2
        total -= _entropy((1 + bias + sign * contrast) / 2) / 2
    return total


@routine
def best_key_basis(theta: Real, found: Real, trial: Real) -> float:
    """Search for Alice's axis and Bob's tilt, into found[4], and return `devetak_winter` there."""
    best = -np.inf
    for start in range(4):  # the axes, and the direction that the channel's bias comes from
        for i in range(3):
            trial[i] = 1e-12 + (i == start)
            for j in range(3 if start == 3 else 0):
                trial[i] += theta[j, i + 1] * theta[j, 0]
        trial[3] = 0.0
        best = _try(theta, trial, found, best)
    step = 0.5
    for _ in range(40):
        before = best
        for i in range(4):
            for sign in (1.0, -1.0):
                for j in range(4):
                    trial[j] = found[j] + sign * step * (i == j)
                best = _try(theta, trial, found, best)
        if best < before + 5e-5:
            step /= 4
            if step < 0.1:
                break
    return best


@routine
def _try(theta: Real, trial: Real, found: Real, best: float) -> float:
    scale = 1 / np.sqrt(trial[0] ** 2 + trial[1] ** 2 + trial[2] ** 2)
    value = devetak_winter(theta, 1.0, scale * trial[0], scale * trial[1], scale * trial[2], trial[3])
    if not value > best:
        return best
    found[0], found[1], found[2], found[3] = scale * trial[0], scale * trial[1], scale * trial[2], trial[3]
    return value
