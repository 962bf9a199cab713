"""How one link is set up."""

from dataclasses import dataclass
from typing import Literal

from qptd.estimation.setting import Setting
from qptd.protocol.batch import Layout

Memory = float | Literal["auto", "all"]


@dataclass(frozen=True)
class LinkOptions:
    setting: Setting
    memory: Memory = "auto"
    stale_after: float | None = None  # None follows the pace of the batches

    @property
    def layout(self) -> Layout:
        setting = self.setting
        return Layout(setting.prepare, setting.measure, setting.dimension, setting._needs_trials)
