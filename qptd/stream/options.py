"""How one link is set up."""

from dataclasses import dataclass, field, replace
from typing import Any

from qptd.actuators.nominal import NO_ACTUATORS, Actuators
from qptd.arrays import Real
from qptd.measurement.setting import Setting, model_of
from qptd.protocol.batch import Layout
from qptd.protocol.counts import NEEDS_TRIALS, SIFTED_NEEDS_TRIALS
from qptd.tracking.tracker import Memory


@dataclass(frozen=True, eq=False)
class LinkOptions:
    setting: Setting  # whose efficiencies include the splitting between bases
    memory: Memory = "auto"
    stale_after: float | None = None  # None follows the pace of the batches
    efficiency: Real | None = None  # [measure]: of the detectors alone
    dark_counts: Real | None = None  # [measure]: each second
    gaussian: bool = False  # the batches hold readings, not counts
    covariance: Real | None = None  # of those; None to estimate it
    table: dict[str, Any] = field(default_factory=dict)  # as it was written, to be stored with the batches
    sifted: bool = False  # only cells in matching bases are known
    probe: bool = True  # a two-basis link's correction may include probes
    actuators: Actuators = NO_ACTUATORS

    @property
    def meaning(self) -> list[Any]:
        """All that decides what a count says about the channel. Counts are only ever mixed if this is equal."""
        arrays = (*model_of(self.setting).design, self.dark_counts, self.covariance)
        actuators = [each and replace(each, speed=None) for each in self.actuators]
        lists = [None if array is None else array.tolist() for array in arrays]
        return [self.gaussian, self.sifted, self.setting.pair, *actuators, *lists]

    @property
    def layout(self) -> Layout:
        model = model_of(self.setting)
        lacks_port = self.sifted and model.matched[:, model.basis < 0].any()
        needs_trials = NEEDS_TRIALS if model.needs_trials else SIFTED_NEEDS_TRIALS if lacks_port else ""
        return Layout(model.prepare, model.measure, model.dimension, needs_trials, self.gaussian, self.actuators)
