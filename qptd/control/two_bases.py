"""Correcting a qubit link that only uses the Z and X bases.

Such a link sees a 2×2 block of the Bloch map. That gives the rotation about Y. It also shows how far some axis has
been tipped towards Y, but not which way: the two mirror images give the same counts. Left alone, a link therefore
gets only the rotation about Y, which can never make things worse. With a controller at work, it gets the likelier tip
as well. If that was the wrong one, the very next counts say so.
"""

import numpy as np

from qptd.arrays import Real

_SEEN = [0, 2]  # X and Z


def correction_target(theta: Real, covariance: Real, applied: Real, after: bool, controlled: bool) -> Real:
    """The map [3, 4] whose best correction gives the lowest Z and X error rates.

    Args:
        theta, covariance: [3, 4] and [12, 12].
        applied: the transfer matrices [2, 4, 4] now in force.
        after: whether the correction goes after the channel.
        controlled: whether batches report a unitary in that place.
    """
    bloch, spread, turn = theta[:, 1:], covariance.reshape(3, 4, 3, 4)[:, 1:, :, 1:], applied[0, 1:, 1:]
    if after:  # the same problem, transposed
        bloch, spread, turn = bloch.T, spread.transpose(1, 0, 3, 2), applied[1, 1:, 1:].T
    seen = np.zeros((3, 3))
    seen[_SEEN] = (bloch @ turn)[_SEEN]
    left, strength, _ = np.linalg.svd(seen[_SEEN][:, _SEEN])
    tip, weak = np.sqrt(strength[0] ** 2 - strength[1] ** 2), np.insert(left[:, 1], 1, 0)
    doubt = np.sqrt(abs(np.einsum("j,k,jklm,l,m", weak, turn[:, 1], spread, weak, turn[:, 1])))
    if not controlled:
        seen[:, 1] = 0, 10, 0  # only rotations about Y can win
    elif doubt > tip / 2:
        seen[:, 1] = weak * np.copysign(tip, weak @ seen[:, 1])
    target = seen @ turn.T
    return np.ascontiguousarray(np.column_stack([np.zeros(3), target.T if after else target]))
