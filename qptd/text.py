"""The one place where files are opened for reading, and become text."""

import codecs
import gzip
import io
import os
import sys
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from qptd.errors import InputError

File = str | os.PathLike[str]

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]


def file_name(path: File) -> str:
    return "standard input" if path == "-" else os.fspath(path)


def read_text(path: File) -> str:
    """Of a file, or of standard input for "-", unzipped and decoded as its first bytes say."""
    with open_bytes(path) as source:
        return "".join(source.lines())


class Source:
    """A file that is open for reading, and unzipped if need be. It may be a pipe, so it is read once, from the start.

    Attributes:
        stream: its bytes. `stream.peek` shows what kind of file it is.
    """

    def __init__(self, stream: Any, raw: Any) -> None:
        self.stream, self._raw = stream, raw
        self._size = os.fstat(raw.fileno()).st_size if raw.seekable() else 0

    @property
    def fraction(self) -> float | None:
        """How much has been read, if that is known."""
        return self._raw.tell() / self._size if self._size else None

    def lines(self, progress: Callable[[float], None] | None = None) -> Iterator[str]:
        """A byte that is not UTF-8 becomes U+FFFD: harmless in a comment, and in data reported with its line."""
        text = io.TextIOWrapper(self.stream, encoding_of(self.stream.peek(4)[:4]), errors="replace")
        try:
            for number, line in enumerate(iter(text.readline, "")):
                if progress and number % 256 == 0 and (fraction := self.fraction) is not None:
                    progress(fraction)
                yield line.lstrip("\ufeff").rstrip("\x1a")  # marks of files joined together, and of DOS's end of file
        finally:
            if not text.closed:
                text.detach()  # or it would close standard input


@contextmanager
def open_bytes(path: File) -> Iterator[Source]:
    """A file, or standard input for "-". A failure to read it, then or later, is an `InputError`."""
    try:
        with ExitStack() as stack:
            raw: Any = sys.stdin.buffer if path == "-" else stack.enter_context(open(path, "rb"))
            zipped = raw.peek(3)[:3] == b"\x1f\x8b\x08"
            yield Source(stack.enter_context(gzip.GzipFile(fileobj=raw)) if zipped else raw, raw)
    except EOFError:
        raise Truncated(f"{file_name(path)} is cut short: its compressed stream has no end") from None
    except (OSError, zlib.error) as error:
        raise InputError(f"cannot read {file_name(path)}: {getattr(error, 'strerror', None) or error}") from None


class Truncated(InputError):
    """All that came before could be read."""


def encoding_of(start: bytes) -> str:
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    zeros = [i for i, byte in enumerate(start) if byte == 0]
    return "utf-16-le" if zeros == [1, 3] else "utf-16-be" if zeros == [0, 2] else "utf-8-sig"
