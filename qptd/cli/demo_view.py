"""What the demo shows: a live panel on a terminal, and a line each second anywhere else."""

import sys
from collections import deque
from collections.abc import Iterable
from typing import Self

from rich.console import Console, Group
from rich.live import Live
from rich.panel import Panel
from rich.table import Column, Table
from rich.text import Text

from qptd.arrays import Complex
from qptd.protocol.estimate import Estimate
from qptd.protocol.figures import ActuatorReport
from qptd.protocol.stages import stages_of
from qptd.simulation import SimulatedActuator, SimulatedLink
from qptd.streams import for_drawing

_BARS = "▁▂▃▄▅▆▇█"
_HISTORY, _TRACK = 40, 30


class DemoView:
    def __init__(self, title: str, actuator: SimulatedActuator, address: str) -> None:
        console = Console(file=for_drawing(sys.stdout))
        self._title, self._address = f"qptd demo: {title}", address
        self._actuator, self._idle = actuator, actuator.unitary
        self._live = Live(console=console, auto_refresh=False) if console.is_terminal else None
        self._history: deque[tuple[float, float]] = deque(maxlen=_HISTORY)  # uncorrected, corrected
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

    def update(self, seconds: float, estimate: Estimate, link: SimulatedLink) -> None:
        if seconds < self._due:
            return
        self._due += 0.25 if self._live else 1.0
        truths = _true_rates(link, self._idle), _true_rates(link, self._actuator.unitary)
        uncorrected, corrected = (sum(rates.values()) / 2 for rates in truths)
        self._history.append((uncorrected, corrected))
        if self._live:
            self._live.update(self._panel(seconds, estimate, truths[1]), refresh=True)
            return
        drives = " ".join(f"{drive:.1f}" for drive in self._actuator.read())
        line = (
            f"{seconds:5.1f} s  {estimate.status:11}  QBER uncorrected {uncorrected:6.2%}, corrected {corrected:6.2%}"
        )
        print(f"{line}  drives {drives}{f'  ({estimate.reason})' * bool(estimate.reason)}", flush=True)

    def _panel(self, seconds: float, estimate: Estimate, truth: dict[str, float]) -> Panel:
        drift = f"   drift {estimate['drift']['degrees_per_second']:.1f}°/s" if estimate["drift"] else ""
        head = Text.assemble(
            (estimate.status, "bold green" if estimate.status == "ok" else "bold yellow"),
            f"   {seconds:.1f} s{drift}   jumps {estimate['jumps']}   unwinds {estimate['actuator']['unwinds']}\n",
            (estimate.reason or "", "yellow"),
        )
        rates = Table(
            "", Column("estimate", justify="right"), Column("truth", justify="right"), box=None, pad_edge=False
        )
        for basis, rate in truth.items():
            published = (estimate["qber_applied"] or {}).get(basis)
            rates.add_row(f"QBER {basis}", "-" if published is None else f"{published:.2%}", f"{rate:.2%}")
        trends = Table.grid(Column(width=17), Column(width=_HISTORY), Column(justify="right"), padding=(0, 1))
        for name, values, colour in zip(
            ("uncorrected", "corrected"), zip(*self._history, strict=True), ("red", "green"), strict=True
        ):
            trends.add_row(f"QBER {name}", _spark(values, 2 / 3, colour), f"{values[-1]:.2%}")
        body = Group(head, rates, "", trends, "", self._stages(estimate["actuator"]))
        return Panel(body, title=self._title, subtitle=self._address, width=80)

    def _stages(self, actuator: ActuatorReport) -> Table:
        figures = (Column(title, justify="right") for title in ("drive", "gain learnt", "truth"))
        table = Table("stage", "range", *figures, box=None, pad_edge=False)
        for stage, truth in zip(stages_of(actuator), self._actuator.gains, strict=True):
            track = Text(stage.track(_TRACK, "─", "●"), "dim")
            track.highlight_words(["●"], "not dim cyan")
            drive = "-" if stage.reading is None else f"{stage.reading:.1f}"
            table.add_row(str(stage.number), track, drive, stage.gain_in_words(), f"{truth:.3f}")
        return table


def _spark(values: Iterable[float], top: float, colour: str) -> Text:
    return Text("".join(_BARS[int(7.99 * min(max(value, 0) / top, 1))] for value in values), colour)


def _true_rates(link: SimulatedLink, after: Complex) -> dict[str, float]:
    """As the demo's four detectors see them."""
    counts = link.expect(after=after) + 1e-300
    sifted = {basis: counts[i : i + 2, i : i + 2] for basis, i in (("Z", 0), ("X", 2))}
    return {basis: float(1 - cells.trace() / cells.sum()) for basis, cells in sifted.items()}
