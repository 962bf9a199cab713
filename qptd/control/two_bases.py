"""What to undo on a link that only uses the Z and X bases. Each target is a Bloch map [3, 4], as in `correction.py`."""

import numpy as np

from qptd.arrays import Real
from qptd.compiled import direct, kernel
from qptd.compiled.linear_algebra import assign
from qptd.locking.geometry import product, rotate


def safe_target(theta: Real) -> Real:
    """Only the rotation about Y, which can never make things worse.

    Without a controller, the counts show how far the sphere is tipped towards Y, but not which way.
    """
    target = np.zeros((3, 4))
    target[::2, 1::2], target[1, 2] = theta[::2, 1::2], 10  # so much that only rotations about Y can win
    return target


@direct
@kernel
def probed_targets(R: Real, probe: Real) -> Real:
    """The three maps exp(−p) R, R exp(−p) and R.

    Undoing the first before the channel R leaves the probe p, and so does undoing the second after it.
    """
    targets, back, product_of = np.zeros((3, 3, 4)), np.eye(3), np.empty((3, 3))
    rotate(-probe[0], -probe[1], -probe[2], back)
    product(back, R, product_of)
    assign(product_of, targets[0, :, 1:])
    product(R, back, product_of)
    assign(product_of, targets[1, :, 1:])
    assign(R, targets[2, :, 1:])
    return targets


def on_target(R: Real, probe: Real, applied: Real) -> Real:
    """The transfer matrices [2, 4, 4] under which the detectors see just the probe: A R B = exp(p).

    A stays as it is in `applied`, and B makes up the rest. Once the link is locked, these are near to what is in force,
    whichever side is controlled. The counts then pin down the error rates, as they would not under other rotations.
    """
    around = applied.copy()
    around[0, 1:, 1:] = probed_targets(applied[1, 1:, 1:] @ R, probe)[0, :, 1:].T  # B = (exp(−p) A R)ᵀ
    return around
