"""Refusing a table that is too large, before it is laid out in memory. The limits are in `qptd.text`."""

from collections import Counter
from collections.abc import Iterable, Iterator

from qptd.errors import InputError
from qptd.text import LARGEST_TABLE, MOST_CELLS, MOST_COLUMNS, MOST_COMBINATIONS, MOST_LABELS

_BINARY = {
    b"\x93NUMPY": "a NumPy array",
    b"PK\x03\x04": "a workbook or a NumPy archive",
    b"\xd0\xcf\x11\xe0": "a workbook",
    b"MATLAB ": "a MATLAB file",
    b"\x89HDF": "an HDF5 file",
}
_DELIMITERS = (b",", b";", b"\t", b"|")
_GAPS = bytes(b" x"[byte not in b" \t\r\n"] for byte in range(256))  # turns "12  34" into "xx  xx"
_SPLIT_IT = "split it into several files, or leave out what is not needed"


def check_cells(count: int) -> None:
    if count > MOST_CELLS:
        raise InputError(f"it has more than the limit of {MOST_CELLS:,} cells, counting empty ones; {_SPLIT_IT}")


def check_columns(count: int) -> None:
    if count > MOST_COLUMNS:
        raise InputError(f"it has more than the limit of {MOST_COLUMNS:,} columns; give each count a row of its own")


def check_labels(states: int, projectors: int) -> None:
    if max(states, projectors) > MOST_LABELS or states * projectors > MOST_COMBINATIONS:
        raise InputError(
            f"it has more than the limit of {MOST_LABELS:,} states or projectors, or of {MOST_COMBINATIONS:,}"
            " combinations of them; use fewer, or give nominal angles and vectors in place of measured ones"
        )


class CellCount:
    """The cells that one step of reading has made. They may be far more than the values that the file holds."""

    _cells = 0

    def add(self, count: int) -> None:
        self._cells += count
        check_cells(self._cells)


class Contents:
    """The bytes of a file, for as long as they could be a table within the limits. They are counted as they come.

    Attributes:
        kind: what a binary file is, by its first bytes. None for text.
        is_cut: whether its end was lost, so that a last line without a line break is not to be trusted.
    """

    def __init__(self) -> None:
        self.kind: str | None = None
        self.is_cut = False
        self._chunks: list[bytes] = []
        self._size, self._marks = 0, Counter[bytes]()
        self._refusal: InputError | None = None

    def passing(self, chunks: Iterable[bytes]) -> Iterator[bytes]:
        """The same chunks, however many. They are kept until they pass a limit, or until `drop`."""
        for chunk in chunks:
            if not self._refusal:
                try:
                    self._keep(chunk)
                except InputError as refusal:
                    self.drop(refusal)
            yield chunk

    def drop(self, refusal: InputError) -> None:
        self._chunks, self._refusal = [], refusal

    def read_rest(self, chunks: Iterable[bytes]) -> None:
        if self._refusal:
            raise self._refusal
        for chunk in chunks:
            self._keep(chunk)

    def __iter__(self) -> Iterator[bytes]:
        return iter(self._chunks)

    def _keep(self, chunk: bytes) -> None:
        if not self._size:
            self.kind = next((kind for mark, kind in _BINARY.items() if chunk.startswith(mark)), None)
        self._size += len(chunk)
        if self._size > LARGEST_TABLE:
            raise InputError(f"it is larger than the limit of {LARGEST_TABLE / 1e6:g} MB for a table; {_SPLIT_IT}")
        if not self.kind:
            check_cells(self._cells_with(chunk))
        self._chunks.append(chunk)

    def _cells_with(self, chunk: bytes) -> int:
        """Whichever delimiter the text turns out to have, each cell ends at one of those or with its line."""
        marks = self._marks
        marks.update({mark: chunk.count(mark) for mark in (*_DELIMITERS, b"\n", b"\r", b"[", b"{") if mark in chunk})
        if b" " in chunk:  # a run of spaces is one delimiter, also among the zeros of UTF-16
            marks[b" "] += chunk.translate(_GAPS, b"\x00").count(b"x ")
        delimited = max(marks[b"\n"], marks[b"\r"]) + max(marks[mark] for mark in _DELIMITERS)
        return max(delimited, marks[b" "], marks[b"["] + marks[b"{"])  # JSON may nest without any comma
