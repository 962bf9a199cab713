"""The unitary that best undoes a channel.

The process fidelity of the channel with V before it equals that with V after it, so one V serves both places.
"""

from math import atan2, degrees, hypot, isqrt

import numpy as np

from qptd.arrays import Complex, Real
from qptd.channel.basis import theta_from_chi
from qptd.compiled import direct, kernel, routine
from qptd.compiled.jacobi import diagonalise
from qptd.protocol.figures import Rotation

_SWING = 0.05  # radians; a smaller move of the plates is always made in full
_RUSH = 0.2
_NEAR = 0.1  # to a point where the angles are not determined


def best_unitary(chi: Complex) -> Complex:
    """The V that maximises the process fidelity of channel∘V, in any dimension. No iteration lowers that fidelity."""
    d = isqrt(len(chi))
    values, vectors = np.linalg.eigh(chi)
    found = []
    for start in vectors.T[::-1][: 1 if values[-1] > 0.6 * d else d]:  # a noisy channel can have several local maxima
        nearest = _polar(start.reshape(d, d))
        for _ in range(200):
            nearest, before = _polar(((chi - values[0] * np.eye(d * d)) @ nearest.ravel()).reshape(d, d)), nearest
            if np.abs(nearest - before).max() < 1e-7:
                break
        found.append((np.vdot(nearest, chi @ nearest.ravel()).real, nearest))
    unitary = max(found, key=lambda pair: pair[0])[1].conj().T
    return unitary * np.exp(-1j * np.angle(unitary.trace()))


def _polar(matrix: Complex) -> Complex:
    left, _, right = np.linalg.svd(matrix)
    return left @ right


@direct
@kernel
def qubit_correction(theta: Real, plates: Real, slack: float) -> Real:
    """The quaternion (w, x, y, z) of V = w − i(xX + yY + zZ). `plates` are moved to it from where they are.

    theta[3, 4] holds the Bloch map. See `_follow` for the slack.
    """
    form, vectors = np.empty((4, 4), np.complex128), np.empty((4, 4), np.complex128)
    trace = theta[0, 1] + theta[1, 2] + theta[2, 3]
    form[0, 0] = trace  # Davenport's: qᵀ form q = tr(Bloch map × rotation of q)
    for i in range(3):
        j, k = (i + 1) % 3, (i + 2) % 3
        form[0, i + 1] = form[i + 1, 0] = theta[j, k + 1] - theta[k, j + 1]
        form[j + 1, k + 1] = form[k + 1, j + 1] = theta[j, k + 1] + theta[k, j + 1]
        form[i + 1, i + 1] = 2 * theta[i, i + 1] - trace
    diagonalise(form, vectors)
    best, quaternion = 0, np.empty(4)
    for i in range(4):
        best = i if form[i, i].real > form[best, best].real + 1e-12 else best
    for i in range(4):
        quaternion[i] = vectors[i, best].real
    _follow(quaternion, plates, slack)
    return quaternion


@routine
def _follow(q: Real, plates: Real, slack: float) -> None:
    """Set the quarter, half and quarter wave plates (c, b, a), in the order that the light meets them, nearest to now.

    Their product has w = cos m cos δ, y = cos m sin δ, x = −sin m cos σ, z = sin m sin σ, with δ = a − c, σ = a + c and
    m = 2b − σ. Each of these counts modulo π. Where sin m or cos m is near zero, σ or δ hardly matters, and noise would
    swing it about. It then stays put for as long as that changes q by less than `slack`, and q is changed to match.
    """
    c, b, a = plates[0], plates[1], plates[2]
    delta, sigma = _approach(a - c, q[0], q[2], slack), _approach(a + c, -q[1], q[3], slack)
    m = np.arctan2(q[3] * np.sin(sigma) - q[1] * np.cos(sigma), q[0] * np.cos(delta) + q[2] * np.sin(delta))
    m -= np.pi * np.rint((m - (2 * b - a - c)) / np.pi)
    plates[0], plates[1], plates[2] = (sigma - delta) / 2, (m + sigma) / 2, (sigma + delta) / 2
    sign = np.copysign(1.0, np.cos(m) * np.cos(delta))
    q[0], q[2] = sign * np.cos(m) * np.cos(delta), sign * np.cos(m) * np.sin(delta)
    q[1], q[3] = -sign * np.sin(m) * np.cos(sigma), sign * np.sin(m) * np.sin(sigma)


@routine
def _approach(now: float, x: float, y: float, slack: float) -> float:
    change = np.arctan2(y, x) - now
    change -= np.pi * np.rint(change / np.pi)
    radius = max(np.sqrt(x * x + y * y), 1e-300)
    if abs(change) > _SWING and radius < _NEAR:
        needed = max(0.0, abs(change) - np.arcsin(min(1.0, slack / radius)))
        if needed > _RUSH:  # a path that just misses such a point takes a short cut
            needed = max(_RUSH, abs(change) - np.arcsin(min(1.0, 3 * slack / radius)))
        change = np.copysign(needed, change)
    return now + change


@direct
@kernel
def placed_before(q: Real) -> Real:
    """The transfer matrices [2, 4, 4] with the rotation of this quaternion before the channel, and nothing after it."""
    around = np.zeros((2, 4, 4))
    around[0, 0, 0] = around[1, 0, 0] = 1.0
    for i in range(1, 4):  # B = 1 + 2 w [v×] + 2 [v×]² for q = (w, v), and A = 1
        j, k = i % 3 + 1, (i + 1) % 3 + 1
        around[0, i, i], around[1, i, i] = 1 - 2 * (q[j] ** 2 + q[k] ** 2), 1.0
        around[0, k, j], around[0, j, k] = 2 * (q[j] * q[k] + q[0] * q[i]), 2 * (q[j] * q[k] - q[0] * q[i])
    return around


def undoing_rotation(chi: Complex) -> Rotation:
    """The correction of highest fidelity for a qubit, whatever the optics around it."""
    plates = np.zeros(3)
    return describe(qubit_correction(theta_from_chi(chi).reshape(3, 4), plates, 1e-6), plates)


def describe(quaternion: Real, plates: Real) -> Rotation:
    w, x, y, z = quaternion.tolist()
    sine = hypot(x, y, z)
    return {
        "unitary": {"re": [[w, -y], [y, w]], "im": [[-z, -x], [-x, z]]},
        "axis": [x / sine, y / sine, z / sine] if sine else [0.0, 0.0, 1.0],
        "degrees": 2 * degrees(atan2(sine, w)),
        "waveplates": list(map(degrees, plates.tolist())),
    }
