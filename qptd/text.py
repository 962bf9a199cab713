"""The one place where files are opened for reading and become text, and the limits on what they may hold."""

import codecs
import gzip
import io
import os
import sys
import zlib
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from itertools import chain
from typing import Any

from qptd.errors import InputError

File = str | os.PathLike[str]

# A few megabytes of gzip unpack to gigabytes, so what is held in memory is counted first.
LONGEST_LINE = 8_000_000  # characters. The daemon's largest batch is 1 MiB of msgpack, and at most 7.4 MB as JSON.
LARGEST_SETTINGS = 16_000_000  # bytes of a configuration or the like. A three-qubit link's matrices take 1.2 MB.
LARGEST_TABLE = 200_000_000  # bytes, unzipped. A log of 100,000 rows of 36 readings has 90 MB with all their digits.
MOST_CELLS = 12_000_000  # of a table. It is three times that log, and takes up to about 2 GB to read.
MOST_COLUMNS = 150_000  # a three-qubit log has 216² for its counts, and may have as many for trials and for background
MOST_LABELS = 10_000  # on either side. Even a polarimeter that sweeps its input tries fewer states.
MOST_COMBINATIONS = 1_000_000  # of a state and a projector, measured or not. It is 20 times those of three qubits.
MOST_QUBITS = 3  # of a label. The solver would need 170 GB for four.

_CHUNK = 1 << 18  # bytes read at a time: enough to hide the cost of a call, and little beside the limits
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]


def file_name(path: File) -> str:
    return "standard input" if path == "-" else os.fspath(path)


def read_text(path: File) -> str:
    """Of a file of settings, or of standard input for "-", unzipped and decoded as its first bytes say."""
    with open_bytes(path) as source:
        content = source.stream.read(LARGEST_SETTINGS + 1)
    if len(content) > LARGEST_SETTINGS:
        raise InputError(
            f"{file_name(path)} is larger than the limit of {LARGEST_SETTINGS / 1e6:g} MB for a configuration, a key or"
            " a file of matrices; is it the right file?"
        )
    return "".join(decoded([content]))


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


def chunks_of(stream: Any) -> Iterator[bytes]:
    """Its bytes, as soon as they come."""
    while chunk := stream.read1(_CHUNK):
        yield chunk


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


class LongLine(InputError):
    """Attributes:
    start: as much of the line as was read.
    """

    def __init__(self, number: int, start: str) -> None:
        super().__init__(
            f"line {number} is longer than the limit of {LONGEST_LINE:,} characters; put each batch, row or tag on a"
            " line of its own"
        )
        self.number, self.start = number, start


def decoded(chunks: Iterable[bytes]) -> Iterator[str]:
    """Text in which every line ends with "\\n", save perhaps the last.

    A byte that is not UTF-8 becomes U+FFFD: harmless in a comment, and in data reported with its line.
    """
    chunks = iter(chunks)
    first = next(chunks, b"")
    characters = codecs.getincrementaldecoder(_encoding_of(first[:4]))("replace")
    decoder = io.IncrementalNewlineDecoder(characters, translate=True)
    for chunk in chain([first], chunks, [b""]):
        # Without the marks of files that were joined together, and DOS's end of file.
        yield decoder.decode(chunk, final=not chunk).replace("\ufeff", "").replace("\x1a", "")


def whole_lines(chunks: Iterable[bytes]) -> Iterator[tuple[int, str]]:
    """Text in runs of whole lines, as soon as they come, each after the number of its first line."""
    number, length = 1, 0
    unended: list[str] = []
    for text in decoded(chunks):
        if length + len(text.partition("\n")[0]) > LONGEST_LINE:
            raise LongLine(number, "".join(unended))
        if end := text.rfind("\n") + 1:
            yield number, "".join([*unended, text[:end]])
            number, length, unended = number + text.count("\n"), 0, []
        if rest := text[end:]:
            unended.append(rest)
            length += len(rest)
    if unended:
        yield number, "".join(unended)


def _encoding_of(start: bytes) -> str:
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    zeros = [i for i, byte in enumerate(start) if byte == 0]
    return "utf-16-le" if zeros == [1, 3] else "utf-16-be" if zeros == [0, 2] else "utf-8-sig"
