"""From a file's bytes to grids. Its kind is told by its first bytes, never by its name."""

import io
import json
import os
import re
from collections.abc import Iterable, Iterator
from functools import partial
from math import prod
from typing import Any

import numpy as np

from qptd.errors import InputError, quoted
from qptd.protocol.wire import unique_keys
from qptd.tables.grid import Grid, split_text
from qptd.tables.hints import Hints
from qptd.tables.nested import grids_in
from qptd.tables.sizes import Contents
from qptd.tables.unpacking import unpacked
from qptd.tables.workbooks import sheet_grids
from qptd.text import LONGEST_LINE, LongLine, decoded, whole_lines

Line = tuple[int, str]  # its number, and its text with any line break

_FIRST_LINES = 50  # a file is no recording if so many at its start have no batch
_REMARK = re.compile(r"^[^\S\n]*+(?:#|//|```).*", re.MULTILINE)
_OPAQUE = (
    "a MATLAB {} was passed over, since only MATLAB reads its objects; save a table with writetable, a string as "
    "cellstr, and a datetime as posixtime"
)


def grids_of(contents: Contents, hints: Hints) -> list[Grid]:
    if not contents.kind:
        return _from_text(contents, hints)
    if (content := b"".join(contents)).startswith((b"\x89HDF", b"MATLAB 7.3")):
        raise InputError("HDF5 is not read; in MATLAB, save with -v7, and elsewhere as CSV or .npz")
    data, hidden = unpacked(contents.kind, content)
    if hidden is not None:
        return sheet_grids(content, data, hidden, hints)
    return grids_in(_as_lists(data, content.startswith(b"MATLAB"), hints.counting_anew()), hints)


def content_lines(chunks: Iterable[bytes]) -> Iterator[Line]:
    """Those that are neither blank nor remarks, as soon as they come."""
    for first, text in whole_lines(chunks):
        for number, line in enumerate(() if text.isspace() else io.StringIO(text), first):
            if not (line.isspace() or _REMARK.match(line)):
                yield number, line


def opening(lines: Iterator[Line]) -> tuple[list[Line], LongLine | None]:
    """Enough lines to tell what kind of text it is. A pipe may be live, so it looks no further than a first batch.

    Only a table in JSON may have a line that is too long. Its start is then the last of these, and the refusal of it is
    given beside them.
    """
    first, length = [], 0
    try:
        for number, line in lines:
            first.append((number, line))
            if is_recording(line) or len(first) == _FIRST_LINES or (length := length + len(line)) > LONGEST_LINE:
                break
    except LongLine as refusal:
        return [*first, (refusal.number, refusal.start)], refusal
    return first, None


def is_recording(line: str) -> bool:
    """Whether a line is one of a recording's, which only `qptd replay` reads."""
    return bool(re.search(r'"(seq|qptd_recording)"\s*:', line))


def _as_lists(data: Any, is_matlab: bool, hints: Hints) -> Any:
    """Arrays as JSON would hold them."""
    inner = partial(_as_lists, is_matlab=is_matlab, hints=hints)
    if isinstance(data, dict):
        return {name: inner(value) for name, value in data.items()}
    if isinstance(data, list):
        return [*map(inner, data)]
    if not isinstance(data, np.ndarray):
        return data
    if type(data).__name__ == "MatlabOpaque":  # in every version of SciPy, its last field but one is the class
        return hints.note(_OPAQUE.format(os.fsdecode(data.item()[-2])))
    if is_matlab and data.ndim == 3:  # it stacks matrices along the last axis, and NumPy along the first
        data = np.moveaxis(data, 2, 0)
    if data.dtype.names:
        return {name: inner(data[name]) for name in data.dtype.names}
    hints.laid_out.add(prod(n or 1 for n in data.shape))  # the shape (10⁹, 0) holds nothing, but has 10⁹ rows
    lists = (data.astype(str) if data.dtype.kind in "SM" else data).tolist()
    return inner(lists) if data.dtype.kind == "O" else lists


def _from_text(contents: Contents, hints: Hints) -> list[Grid]:
    if any("\x00" in text for text in decoded(contents)):
        raise InputError("this is neither text, a workbook, nor a .npy, .npz or .mat file")
    first = [line for _, line in opening(content_lines(contents))[0]]
    if not re.match(r"\s*(\{|\[\s*[\[{\]\d])", "".join(first[:2])):
        runs = [text for _, text in whole_lines(contents) if text.endswith("\n") or not contents.is_cut]
        lines = [line for text in runs for line in text.removesuffix("\n").split("\n")]
        return [split_text(lines, is_unended=bool(runs) and not runs[-1].endswith("\n"))]
    if is_recording(first[-1]):
        raise InputError("this is a recording, not a table; use qptd replay")
    text = _REMARK.sub("", "".join(decoded(contents)))
    return grids_in(_parse_json(text[: text.rfind("\n") + 1] if contents.is_cut else text), hints)


def _parse_json(text: str) -> Any:
    """One map or list, or one a line."""
    values, decoder, position, start = [], json.JSONDecoder(object_pairs_hook=unique_keys), 0, re.compile(r"\S")
    try:
        while match := start.search(text, position):
            if match[0] not in "[{":
                raise json.JSONDecodeError("Expecting a map or a list", text, match.start())
            value, position = decoder.raw_decode(text, match.start())
            values.append(value)
    except (ValueError, RecursionError) as error:
        raise InputError(f"not valid JSON: {error}; it begins {quoted(text.lstrip(), 30)}") from None
    return values[0] if len(values) == 1 else values
