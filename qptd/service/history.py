"""The last minutes of a link, for the live page."""

from collections import deque
from typing import Any

from qptd.protocol.report import Report

INTERVAL = 0.5  # seconds between points
_POINTS = 600
COLUMNS = (
    "time", "jumps", "Z", "Z_error", "X", "X_error", "Y", "Y_error", "key", "key_cautious", "key_applied",
    "fidelity", "fidelity_error", "corrected", "corrected_error",
)  # fmt: skip


class History:
    def __init__(self) -> None:
        self.points: deque[tuple[Any, ...]] = deque(maxlen=_POINTS)
        self._due = 0.0

    def add(self, report: Report, published: float, now: float) -> None:
        """`published` is Unix time, and `now` is by the monotonic clock."""
        if now < self._due or (errors := report.standard_error) is None or report.status.outdated:
            return
        self._due = now + INTERVAL
        rates = [(each or {}).get(basis) for basis in "ZXY" for each in (report.qber_applied, errors["qber_applied"])]
        bb84 = (report.key_fraction or {}).get("bb84")
        keys = (bb84["value"], bb84["cautious"], bb84["applied"]) if bb84 else (None, None, None)
        fidelities = report.fidelity, errors["fidelity"], report.fidelity_corrected, errors["fidelity_corrected"]
        self.points.append((published, report.jumps, *rates, *keys, *fidelities))
