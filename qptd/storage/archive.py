"""Reading the stored batches back, beside a running daemon, and telling of any that are missing.

Rows are read a page at a time, so that a slow reader never makes SQLite's log grow. Retention may therefore overtake
it. Each row has its link's count of batches so far, so a hole shows as a leap in that count.
"""

import sqlite3
import sys
from collections.abc import Iterator
from contextlib import closing, suppress
from functools import cache, partial
from math import inf
from typing import Any, NamedTuple

from qptd.errors import InputError
from qptd.storage.database import messages_in, stored_options
from qptd.stream.options import LinkOptions

_PAGE_ROWS, _PAGE_BYTES = 20_000, 8 << 20  # a head start on retention, which deletes a second's rows at a time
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
        self._selects_times = since > -inf or until < inf
        database.text_factory = partial(str, encoding="utf-8", errors="replace")
        self._options = cache(partial(stored_options, database))
        self._reached: dict[str, _Reached] = {}
        self._ends: dict[str, int] = {}  # each link's count, with its last wanted row
        database.execute("BEGIN")  # until the first page has been read
        self._first, self._last = self._extent()
        with suppress(sqlite3.DatabaseError, TypeError):  # with damage at the ends, only a hole between two rows shows
            self._find_ends()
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
            if reached := self._reached.get(link):
                yield from self._hole(link, reached, end, inf)

    def _find_ends(self) -> None:
        """The first and the last wanted row of each link."""
        query = "SELECT id, admitted FROM batches WHERE link = ? AND latest >= ? AND earliest <= ? ORDER BY admitted"
        run, numbers = self._database.execute, []
        links = run("SELECT DISTINCT link FROM configurations WHERE link = ifnull(?, link)", [self._link]).fetchall()
        for (link,) in links:
            if first := run(f"{query} LIMIT 1", [link, self._since, self._until]).fetchone():
                last = run(f"{query} DESC LIMIT 1", [link, self._since, self._until]).fetchone()
                self._reached[link], self._ends[link] = _Reached(first[1] - 1, -inf), last[1]
                numbers += [first[0], last[0]]
        if self._selects_times:  # the other rows have been searched already
            self._first, self._last = min(numbers, default=1), max(numbers, default=0)

    def _rows(self) -> Iterator[tuple[range, _Row | sqlite3.DatabaseError]]:
        """Each with its number. A damaged part of the file fails every page that touches it, and is stepped over."""
        done, size, steps = self._first - 1, _PAGE_ROWS, 0
        while done < self._last:
            try:
                rows, done = self._page(done, size)
            except sqlite3.DatabaseError as error:
                if getattr(error, "sqlite_errorcode", None) == sqlite3.SQLITE_BUSY:
                    raise
                if size == 1:
                    start, steps = done + 1, steps + 1
                    done = min(start + steps // _SMALL_STEPS * steps, self._last)
                    yield range(start, done + 1), error
                size = 1
                continue
            yield from ((range(row.id, row.id + 1), row) for row in rows)
            size, steps = min(2 * size, _PAGE_ROWS), 0

    def _page(self, done: int, size: int) -> tuple[list[_Row], int]:
        """The wanted rows among the next `size` numbers that are in use, and the number up to which it looked."""
        run, rows, room = self._database.execute, [], _PAGE_BYTES
        query = f"SELECT {', '.join(_Row._fields)} FROM batches NOT INDEXED WHERE id BETWEEN ? AND ?"
        query += " AND link = ifnull(?, link) AND latest >= ? AND earliest <= ? ORDER BY id LIMIT ?"
        try:
            start = max(done + 1, run("SELECT min(id) FROM batches WHERE id > ?", [done]).fetchone()[0] or self._last)
            end = min(start + size - 1, self._last)
            with closing(run(query, [start, end, self._link, self._since, self._until, size])) as cursor:
                for row in map(_Row._make, cursor):
                    rows.append(row)
                    if (room := room - sys.getsizeof(row.frames)) < 0:
                        return rows, max(row.id, start)
            return rows, end
        finally:
            self._database.rollback()

    def _lose_count(self, link: str | None) -> None:
        """After damage, so that its hole is not told of a second time."""
        self._reached = {name: each for name, each in self._reached.items() if link in self._ends and name != link}

    def _read(self, row: _Row | sqlite3.DatabaseError) -> list[Stored | Missing | NeverStored]:
        if not isinstance(row, _Row):
            raise row
        batches = messages_in(row.frames, row.crc)
        items: list[Any] = [
            *self._hole_before(row, len(batches)),
            Stored(row.link, self._options(row.configuration), batches),
        ]
        self._reached[row.link] = _Reached(row.admitted, row.latest)
        return items

    def _hole_before(self, row: _Row, batches: int) -> Iterator[Missing | NeverStored]:
        reached = self._reached.get(row.link)
        if reached is None or row.admitted - batches <= reached.admitted:
            return
        query = "SELECT admitted, latest FROM batches WHERE link = ? AND admitted < ? ORDER BY admitted DESC LIMIT 1"
        if self._selects_times:  # the rows in between may only be of other times
            with suppress(sqlite3.DatabaseError):
                before = self._database.execute(query, [row.link, row.admitted]).fetchall()
                reached = max([reached, *map(_Reached._make, before)])
        yield from self._hole(row.link, reached, row.admitted - batches, row.earliest)

    def _hole(self, link: str, reached: _Reached, admitted: int, t: float) -> Iterator[Missing | NeverStored]:
        """If the link has not been read up to this count, which came before this time."""
        if (count := admitted - reached.admitted) <= 0:
            return
        after = f" after t = {reached.t:.15g}" if reached.t > -inf else ""
        before = f" before t = {t:.15g}" if t < inf else ""
        span = " and".join(filter(None, [after, before]))
        which = f"{count}{'' if after else ' or more'} batches of link {link!r}{span}"
        oldest = self._database.execute("SELECT min(admitted) FROM batches WHERE link = ?", [link]).fetchone()[0]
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


def _damage(rows: range, cause: str) -> Missing:
    which = f"row {rows[0]} is" if len(rows) == 1 else f"rows {rows[0]} to {rows[-1]} are"
    return Missing(f"{which} damaged ({cause})")
