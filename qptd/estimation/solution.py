"""The Python side of the solvers: what they are asked, and what they answer."""

from functools import cache
from typing import NamedTuple

import numpy as np

from qptd.arrays import Complex, Index, Real
from qptd.estimation import cone, newton
from qptd.estimation.design import Arrays
from qptd.estimation.tally import NOTHING

NATS = 1e-3
XI = 1e-5  # the paper's accuracy, in nats for each trial of a cell

_COLD = (np.empty(0), np.empty((0, 0), complex))
_NO_QUADRATIC = (NOTHING, np.empty(0))


class Solution(NamedTuple):
    theta: Real
    dual: Complex
    chi: Complex
    steps: int
    gap: float  # a bound, in nats, on the log-likelihood still to be gained
    converged: bool
    fell_back: bool  # a warm start went badly, and a cold one followed


def tolerance(events: float, cells: int) -> float:
    """The gap at which a solve stops."""
    return min(NATS, XI * events / cells) if events > 1e-30 else XI


def solve(
    design: Arrays, tally: Real, goal: float, start: Solution | None, quadratic: tuple[Real, Real] = _NO_QUADRATIC
) -> Solution:
    """The CPTP map that best explains a tally and a quadratic term, given as (precision, mean)."""
    earlier = _COLD if start is None else start[:2]
    return Solution._make(newton.minimise(_directions(design[0].shape[1]), design, tally, *quadratic, goal, *earlier))


@cache
def _directions(size: int) -> tuple[Index, Index, Complex]:
    return cone.directions(round(size**0.5))[:]
