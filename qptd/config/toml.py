"""Reading a TOML file strictly, with errors that say where."""

import re
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager
from math import isfinite
from typing import Any, Self

from qptd.errors import InputError, quoted, suggestion

_INVISIBLE = re.compile("[\u00a0\u2000-\u200f\u202f\u2060]")


class Table:
    """One table of a file, which knows its place in it."""

    def __init__(self, values: dict[str, Any], origin: str, text: str = "", path: tuple[str, ...] = ()) -> None:
        self.values, self.origin, self._text, self._path = values, origin, text, path

    @classmethod
    def parse(cls, text: str, origin: str) -> Self:
        try:
            return cls(tomllib.loads(text), origin, text)
        except (ValueError, RecursionError) as error:
            hint = "; it has curly quotes, where TOML needs straight ones" if re.search("[“”‘’]", text) else ""
            hint = hint or "; it has an invisible character, such as a no-break space" * bool(_INVISIBLE.search(text))
            raise InputError(f"{origin} is not valid TOML: {error}{hint}") from None

    def allow(self, *keys: str) -> Self:
        for key in self.values:
            if key not in keys:
                raise self.error(key, f"unknown key; {suggestion(key, keys)}")
        return self

    def table(self, key: str) -> "Table":
        return Table(self.get(key, dict, "a table", {}), self.origin, self._text, (*self._path, key))

    def get(self, key: str, kind: Any, wanted: str, default: Any = None) -> Any:
        if key not in self.values:
            return default
        value = self.values[key]
        if not isinstance(value, kind) or (isinstance(value, bool) and kind is not bool):
            raise self.error(key, f"must be {wanted}, not {quoted(value)}")
        return value

    def positive(self, key: str, wanted: str, default: Any = None) -> Any:
        value = self.get(key, int | float, wanted, default)
        if key in self.values and not (0 < value < 1e300 and isfinite(value)):
            raise self.error(key, f"must be {wanted}, not {quoted(value)}")
        return value

    def error(self, key: str | None, text: str) -> InputError:
        path = self._path if key is None else (*self._path, key)
        line = self._line(path)
        return InputError(f"{self.origin}{f', line {line}' if line else ''}: {'.'.join(path)}: {text}")

    @contextmanager
    def blame(self, key: str | None) -> Iterator[None]:
        """Give a place to the errors that arise inside."""
        try:
            yield
        except InputError as error:
            raise self.error(key, str(error)) from None

    def _line(self, path: tuple[str, ...]) -> int | None:
        """tomllib keeps no positions. This finds the usual ways to write a key, and gives up on others."""
        table: tuple[str, ...] = ()
        for number, line in enumerate(self._text.splitlines(), 1):
            if match := re.match(r"\s*(?:\[([^\[\],]+)\]|([^#=\[]+)=)", line):
                parts = tuple(part.strip().strip("\"'") for part in (match[1] or match[2]).split("."))
                table = parts if match[1] else table
                if (parts if match[1] else table + parts)[: len(path)] == path:
                    return number
        return None
