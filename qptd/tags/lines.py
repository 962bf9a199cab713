"""Text in blocks of whole lines, as soon as they come."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain
from typing import Any

from qptd.errors import InputError, quoted
from qptd.text import chunks_of, decoded, whole_lines

WIDEST = 10_000  # characters. A tag among a hundred other columns has fewer, so a longer line is not split into fields.
_OPENING = 4096  # bytes that show whether a file is text
_NOT_TEXT = re.compile("[\x00-\x08\x0e-\x19]")


@dataclass
class PassedOver:
    """The lines that were neither events, nor blank, nor comments."""

    count: int = 0
    first: str = ""

    def add(self, number: int, line: str) -> None:
        self.count, self.first = self.count + 1, self.first or f"line {number}, {quoted(line.strip())}"

    def __str__(self) -> str:
        return self.first if self.count == 1 else f"{self.count:,} lines, the first being {self.first}"


def blocks_of_text(stream: Any) -> Iterator[tuple[int, str]]:
    """The number of a block's first line, and its lines without the last one's end."""
    chunks = chunks_of(stream)
    first = next(chunks, b"")
    if _NOT_TEXT.search("".join(decoded([first[:_OPENING]]))):
        raise InputError(
            "this is not text. For binary records, state their --layout, such as time:int64,channel:uint16"
        )
    for number, text in whole_lines(chain([first], chunks)):
        yield number, text.removesuffix("\n")
