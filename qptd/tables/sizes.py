"""Refusing a table that is too large, before it is laid out in memory. The limits are in `qptd.text`."""

from qptd.errors import InputError
from qptd.text import MOST_CELLS, MOST_COLUMNS, MOST_COMBINATIONS, MOST_LABELS

SPLIT_IT = "split it into several files, or leave out what is not needed"


def check_cells(count: int) -> None:
    if count > MOST_CELLS:
        raise InputError(f"it has more than the limit of {MOST_CELLS:,} cells, counting empty ones; {SPLIT_IT}")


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

    def __init__(self) -> None:
        self._cells = 0

    def add(self, count: int) -> None:
        self._cells += count
        check_cells(self._cells)
