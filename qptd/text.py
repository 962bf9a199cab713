"""The one place where files become text."""

import codecs
import gzip
import io
import os
import sys
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack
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
    return "".join(read_lines(path))


def read_lines(path: File, progress: Callable[[float], None] | None = None) -> Iterator[str]:
    """The lines of a file, or of standard input for "-", unzipped and decoded as its first bytes say.

    A byte that is not UTF-8 becomes U+FFFD. That is harmless in a comment, and in data it is reported with its line.
    """
    try:
        with ExitStack() as stack:
            stream: Any = sys.stdin.buffer if path == "-" else stack.enter_context(open(path, "rb"))
            raw, size = stream, os.fstat(stream.fileno()).st_size if progress and stream.seekable() else 0
            if stream.peek(2)[:2] == b"\x1f\x8b":
                stream = stack.enter_context(gzip.GzipFile(fileobj=stream))
            text = io.TextIOWrapper(stream, _encoding(stream.peek(4)[:4]), errors="replace")
            stack.callback(text.detach)
            for number, line in enumerate(iter(text.readline, "")):
                if progress and size and number % 256 == 0:
                    progress(raw.tell() / size)
                yield line.lstrip("\ufeff").rstrip("\x1a")  # marks of files joined together, and of DOS's end of file
    except EOFError:
        raise Truncated(f"{file_name(path)} is cut short: its compressed stream has no end") from None
    except (OSError, zlib.error) as error:
        raise InputError(f"cannot read {file_name(path)}: {getattr(error, 'strerror', None) or error}") from None


class Truncated(InputError):
    """All that came before could be read."""


def _encoding(start: bytes) -> str:
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    zeros = [i for i, byte in enumerate(start) if byte == 0]
    return "utf-16-le" if zeros == [1, 3] else "utf-16-be" if zeros == [0, 2] else "utf-8-sig"
