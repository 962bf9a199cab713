"""Refusing a problem that would not fit in memory, before any of it is allocated."""

import os
from contextlib import suppress
from functools import cache
from pathlib import Path

from qptd.errors import InputError


def check_memory(d: int, states: int, effects: int, matrices: int = 5) -> None:
    """`matrices` counts those of (d⁴ − d²)² numbers that are alive at once."""
    needed = 8 * (matrices * (d**4 - d**2) ** 2 + 2 * (states + effects) * d**4 + 40 * states * effects)
    if needed > (limit := _limit()):
        raise InputError(
            f"dimension {d} has {d**4 - d**2:,} parameters and needs about {needed / 1e9:,.1f} GB of memory, "
            f"but there are {limit / 1e9:.1f} GB"
        )


@cache
def _limit() -> int:
    limits = [1 << 37]
    with suppress(AttributeError, ValueError, OSError):
        limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    with suppress(OSError, ValueError):  # a container's share
        limits.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return min(*limits, 1 << 37)  # which also keeps d below 16, as the 16-bit indices of the sparse basis need
