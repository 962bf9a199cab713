"""Unitaries as rotations."""

from math import isqrt

import numpy as np

from qptd.arrays import Complex, Real
from qptd.channel.basis import hermitian_basis


def unitary_from_turn(turn: Real) -> Complex:
    """exp(−i turn·σ/√2), for turn[d² − 1]. For a qubit, `turn` is the axis times the angle on the Bloch sphere."""
    generator = np.tensordot(turn, hermitian_basis(isqrt(len(turn) + 1))[1:], 1) / np.sqrt(2)
    values, vectors = np.linalg.eigh(generator)
    return (vectors * np.exp(-1j * values)) @ vectors.conj().T


def surround(chi: Complex, before: Complex | None = None, after: Complex | None = None) -> Complex:
    """chi of the channel with a unitary before it and one after it."""
    identity = np.eye(isqrt(len(chi)))
    both = np.kron(identity if after is None else after, identity if before is None else before.T)
    return both @ chi @ both.conj().T
