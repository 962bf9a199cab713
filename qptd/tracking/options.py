"""How one link is set up."""

from dataclasses import dataclass, field
from typing import Any, Literal

from qptd.arrays import Real
from qptd.estimation.setting import Setting
from qptd.protocol.batch import Layout

Memory = float | Literal["auto", "all"]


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

    @property
    def meaning(self) -> list[Any]:
        """All that decides what a count says about the channel. Counts are only ever mixed if this is equal."""
        arrays = (*self.setting._design, self.dark_counts, self.covariance)
        return [self.gaussian, *(None if array is None else array.tolist() for array in arrays)]

    @property
    def layout(self) -> Layout:
        setting = self.setting
        return Layout(setting.prepare, setting.measure, setting.dimension, setting._needs_trials, self.gaussian)
