"""How one link is set up."""

from dataclasses import dataclass
from typing import Literal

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

    @property
    def layout(self) -> Layout:
        setting = self.setting
        return Layout(setting.prepare, setting.measure, setting.dimension, setting._needs_trials, self.gaussian)
