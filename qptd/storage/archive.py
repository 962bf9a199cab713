"""Reading the stored batches back, beside a running daemon, and telling of any that are missing.

Rows are read a page at a time, so that a slow reader never makes SQLite's log grow. Retention may therefore overtake
it. Each row has its link's count of batches so far, so a hole shows as a leap in that count.
"""

import sqlite3
from collections.abc import Iterator
from contextlib import suppress
from functools import cache, partial
from math import inf
from typing import Any, NamedTuple

from qptd.errors import InputError
from qptd.storage.database import messages_in, stored_options
from qptd.stream.options import LinkOptions

_PAGE = 200  # rows
_SMALL_STEPS = 100_000  # of one row, across damage. Beyond that it borders on rows that were deleted long ago.


class Missing(InputError):
    """Batches that were stored, but cannot be read."""


class NeverStored(NamedTuple):
    """Batches that were counted while the disk was failing."""

    words: str


class Stored(NamedTuple):
    """A row, decoded."""

    link: str
    options: LinkOptions
    batches: list[Any]


class _Row(NamedTuple):
    id: int
    link: str
    configuration: int
    admitted: int
    earliest: float
    latest: float
    crc: int
    frames: bytes


class _Reached(NamedTuple):
    admitted: int
    t: float


class Archive:
    """Iterating gives the rows that may hold batches of these times, as they were when it began.

    Attributes:
        row, fraction: the number of the last row, and how much has been read.
    """

    def __init__(self, database: sqlite3.Connection, link: str | None, since: float, until: float) -> None:
        self._database, self._link, self._since, self._until = database, link, since, until
        database.text_factory = partial(str, encoding="utf-8", errors="replace")
        self._options = cache(partial(stored_options, database))
        self._reached: dict[str, _Reached] = {}
        self._ends: dict[str, int] = {}  # each link's count, with its last row
        database.execute("BEGIN")
        self._first, self._last = self._extent()
        with suppress(sqlite3.DatabaseError):  # without the index, only a hole between two rows shows
            for (name,) in database.execute("SELECT DISTINCT link FROM configurations").fetchall():
                if link in (None, name) and (start := self._count(name, "min")) is not None:
                    self._reached[name], self._ends[name] = _Reached(start - 1, -inf), self._count(name, "max") or 0
        database.rollback()
        self.row, self.fraction = self._first, 0.0

    def __iter__(self) -> Iterator[Stored | Missing | NeverStored]:
        damaged, cause = range(0), ""  # a run of rows is told of once
        for numbers, row in self._rows():
            try:
                items = self._read(row)
            except (sqlite3.DatabaseError, TypeError, ValueError) as error:  # a damaged row may hold anything
                damaged, cause = range((damaged or numbers).start, numbers.stop), str(error)
                self._lose_count(row.link if isinstance(row, _Row) else None)
                continue
            if damaged:
                yield _damage(damaged, cause)
            damaged, self.row = range(0), numbers.start
            self.fraction = (self.row - self._first) / (self._last - self._first + 1)
            yield from items
        if damaged:
            yield _damage(damaged, cause)
        for link, end in self._ends.items():
            if (reached := self._reached.get(link)) and reached.t <= self._until:
                yield from self._hole(link, end, inf)

    def _rows(self) -> Iterator[tuple[range, _Row | sqlite3.DatabaseError]]:
        """Each with its number. A damaged part of the file fails every page that touches it, and is stepped over."""
        query = f"SELECT {', '.join(_Row._fields)} FROM batches WHERE id > ? AND id <= ? ORDER BY id LIMIT ?"
        done, size, steps = self._first - 1, _PAGE, 0
        while done < self._last:
            try:
                rows = self._database.execute(query, [done, self._last, size]).fetchall()
            except sqlite3.DatabaseError as error:
                if getattr(error, "sqlite_errorcode", None) == sqlite3.SQLITE_BUSY:
                    raise
                if size == 1:
                    start, steps = done + 1, steps + 1
                    done = min(done + 1 + steps // _SMALL_STEPS * steps, self._last)
                    yield range(start, done + 1), error
                size = 1
                continue
            yield from ((range(row[0], row[0] + 1), _Row(*row)) for row in rows if self._link in (None, row[1]))
            done, size, steps = max(rows[-1][0], done + 1) if rows else self._last, min(2 * size, _PAGE), 0

    def _lose_count(self, link: str | None) -> None:
        """After damage, so that its hole is not told of a second time."""
        self._reached = {name: each for name, each in self._reached.items() if link in self._ends and name != link}

    def _read(self, row: _Row | sqlite3.DatabaseError) -> list[Stored | Missing | NeverStored]:
        if not isinstance(row, _Row):
            raise row
        reached = self._reached.get(row.link)
        is_wanted = row.latest >= self._since and row.earliest <= self._until
        hole_matters = reached is not None and reached.t <= self._until and row.earliest >= self._since
        batches = messages_in(row.frames, row.crc) if is_wanted or hole_matters else []
        items: list[Any] = [*self._hole(row.link, row.admitted - len(batches), row.earliest)] if hole_matters else []
        items += [Stored(row.link, self._options(row.configuration), batches)] if is_wanted else []
        self._reached[row.link] = _Reached(row.admitted, row.latest)
        return items

    def _hole(self, link: str, admitted: int, t: float) -> Iterator[Missing | NeverStored]:
        """If the link has not been read up to this count, which came before this time."""
        reached = self._reached[link]
        if (count := admitted - reached.admitted) <= 0:
            return
        span = " and".join(
            [f" after t = {reached.t:.15g}"] * (reached.t > -inf) + [f" before t = {t:.15g}"] * (t < inf)
        )
        which = f"{count} {'or more ' * (reached.t == -inf)}batches of link {link!r}{span}"
        oldest = self._count(link, "min")
        if oldest is None or oldest > reached.admitted or t == inf:  # what was read last has gone too
            yield Missing(f"{which} were deleted before they could be read, as by the daemon's retention")
        else:
            yield NeverStored(f"{which} were counted but are not in the store, as after a full disk")

    def _extent(self) -> tuple[int, int]:
        """The numbers of the first row and the last. Where the file is damaged at one end, a bound on it."""
        first, last = 1, self._database.execute("SELECT ifnull(max(seq), 0) FROM sqlite_sequence").fetchone()[0]
        with suppress(sqlite3.DatabaseError):
            first = self._database.execute("SELECT min(id) FROM batches").fetchone()[0] or last + 1
        return first, last

    def _count(self, link: str, end: str) -> int | None:
        return self._database.execute(f"SELECT {end}(admitted) FROM batches WHERE link = ?", [link]).fetchone()[0]


def _damage(rows: range, cause: str) -> Missing:
    which = f"row {rows[0]} is" if len(rows) == 1 else f"rows {rows[0]} to {rows[-1]} are"
    return Missing(f"{which} damaged ({cause})")
