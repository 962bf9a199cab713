"""Text in blocks of whole lines, as soon as they come."""

import codecs
import io
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from qptd.errors import InputError, quoted
from qptd.text import encoding_of

_BLOCK = 1 << 18  # bytes at most
_LONGEST_LINE = 1 << 20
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
    decode = codecs.getincrementaldecoder(encoding_of(stream.peek(4)[:4]))("replace")
    decoder, number, rest = io.IncrementalNewlineDecoder(decode, translate=True), 1, ""
    while True:
        data = stream.read1(_BLOCK)
        text = rest + decoder.decode(data, final=not data).replace("\ufeff", "").replace("\x1a", "")
        if (number == 1 and _NOT_TEXT.search(text, 0, 4096)) or len(text) > _LONGEST_LINE:
            raise InputError(
                "this is not text. For binary records, state their --layout, such as time:int64,channel:uint16"
            )
        block, end, rest = text.rpartition("\n") if data else (text, text, "")
        if end:
            yield number, block
            number += block.count("\n") + 1
        if not data:
            return
