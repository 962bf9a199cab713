"""From a file's bytes to grids. Its kind is told by its first bytes, never by its name."""

import io
import json
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from qptd.errors import InputError, quoted
from qptd.protocol.wire import unique_keys
from qptd.tables.grid import Grid, grid_of, split_text
from qptd.tables.hints import Hints
from qptd.tables.nested import grids_in
from qptd.text import File, open_bytes

FIRST_LINES = 50  # a file is no recording if so many at its start have no batch
_BINARY = {
    b"\x93NUMPY": "a NumPy array",
    b"PK\x03\x04": "a workbook or a NumPy archive",
    b"\xd0\xcf\x11\xe0": "a workbook",
    b"MATLAB ": "a MATLAB file",
    b"\x89HDF": "an HDF5 file",
}


class Binary(NamedTuple):
    kind: str
    content: bytes


def contents(path: File, progress: Callable[[float], None] | None = None) -> Iterator[str | Binary]:
    """A file's lines, or else all of it as one `Binary`."""
    with open_bytes(path) as source:
        start = source.stream.peek(8)
        if kind := next((kind for mark, kind in _BINARY.items() if start.startswith(mark)), None):
            yield Binary(kind, source.stream.read())
        else:
            yield from source.lines(progress)


def grids_of(items: Sequence[Any], hints: Hints) -> list[Grid]:
    """From the `contents` of a file."""
    return _from_binary(*items[0], hints) if items and isinstance(items[0], Binary) else _from_text(items, hints)


def is_recording(line: str) -> bool:
    """Whether a line is one of a recording's, which only `qptd replay` reads."""
    return bool(re.search(r'"(seq|qptd_recording)"\s*:', line))


def _from_binary(kind: str, content: bytes, hints: Hints) -> list[Grid]:
    if content.startswith((b"\x89HDF", b"MATLAB 7.3")):
        raise InputError("HDF5 is not read; in MATLAB, save with -v7, and elsewhere as CSV or .npz")
    try:
        with warnings.catch_warnings(action="ignore"):
            data = _decoded(io.BytesIO(content))
    except Exception as error:  # each library has its own, for a damaged file
        raise InputError(f"it begins like {kind}, but cannot be read as one: {error}") from None
    if isinstance(data, _Sheets):
        return [grid_of(rows, "row", name) for name, rows in data.items()]
    return grids_in(data, hints)


class _Sheets(dict[str, list[list[Any]]]):
    """The rows of each sheet of a workbook."""


def _decoded(file: io.BytesIO) -> Any:
    start = file.getvalue()[:6]
    if start == b"MATLAB":
        from scipy.io import loadmat

        variables = loadmat(file, simplify_cells=True)
        return _as_lists({name: value for name, value in variables.items() if not name.startswith("__")}, True)
    if start == b"\x93NUMPY":
        return _as_lists(np.load(file, allow_pickle=False))
    if start.startswith(b"PK") and all(name.endswith(".npy") for name in zipfile.ZipFile(file).namelist()):
        return _as_lists(dict(np.load(io.BytesIO(file.getvalue()), allow_pickle=False)))
    from python_calamine import CalamineWorkbook

    book = CalamineWorkbook.from_filelike(io.BytesIO(file.getvalue()))
    return _Sheets({name: book.get_sheet_by_name(name).to_python(skip_empty_area=False) for name in book.sheet_names})


def _as_lists(data: Any, is_matlab: bool = False) -> Any:
    """Arrays as JSON would hold them."""
    if isinstance(data, dict):
        return {name: _as_lists(value, is_matlab) for name, value in data.items()}
    if isinstance(data, list):
        return [_as_lists(value, is_matlab) for value in data]
    if not isinstance(data, np.ndarray):
        return data
    if is_matlab and data.ndim == 3:  # it stacks matrices along the last axis, and NumPy along the first
        data = np.moveaxis(data, 2, 0)
    if data.dtype.names:
        return {name: _as_lists(data[name]) for name in data.dtype.names}
    if data.dtype.kind == "O":
        return _as_lists(data.tolist(), is_matlab)
    return (data.astype(str) if data.dtype.kind in "SM" else data).tolist()


def _from_text(lines: Sequence[str], hints: Hints) -> list[Grid]:
    if any("\x00" in line for line in lines):
        raise InputError("this is neither text, a workbook, nor a .npy, .npz or .mat file")
    first = next((i for i, line in enumerate(lines) if line.strip() and not is_remark(line)), len(lines))
    if not re.match(r"\s*(\{|\[\s*[\[{\]\d])", "".join(lines[first : first + 2])):
        return [split_text(lines)]
    if any(map(is_recording, lines[first : first + FIRST_LINES])):
        raise InputError("this is a recording, not a table; use qptd replay")
    return grids_in(_parse_json("".join("\n" if is_remark(line) else line for line in lines)), hints)


def is_remark(line: str) -> bool:
    return line.lstrip().startswith(("#", "//", "```"))


def _parse_json(text: str) -> Any:
    """One value, or one a line."""
    values, decoder, position, start = [], json.JSONDecoder(object_pairs_hook=unique_keys), 0, re.compile(r"\S")
    try:
        while match := start.search(text, position):
            value, position = decoder.raw_decode(text, match.start())
            values.append(value)
    except (ValueError, RecursionError) as error:
        raise InputError(f"not valid JSON: {error}; it begins {quoted(text.strip(), 30)}") from None
    return values[0] if len(values) == 1 else values
