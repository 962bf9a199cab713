"""Entangled pairs as a one-way channel.

In the Bell state (1 ⊗ P)(|HH⟩ + |VV⟩), finding one photon in Π leaves its partner in P Πᵀ P†. The same map takes a
unitary on that photon to one before the channel, and back.
"""

import numpy as np

from qptd.arrays import Complex, Real
from qptd.channel.states import PAULI
from qptd.errors import InputError, quoted, suggestion

BELL_STATES = {"phi+": "I", "phi-": "Z", "psi+": "X", "psi-": "Y"}  # each with its P


def check_pair(pair: object) -> None:
    if not (isinstance(pair, str) and pair in BELL_STATES):
        raise InputError(f"{quoted(pair)} is not a Bell state; {suggestion('', BELL_STATES)}")


def on_partner(pair: str, matrices: Complex) -> Complex:
    """P Mᵀ P†, for each of matrices[..., 2, 2]."""
    pauli = PAULI[BELL_STATES[pair]]
    return pauli @ matrices.swapaxes(-1, -2) @ pauli


def correlations_of(pair: str) -> Real:
    """⟨XX⟩, ⟨YY⟩ and ⟨ZZ⟩: the signs by which that map multiplies a Bloch vector, or the axis of a rotation."""
    return np.array(
        [(1.0 if BELL_STATES[pair] in ("I", axis) else -1.0) * (-1 if axis == "Y" else 1) for axis in "XYZ"]
    )
