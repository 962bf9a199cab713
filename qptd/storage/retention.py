"""Deleting the oldest batches, a little at a time."""

import sqlite3
import time

from qptd.config.loading import StorageOptions

_ROWS = 500


class Retention:
    """A batch that no checkpoint covers yet is never deleted."""

    def __init__(self) -> None:
        self._passed = 0  # rows up to this id are gone or protected
        self._again = 0.0

    def prune(self, database: sqlite3.Connection, options: StorageOptions) -> bool:
        """Returns whether there is more to do."""
        if (now := time.monotonic()) > self._again:
            self._passed, self._again = 0, now + 10
        excess, cutoff = _used_bytes(database) - 1e6 * options.max_megabytes, time.time() - 86400 * options.max_days
        rows = database.execute(
            "SELECT id, link, batches.admitted, received, length(frames),"
            " batches.admitted <= ifnull(checkpoints.admitted, 0)"
            " FROM batches LEFT JOIN checkpoints USING (link) WHERE id > ? ORDER BY id LIMIT ?",
            [self._passed, _ROWS],
        )
        doomed, seen = {}, 0  # for each link, the count of batches up to which it goes
        for number, link, admitted, received, size, covered in rows:
            if excess <= 0 and received >= cutoff:
                break
            self._passed, seen = number, seen + 1
            if covered:
                doomed[link] = admitted
                excess -= size + 60
        rows.close()
        if doomed:
            for newest in doomed.items():  # with any that were passed as protected, or a hole would follow those
                database.execute("DELETE FROM batches WHERE link = ? AND admitted <= ?", newest)
            if _pragma(database, "freelist_count") > max(1000, _pragma(database, "page_count") // 10):
                database.executescript("PRAGMA incremental_vacuum(1000)")  # a limit was lowered: give space back
        return seen == _ROWS


def _used_bytes(database: sqlite3.Connection) -> int:
    return (_pragma(database, "page_count") - _pragma(database, "freelist_count")) * _pragma(database, "page_size")


def _pragma(database: sqlite3.Connection, name: str) -> int:
    return database.execute(f"PRAGMA {name}").fetchone()[0]
