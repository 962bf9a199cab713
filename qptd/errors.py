"""The one exception that blames the input. Any other exception is a fault of qptd or of its machine."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """A setting, table, message or configuration cannot be used. The text names the cause."""


def quoted(value: object, limit: int = 60) -> str:
    """Someone else's value, short and on one line, for use in a message."""
    if isinstance(value, list | tuple | dict):
        return f"a {'map' if isinstance(value, dict) else 'list'} of {len(value)}"
    text = repr(value[: limit + 1] if isinstance(value, str | bytes) else value)
    return text if len(text) <= limit else text[: limit - 3] + "..."


def suggestion(word: str, known: Iterable[str]) -> str:
    """The likely meaning of a mistyped word, or else the choices."""
    choices = list(known)
    if close := difflib.get_close_matches(word[:100], choices, n=1):
        return f"did you mean {close[0]!r}?"
    return f"expected one of {listed(choices, 16)}"


def listed(names: Iterable[str], limit: int = 6) -> str:
    items = list(names)
    return ", ".join(items[:limit]) + (f" and {len(items) - limit} more" if len(items) > limit else "")
