"""The last minutes of a link, for the live page."""

from collections import deque
from typing import Any

from qptd.protocol.wire import Message
from qptd.service.freshness import OUTDATED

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

    def add(self, estimate: Message, now: float) -> None:
        if now < self._due or estimate["chi"] is None or estimate["status"] in OUTDATED:
            return
        self._due = now + INTERVAL
        errors, bb84 = estimate["standard_error"], (estimate["key_fraction"] or {}).get("bb84") or {}
        rates = [(source["qber_applied"] or {}).get(basis) for basis in "ZXY" for source in (estimate, errors)]
        keys = [bb84.get(name) for name in ("value", "cautious", "applied")]
        fidelities = [source[name] for name in ("fidelity", "fidelity_corrected") for source in (estimate, errors)]
        self.points.append((estimate["published"], estimate["jumps"], *rates, *keys, *fidelities))
