"""What waits for a kernel to be compiled. With a full cache, that never happens."""

from collections.abc import Callable
from typing import Any

routines: list[Callable[..., Any]] = []
helpers: list[Callable[..., Any]] = []
announcers: list[Callable[[], object]] = []
