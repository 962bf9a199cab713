"""Passing a named tuple of arrays to compiled routines by reference.

Numba passes it by value, at about eight words for each array. For the solver's working memory, that copying was
most of the machine code, and fetching code is most of the time that a small solve takes.
"""

from typing import Any


def refer(fields: Any) -> Any:
    """Something with the attributes of `fields`. In machine code, it lasts until the routine that made it returns."""
    return fields
