"""All that relies on undocumented parts of Numba. `compiler.py` does without whatever fails here.

A *definition* takes the types of a primitive's arguments, and gives the type of its result and what generates its code.
"""

from collections.abc import Callable
from typing import Any

Definition = Callable[..., tuple[Any, Callable[..., Any]]]
