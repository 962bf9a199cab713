"""Unitaries as rotations."""

from math import cos, hypot, isqrt, sin

import numpy as np

from qptd.arrays import Complex, Real
from qptd.channel.basis import coordinates, hermitian_basis


def unitary_from_turn(turn: Real) -> Complex:
    """exp(−i turn·σ/√2), for turn[d² − 1]. For a qubit, `turn` is the axis times the angle on the Bloch sphere."""
    if len(turn) == 3:  # cos(α/2) − i sin(α/2) axis·Pauli, which spares the eigenvalues
        x, y, z = map(float, turn)
        angle = hypot(x, y, z)
        c, s = cos(angle / 2), sin(angle / 2) / angle if angle else 0.0
        return np.array([[complex(c, -s * z), complex(-s * y, -s * x)], [complex(s * y, -s * x), complex(c, s * z)]])
    generator = np.tensordot(turn, hermitian_basis(isqrt(len(turn) + 1))[1:], 1) / np.sqrt(2)
    values, vectors = np.linalg.eigh(generator)
    return (vectors * np.exp(-1j * values)) @ vectors.conj().T


def surround(chi: Complex, before: Complex | None = None, after: Complex | None = None) -> Complex:
    """chi of the channel with a unitary before it and one after it."""
    identity = np.eye(isqrt(len(chi)))
    left, right = identity if after is None else after, identity if before is None else before.T
    both = (left[:, None, :, None] * right[:, None]).reshape(chi.shape)  # left ⊗ right, without the cost of np.kron
    return both @ chi @ both.conj().T


def turn_from_unitary(unitary: Complex) -> Real:
    """The shortest turn that gives this unitary, up to its global phase."""
    values, vectors = np.linalg.eig(unitary)
    cuts = (np.angle(values) - np.angle(values)[:, None] + 1e-12) % (2 * np.pi)  # each eigenvalue in turn comes first
    phases = cuts[cuts.var(1).argmin()]
    return -np.sqrt(2) * coordinates((vectors * phases) @ np.linalg.inv(vectors))[1:]
