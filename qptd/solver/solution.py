"""What the solvers answer."""

from typing import NamedTuple

import numpy as np

from qptd.arrays import Complex

COLD: Complex = np.empty((0, 0, 0), complex)
UNWATCHED = np.zeros(2)  # takes the progress of solves that no one follows
Answer = tuple[Complex, int, float, bool, bool]  # a Solution as a kernel returns it


class Solution(NamedTuple):
    pair: Complex  # [2, d², d²]: chi, and its dual Z
    steps: int
    gap: float  # a bound, in nats, on the log-likelihood still to be gained
    converged: bool
    fell_back: bool  # a warm start went badly, and a cold one followed
