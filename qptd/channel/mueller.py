"""A qubit's channel as polarimetry writes it: S_out = M S_in."""

import numpy as np
from numpy.typing import ArrayLike

from qptd.arrays import Complex, Real
from qptd.channel.conversions import from_pauli_transfer, to_pauli_transfer
from qptd.errors import InputError

CONVENTION = "S1 = H − V, S2 = D − A, S3 = R − L and R = (H + iV)/√2"
_AS_STOKES = [0, 3, 1, 2]  # so (S0, S1, S2, S3) are the means of (I, Z, X, Y)


def to_mueller(chi: ArrayLike) -> Real:
    """M with S_out = M S_in, where S1 = H − V, S2 = D − A and S3 = R − L, with R = (H + iV)/√2."""
    return to_pauli_transfer(_of_a_qubit(chi))[np.ix_(_AS_STOKES, _AS_STOKES)]


def from_mueller(mueller: ArrayLike) -> Complex:
    """The inverse of `to_mueller`. It is not made physical: `qptd fit` does that."""
    as_pauli = np.argsort(_AS_STOKES)
    return from_pauli_transfer(_of_a_qubit(mueller)[np.ix_(as_pauli, as_pauli)])


def _of_a_qubit(matrix: ArrayLike) -> Complex:
    if (array := np.asarray(matrix, complex)).shape != (4, 4):
        raise InputError(f"a Mueller matrix describes one qubit, so this must be 4 × 4, not of shape {array.shape}")
    return array
