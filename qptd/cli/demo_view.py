"""What the demo shows: a live panel on a terminal, and a line each second anywhere else."""

from collections import deque
from typing import Self

import numpy as np
from rich.console import Console, Group
from rich.live import Live
from rich.panel import Panel
from rich.table import Table
from rich.text import Text

from qptd.arrays import Complex
from qptd.channel.figures import process_fidelity, qber
from qptd.protocol.estimate import Estimate

_BARS = "▁▂▃▄▅▆▇█"


class DemoView:
    def __init__(self, scenario: str, address: str) -> None:
        console = Console()
        self._title, self._address = f"qptd demo: {scenario}", address
        self._live = Live(console=console, auto_refresh=False) if console.is_terminal else None
        self._errors: deque[float] = deque(maxlen=48)
        self._due = 0.0

    def __enter__(self) -> Self:
        if self._live:
            self._live.start()
        else:
            print(f"{self._title}; {self._address}", flush=True)
        return self

    def __exit__(self, *_: object) -> None:
        if self._live:
            self._live.stop()

    def update(self, seconds: float, estimate: Estimate, truth: Complex) -> None:
        if seconds < self._due:
            return
        self._due += 0.2 if self._live else 1.0
        if estimate.chi is None:
            self._say(f"{seconds:6.1f} s  {estimate.status}: {estimate.reason}")
            return
        self._errors.append(float(np.linalg.norm(estimate.chi - truth)))
        if self._live:
            self._live.update(self._panel(seconds, estimate, truth), refresh=True)
        else:
            self._say(
                f"{seconds:6.1f} s  {estimate.status:10}  fidelity {estimate['fidelity']:.3f}"
                f" (true {process_fidelity(truth):.3f})"
                f"  error {self._errors[-1]:.3f} (error_95 {estimate.error_95:.3f})"
            )

    def _say(self, line: str) -> None:
        if self._live:
            self._live.update(Text(line), refresh=True)
        else:
            print(line, flush=True)

    def _panel(self, seconds: float, estimate: Estimate, truth: Complex) -> Panel:
        table = Table("", "estimate", "truth", box=None)
        table.add_row("fidelity", f"{estimate['fidelity']:.4f}", f"{process_fidelity(truth):.4f}")
        for basis, rate in qber(truth).items():
            table.add_row(f"QBER {basis}", f"{estimate['qber'][basis]:.2%}", f"{rate:.2%}")
        top = max(self._errors)
        bars = "".join(_BARS[int(7 * error / top)] for error in self._errors)
        lines = Text(f"{seconds:.1f} s  {estimate.status}\nerror {self._errors[-1]:.4f} {bars}")
        return Panel(Group(lines, table), title=self._title, subtitle=self._address, width=80)
