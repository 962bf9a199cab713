"""Jones matrices of wave plates, with H = (1, 0) and V = (0, 1)."""

from collections.abc import Sequence

import numpy as np

from qptd.arrays import Complex


def waveplate_unitary(degrees: Sequence[float]) -> Complex:
    """A quarter, a half and a quarter wave plate, in the order that the light meets them.

    Each angle is that of the fast axis, from H towards D. At 0, a plate of retardance δ is diag(1, exp(iδ)).
    """
    unitary = np.eye(2, dtype=complex)
    for angle, phase in zip(np.radians(degrees), (1j, -1, 1j), strict=True):
        axes = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
        unitary = (axes * [1, phase]) @ axes.T @ unitary
    return unitary
