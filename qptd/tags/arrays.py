"""Raw tags in NumPy's .npy and .npz files, read a block at a time. Nothing is ever unpickled."""

import io
import shutil
import tempfile
import zipfile
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from math import prod
from tokenize import TokenError
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from qptd.errors import InputError
from qptd.tags.columns import SAMPLE, choose_columns
from qptd.tags.records import LONGEST_RECORD
from qptd.text import Source

MAGIC = (b"\x93NUMPY", b"PK\x03\x04")
_BLOCK = 1 << 20  # bytes of a column that are read at a time
_MOST_COLUMNS = 16
_MOST_STREAMS = 1000  # columns in all the arrays of an .npz. Each is held open, with its own buffers.
_LONGEST_HEADER = 1 << 14  # bytes. NumPy refuses one of over 10,000, but only when it has read all of it.


@dataclass(frozen=True)
class _Column:
    """Value i lies at `start + i × stride + offset` bytes. It has a stream of its own, which only moves forwards."""

    name: str
    stream: IO[bytes]
    kind: np.dtype[Any]
    rows: int
    start: int
    stride: int
    offset: int = 0

    def read(self, begin: int, most: int) -> NDArray[Any]:
        self.stream.seek(self.start + begin * self.stride)
        data = self.stream.read(min(most, self.rows - begin) * self.stride)
        rows = len(data) // self.stride
        return np.ndarray(rows, self.kind, data, self.offset if rows else 0, (self.stride,))


def read_arrays(
    source: Source, channels: Collection[int], stated: Sequence[str] | None
) -> Iterator[tuple[NDArray[Any], NDArray[Any]]]:
    """Times and channels: from an array with columns, rows or fields, or from the arrays of an .npz."""
    try:
        with ExitStack() as stack:
            columns = _columns_in(_seekable(source, stack), stack)
            rows = max((column.rows for column in columns), default=0)
            columns = [column for column in columns if column.rows > _MOST_COLUMNS or column.rows == rows]  # no notes
            if len(columns) < 2 or any(column.rows != rows for column in columns):
                raise InputError("expected times and as many channels: two columns, two fields, or two arrays")
            if not rows:
                return
            sample = [column.read(0, SAMPLE).astype(float) for column in columns]
            if not all(map(len, sample)):
                raise InputError(f"the array is cut short, before the first of its {rows:,} tags")
            places = choose_columns([column.name for column in columns], sample, channels, stated)
            step = _BLOCK // max(columns[place].stride for place in places)
            for begin in range(0, rows, step):
                times, numbers = (columns[place].read(begin, step) for place in places)
                if count := min(len(times), len(numbers)):
                    yield times[:count], numbers[:count]
                if count < min(step, rows - begin):
                    raise InputError(f"the array is cut short, after {begin + count:,} of its {rows:,} tags")
    except (zipfile.BadZipFile, NotImplementedError, RuntimeError) as error:  # the last is for a password
        raise InputError(f"this is not a sound .npz file: {error}") from None


def _seekable(source: Source, stack: ExitStack) -> IO[bytes]:
    """Columns may lie one after the other, so a pipe or a gzip stream goes to a temporary file first."""
    if source.fraction is not None and not hasattr(source.stream, "fileobj"):
        return source.stream
    copy = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
    with suppress(EOFError):  # the array will be found short, after what there is of it
        shutil.copyfileobj(source.stream, copy)
    return copy


def _columns_in(file: IO[bytes], stack: ExitStack) -> list[_Column]:
    file.seek(0)
    if file.read(len(MAGIC[0])) == MAGIC[0]:
        return _columns_of("", lambda: file)
    archive, columns = stack.enter_context(zipfile.ZipFile(file)), []
    for name in archive.namelist():
        if not name.endswith(".npy"):
            raise InputError(f"this is a zip archive with {name}, not an .npz file; unpack it first")
        if archive.getinfo(name).compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            # Python unpacks the other kinds whole, whatever their size.
            raise InputError(f"{name} is not compressed as NumPy does it; unpack it first")
        columns += _columns_of(name[:-4], lambda name=name: stack.enter_context(archive.open(name)))  # type: ignore[misc]
        if len(columns) > _MOST_STREAMS:
            raise InputError(f"it has more than the limit of {_MOST_STREAMS:,} columns; save the tags by themselves")
    return columns


def _columns_of(name: str, opened: Callable[[], IO[bytes]]) -> list[_Column]:
    """Those that hold numbers."""
    (file := opened()).seek(0)
    stream = io.BytesIO(file.read(_LONGEST_HEADER))
    try:
        first = np.lib.format.read_magic(stream) == (1, 0)
        shape, by_column, kind = (
            np.lib.format.read_array_header_1_0 if first else np.lib.format.read_array_header_2_0
        )(stream)
    except (ValueError, TokenError) as error:
        raise InputError(f"this is not a sound .npy file: {error}") from None
    start, size = stream.tell(), kind.itemsize
    if min(shape, default=0) < 0 or prod(shape) * size >= 2**62:  # beyond any position in a file
        raise InputError(f"this is not a sound .npy file: its shape is {shape}")
    if kind.fields and size > LONGEST_RECORD:
        raise InputError(f"its records have more than the limit of {LONGEST_RECORD} bytes; save the tags by themselves")
    if len(shape) == 1:
        fields = kind.fields or {name: (kind, 0)}
        found = [_Column(key, opened(), form[0], shape[0], start, size, form[1]) for key, form in fields.items()]
    elif len(shape) == 2 and min(shape) <= _MOST_COLUMNS:
        (rows, count), by_column = (shape, by_column) if shape[0] >= shape[1] else (shape[::-1], not by_column)
        if by_column:
            found = [_Column("", opened(), kind, rows, start + i * rows * size, size) for i in range(count)]
        else:
            found = [_Column("", opened(), kind, rows, start, count * size, i * size) for i in range(count)]
    else:
        found = []
    return [column for column in found if column.kind.kind in "iuf"]
