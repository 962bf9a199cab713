"""Progress on standard error: a bar on a terminal, and a line now and then anywhere else."""

import sys
import time
from typing import Self

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskID, TextColumn, TimeElapsedColumn

from qptd.streams import Escaping, for_drawing

_LINES = 5.0  # seconds between lines


class Meter:
    def __init__(self, title: str, shy: float = 1.0) -> None:
        """Work that is over within `shy` seconds shows nothing."""
        self._title, self._due = title, time.monotonic() + shy
        self._bar: Progress | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar:
            self._bar.stop()

    def show(self, fraction: float | None, detail: str) -> None:
        """`fraction` is None where the end is not known."""
        if (now := time.monotonic()) < self._due:
            return
        if not sys.stderr.isatty():
            self._due = now + _LINES
            print(
                f"{self._title}: {'' if fraction is None else f'{fraction:.0%}, '}{detail}", file=sys.stderr, flush=True
            )
            return
        self._due = now + 0.1
        if self._bar is None:
            columns = self._title, BarColumn(), TextColumn("{task.description}", markup=False), TimeElapsedColumn()
            console = Console(file=for_drawing(sys.stderr))
            self._bar = Progress(*columns, console=console, transient=True, redirect_stdout=False)
            self._bar.add_task("", total=None if fraction is None else 1)
            self._bar.start()
            sys.stderr = Escaping(sys.stderr)  # the bar has put a stream of its own there, until it stops
        self._bar.update(TaskID(0), completed=fraction, description=detail)
