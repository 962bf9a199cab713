"""Working memory for kernels: many arrays from one allocation.

The first element of a pool counts the words in use. A kernel lays its arrays out twice: on a pool of that one element,
to measure, and then on one of the measured size. The arrays do not own their memory, so the pool must be an argument
of the routine that uses them.

These bodies serve Python and plain compilation. `internals/views.py` has quicker ones.
"""

from typing import Any

import numpy as np

from qptd.arrays import Complex, Real
from qptd.compiled import helper


def take(pool: Real, shape: tuple[int, ...], dtype: Any) -> Any:
    """An uninitialised array from the pool."""
    start = int(pool[0])
    pool[0] = end = start + _size(shape) * np.empty(0, dtype).itemsize // 8
    return pool[start:end].view(dtype).reshape(shape) if end <= len(pool) else np.empty(shape, dtype)


def view(array: Any, offset: int, shape: tuple[int, ...], dtype: Any) -> Any:
    """The same memory in another shape."""
    return array.reshape(-1)[offset:].view(dtype)[: _size(shape)].reshape(shape)


def flat(array: Complex) -> Real:
    """The same memory as a real vector. A complex number takes two places."""
    return array.reshape(-1).view(np.float64)


@helper
def _size(shape: tuple[int, ...]) -> int:
    size = 1
    for length in shape:
        size *= length
    return size
