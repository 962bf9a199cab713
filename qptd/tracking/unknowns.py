"""A link's slow unknowns. To add one, give it an entry in the measurement model, or a place in `pose.py`."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qptd.arrays import Real
from qptd.measurement.flaws import Kind
from qptd.measurement.model import MeasurementModel
from qptd.tracking import tuning
from qptd.tracking.pose import NOISE_PAIRS

SPREADS = {
    Kind.PDL: tuning.PDL_SPREAD,
    Kind.EFFICIENCY: tuning.EFFICIENCY_SPREAD,
    Kind.TILT: tuning.TILT_SPREAD,
    Kind.BACKGROUND: tuning.BACKGROUND_SPREAD,
}


@dataclass(frozen=True)
class Unknowns:
    names: list[str]  # under which they are stored
    kinds: list[Kind]
    flaws: int  # how many of the first are the measurement model's

    @cached_property
    def spreads(self) -> Real:
        return np.array([SPREADS[kind] for kind in self.kinds])

    @cached_property
    def limits(self) -> Real:
        """Beyond them a flaw is not ordinary. Background is part of the channel, and may be as large as that."""
        return np.where(np.array(self.kinds) == Kind.BACKGROUND, 2.0, tuning.SURPRISE * self.spreads)


def unknowns_of(model: MeasurementModel) -> Unknowns:
    listed = [(flaw.name, flaw.kind) for flaw in model.flaws]
    if any(kind is Kind.PDL for _, kind in listed):
        listed += [(f"far pdl {axis}", Kind.PDL) for axis in "XYZ"]
        listed += [(f"background {axis}", Kind.BACKGROUND) for axis in "XYZ"]
        listed += [(f"far noise {'XYZ'[i]}{'XYZ'[j]}", Kind.BACKGROUND) for i, j in NOISE_PAIRS]
    return Unknowns([name for name, _ in listed], [kind for _, kind in listed], len(model.flaws))
