"""What makes a table of counts valid, in words."""

from collections.abc import Sequence

import numpy as np

from qptd.arrays import Real

MOST_COUNTS = 1e15
NEEDS_TRIALS = (
    "without trials, these projectors cannot tell the channel from the brightness of the source: "
    "give trials, or measure every outcome of one basis (such as both H and V)"
)
SIFTED_NEEDS_TRIALS = "a sifted link with only one detector in a basis must give trials, or it has no error rate there"


def first_fault(prepare: Sequence[str], measure: Sequence[str], counts: Real, trials: Real | None) -> str:
    """The first cell that is not valid, and why. Empty if there is none."""
    for (s, m), count in np.ndenumerate(counts):
        if fault := cell_fault(float(count), None if trials is None else float(trials[s, m])):
            return f"prepare {prepare[s]}, measure {measure[m]}: {fault}"
    return ""


def cell_fault(count: float, trials: float | None) -> str:
    for name, value in (("counts", count), ("trials", trials)):
        if value is not None and not 0 <= value <= MOST_COUNTS:
            why = "negative" if value < 0 else f"above {MOST_COUNTS:g}" if value > 0 else "not a number"
            return f"{name} is {value:g}, which is {why}"
    if trials is not None and count > trials:
        return f"counts ({count:.12g}) exceed trials ({trials:.12g})"
    return ""
