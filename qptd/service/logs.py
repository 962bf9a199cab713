"""Logs go to standard error: readable on a terminal, and JSON anywhere else."""

import sys
import time
import warnings
from typing import Any

import structlog

from qptd.streams import for_drawing

log = structlog.get_logger()


def configure_logs() -> None:
    rendering: list[Any] = (
        [structlog.dev.ConsoleRenderer(exception_formatter=structlog.dev.plain_traceback, repr_native_str=True)]
        if sys.stderr.isatty()
        else [structlog.processors.format_exc_info, structlog.processors.JSONRenderer()]
    )
    structlog.configure(
        processors=[structlog.processors.add_log_level, structlog.processors.TimeStamper(fmt="iso"), *rendering],
        logger_factory=structlog.WriteLoggerFactory(for_drawing(sys.stderr)),  # both renderers escape what they show
    )
    warnings.showwarning = lambda message, *_, **__: log.warning("warning", text=str(message))


class Throttle:
    """Lets one line through for each key in each interval. The keys must come from a bounded set."""

    def __init__(self, interval: float = 10.0) -> None:
        self._interval = interval
        self._state: dict[object, tuple[float, int]] = {}

    def log(self, key: object, level: str, event: str, /, **fields: Any) -> None:
        due, suppressed = self._state.get(key, (0.0, 0))
        if (now := time.monotonic()) < due:
            self._state[key] = (due, suppressed + 1)
        else:
            self._state[key] = (now + self._interval, 0)
            getattr(log, level)(event, **fields, **({"suppressed": suppressed} if suppressed else {}))
