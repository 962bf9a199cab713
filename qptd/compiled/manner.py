"""What differs between plain compilation and that of `internals`."""

from collections.abc import Callable
from typing import Any, NamedTuple


class Manner(NamedTuple):
    options: dict[str, Any]  # Numba's, for routines
    bodies: dict[Any, Callable[..., Any]]  # quicker ones, for some routines
    pipeline: Callable[..., Any]  # Numba's compiler, for kernels
