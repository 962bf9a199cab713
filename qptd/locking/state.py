"""What the lock filter keeps beside its hypotheses, and what it is told."""

import mmap
from typing import Any, NamedTuple

import numpy as np

from qptd.arrays import Real
from qptd.locking import tuning
from qptd.locking.contrasts import Places
from qptd.locking.geometry import AXES
from qptd.locking.hypothesis import (
    HYPOTHESIS,
    OFFSETS,
    SHEAR,
    SHEARS,
    STRAY,
    TURN,
    VISIBILITY,
    WITH_Y,
    WITHOUT_Y,
    Y_VISIBILITY,
)
from qptd.locking.mixture import NOISY, POOL, PRIOR, STEADY, Pool
from qptd.locking.motion import LOST, MOTIONS

SUSPECTED = -1
FACTS = np.dtype(
    [
        ("alarms", float, (3,)),  # the odds of each kind of jump
        ("searching", np.int64),  # for how many frames; 0 if not
        ("habit", float, (STEADY,)),  # the steady weights when the search began
        ("before", float, (3, 3)),  # R then
        ("jump", np.int64),  # the frames since this search found one, or SUSPECTED, or 0
        ("resting", float, (2, 3, 3)),  # B and A as of their last move
        ("held", np.int64),  # frames since that
        ("doubt", float),  # the odds that a mirror image under those is the truth
        ("probe", float, (3,)),  # the turn, as the analysers will see it
        ("corner", np.int64),  # its place in the cycle
        ("departure", float, (2, 3, 3)),  # B and A when it went to that corner
        ("suspicion", float, (2,)),  # the log odds of the hypotheses CHANGED and IDLE
        ("tested", np.int64, (2,)),  # for how many frames each has been tested
    ]
)
Facts = Any  # a record of that type


class Setup(NamedTuple):
    spreads: Real  # of the prior, for each place in x
    sifted: bool
    probing: bool


def prior_spreads(places: Places, parameters: int) -> Real:
    """With an actuator that has so many parameters."""
    spreads = np.zeros(WITH_Y)
    spreads[TURN : TURN + 3], spreads[SHEARS], spreads[STRAY] = LOST**0.5, tuning.SHEAR_SPREAD, tuning.STRAY_SPREAD
    spreads[VISIBILITY:SHEAR], spreads[Y_VISIBILITY] = tuning.VISIBILITY_GAP / 2**0.5, tuning.VISIBILITY_GAP
    spreads[OFFSETS[:, AXES]] = np.where(places.lone, tuning.LONE_OFFSET_SPREAD, tuning.OFFSET_SPREAD)
    return np.append(spreads[: WITH_Y if places.has_y else WITHOUT_Y], [tuning.AGEING] * parameters)


def covariances(pool: Pool, size: int) -> Real:
    """A view of every hypothesis's P."""
    return pool["P"][:, : size * size].reshape(POOL, size, size)


def ignorance(spreads: Real, applied: Real, device: Real) -> tuple[Pool, Facts]:
    """A filter that has seen nothing, under applied[2, 3, 3]. The facts are in an array of one.

    `device` is the covariance of the actuator's parameters.
    """
    # Zeros whose pages only exist once they are touched. NumPy's own would be huge pages, and so take 7 MB.
    pool = np.frombuffer(mmap.mmap(-1, POOL * HYPOTHESIS.itemsize, access=mmap.ACCESS_COPY), HYPOTHESIS)
    facts, size = np.zeros(1, FACTS), len(spreads)
    P = covariances(pool, size)
    pool["size"], pool["device"] = size, size - len(device)
    pool["R"], P[:] = applied[1].T @ applied[0].T, np.diag(spreads**2)
    pool["x"][:, VISIBILITY:SHEAR] = tuning.VISIBILITY
    P[:, VISIBILITY:SHEAR, VISIBILITY:SHEAR] += tuning.VISIBILITY_SPREAD**2
    P[:, size - len(device) :, size - len(device) :] = device
    pool["w"][:STEADY], pool["motion"][:NOISY] = PRIOR, range(len(MOTIONS))
    pool["noise"][NOISY:STEADY] = range(STEADY - NOISY)
    facts["resting"] = facts["departure"] = applied
    return pool, facts
