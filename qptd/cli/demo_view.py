"""What the demo shows: a live panel on a terminal, and a line each second anywhere else."""

from collections import deque
from collections.abc import Iterable
from typing import Self

import numpy as np
from rich.console import Console, Group
from rich.live import Live
from rich.panel import Panel
from rich.table import Column, Table
from rich.text import Text

from qptd.arrays import Complex
from qptd.channel import process_fidelity
from qptd.protocol.estimate import Estimate
from qptd.simulation import SimulatedLink

_BARS = "▁▂▃▄▅▆▇█"
_HISTORY = 40


class DemoView:
    def __init__(self, scenario: str, address: str) -> None:
        console = Console()
        self._title, self._address = f"qptd demo: {scenario} link, loop closed", address
        self._live = Live(console=console, auto_refresh=False) if console.is_terminal else None
        self._history: deque[tuple[float, float, float]] = deque(maxlen=_HISTORY)  # bare, corrected, error
        self._due = 0.0

    def __enter__(self) -> Self:
        if self._live:
            self._live.start()
        else:
            print(f"{self._title}. Live page: {self._address}", flush=True)
        return self

    def __exit__(self, *_: object) -> None:
        if self._live:
            self._live.stop()

    def update(self, seconds: float, estimate: Estimate, link: SimulatedLink, applied: Complex) -> None:
        if seconds < self._due:
            return
        self._due += 0.25 if self._live else 1.0
        line = f"{seconds:5.1f} s  {estimate.status:10}  "
        truths = _true_rates(link, None), _true_rates(link, applied)
        if estimate.chi is None:
            line += str(estimate.reason)
        else:
            bare, corrected = (sum(rates.values()) / 3 for rates in truths)
            self._history.append((bare, corrected, error := float(np.linalg.norm(estimate.chi - link.chi))))
            line += f"QBER uncorrected {bare:6.2%}, corrected {corrected:6.2%}  "
            line += f"chi off by {error:.3f} (error_95 {estimate.error_95:.3f})"
        if self._live:
            self._live.update(
                Text(line) if estimate.chi is None else self._panel(seconds, estimate, link, truths), refresh=True
            )
        else:
            print(line, flush=True)

    def _panel(
        self, seconds: float, estimate: Estimate, link: SimulatedLink, truths: tuple[dict[str, float], ...]
    ) -> Panel:
        head = Text.assemble(
            (estimate.status, "bold green" if estimate.status == "ok" else "bold yellow"),
            f"   {seconds:.1f} s   drift {estimate['drift']['degrees_per_second']:.1f}°/s",
            f"   memory {estimate['memory']['rotation']:.2f} s   jumps {estimate['jumps']}\n",
        )
        titles = "uncorrected\nestimate", "\ntruth", "corrected\nestimate", "\ntruth"
        table = Table("", *(Column(title, justify="right", width=11) for title in titles), box=None, pad_edge=False)
        for basis, rate in truths[0].items():
            rates = estimate["qber"][basis], rate, estimate["qber_applied"][basis], truths[1][basis]
            table.add_row(f"QBER {basis}", *(f"{each:.2%}" for each in rates))
        values = (
            estimate["fidelity"],
            process_fidelity(link.chi),
            estimate["fidelity_corrected"],
            process_fidelity(link.seen),
        )
        table.add_row("fidelity", *(f"{each:.4f}" for each in values))

        bare, corrected, errors = zip(*self._history, strict=True)
        trends = Table.grid(Column(width=17), Column(width=_HISTORY), Column(justify="right"), padding=(0, 1))
        trends.add_row("QBER uncorrected", _spark(bare, 2 / 3, "red"), f"{bare[-1]:.2%}")
        trends.add_row("QBER corrected", _spark(corrected, 2 / 3, "green"), f"{corrected[-1]:.2%}")
        trends.add_row("chi off by", _spark(errors, 0.2, "cyan"), f"{errors[-1]:.3f} of {estimate.error_95:.3f}")
        plates = "  ".join(f"{angle:.1f}°" for angle in estimate["correction"]["waveplates"])
        foot = Text(f"\nplates {plates}   BB84 key fraction {estimate['key_fraction']['bb84']['applied']:.3f}")
        return Panel(Group(head, table, "", trends, foot), title=self._title, subtitle=self._address, width=80)


def _spark(values: Iterable[float], top: float, colour: str) -> Text:
    return Text("".join(_BARS[int(7.99 * min(max(value, 0) / top, 1))] for value in values), colour)


def _true_rates(link: SimulatedLink, before: Complex | None) -> dict[str, float]:
    """As the demo's six detectors see them, with any flaws."""
    counts = link.expect(before) + 1e-300
    sifted = {basis: counts[i : i + 2, i : i + 2] for basis, i in (("Z", 0), ("X", 2), ("Y", 4))}
    return {basis: float(1 - cells.trace() / cells.sum()) for basis, cells in sifted.items()}
