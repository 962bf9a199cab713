"""The daemon's connection to its database, and whether that is still the file that a restart would find.

A file that is deleted lives on for whoever has it open. So writing to it succeeds, and is lost at the next stop. But
all of it can still be read, and written to its place again.
"""

import os
import shutil
import sqlite3
import time
from contextlib import closing, suppress
from pathlib import Path
from typing import NamedTuple

from qptd.storage.database import FILE_NAME
from qptd.storage.lock import Lock

USUAL_LOG = 8 << 20  # bytes to which SQLite's log is cut back: twice what it holds between its own checkpoints
_PATIENCE = 2000  # milliseconds for an outside program that is writing


class _File(NamedTuple):
    identity: tuple[int, int] | None = None  # device and inode
    size: int = 0
    modified: int = 0


class Store:
    """Attributes:
    lost: whether its files have gone, until they are restored.
    aside: where it was written instead, if they could not be.
    bytes, log_bytes: on disk, in all and in SQLite's log.
    """

    def __init__(self, lock: Lock) -> None:
        self.path, self._lock = lock.directory / FILE_NAME, lock
        self._files = [f"{self.path}{ending}" for ending in ("", "-wal", "-shm")]
        self.lost, self._is_copied, self.restorations = False, False, 0
        self.aside: Path | None = None
        self.bytes = self.log_bytes = 0
        self._synced: bool | None = None
        self._connect()

    def sync_fully(self, wanted: bool) -> None:
        if self._synced != wanted:
            self.database.execute(f"PRAGMA synchronous = {'FULL' if wanted else 'NORMAL'}")
            self._synced = wanted

    def check_untouched(self) -> None:
        """Before writing. An outside program may have written to the file through SQLite, or have copied over it."""
        if not self.lost and (now := _look_at(self._files[0])).identity == self._identities[0] and now != self._left:
            self.database.execute("PRAGMA shrink_memory")  # so that it is read from the disk
            if (fault := self.database.execute("PRAGMA integrity_check(1)").fetchone()[0]) != "ok":
                raise sqlite3.DatabaseError(f"another program has overwritten {self.path} ({' '.join(fault.split())})")

    def verify(self) -> None:
        """After writing: that the database and its log are in place. The other files are left to `tend`."""
        self._left = _look_at(self._files[0])
        self._compare(0, self._left)
        self._compare(1, _look_at(self._files[1]))

    def tend(self) -> None:
        """Check the other files too, keep the log short, and measure."""
        self._compare(2, _look_at(self._files[2]))
        self._lock.renew()
        if os.path.getsize(self._files[1]) > 2 * USUAL_LOG:  # SQLite would cut it back only after further writing
            self.empty_log()
        sizes = [os.path.getsize(file) for file in self._files]
        self.bytes, self.log_bytes = sum(sizes), sizes[1]

    def empty_log(self) -> None:
        """As far as readers allow. It does not wait for them."""
        self.database.execute("PRAGMA busy_timeout = 0")
        try:
            self.database.execute("PRAGMA wal_checkpoint(TRUNCATE)")
        finally:
            self.database.execute(f"PRAGMA busy_timeout = {_PATIENCE}")

    def restore(self) -> None:
        self._lock.renew()
        if not self._is_copied:
            self._copy()
        self._is_copied = True  # and the only copy, should connecting fail
        self.close()
        self._connect()
        self.lost, self._is_copied, self.restorations = False, False, self.restorations + 1

    def set_aside(self) -> None:
        """The last resort of a daemon that is stopping while another file has its database's place."""
        aside = self.path.with_name(f"displaced-{time.time():.0f}.sqlite")
        with closing(sqlite3.connect(aside)) as copy:
            self.database.backup(copy)
        self.aside = aside

    def close(self) -> None:
        with suppress(sqlite3.Error):
            self.database.close()

    def _copy(self) -> None:
        if _look_at(self._files[0]).identity not in (None, self._identities[0]):
            raise OSError(
                f"{self.path} was replaced by another file. Restart to use that, or move it away to keep ours"
            )
        pages = "SELECT page_count * page_size FROM pragma_page_count, pragma_page_size"
        size = self.database.execute(pages).fetchone()[0]
        if shutil.disk_usage(self.path.parent).free < size:
            raise OSError(f"{self.path} was deleted, and there is no room for its {size / 1e6:.0f} MB")
        fresh = self.path.with_suffix(".new")
        try:
            fresh.unlink(missing_ok=True)
            with closing(sqlite3.connect(fresh)) as copy:
                self.database.backup(copy)
            for leftover in self._files[1:]:
                Path(leftover).unlink(missing_ok=True)
            fresh.replace(self.path)
        finally:
            fresh.unlink(missing_ok=True)

    def _connect(self) -> None:
        self.database = sqlite3.connect(self.path, _PATIENCE / 1000, isolation_level=None, check_same_thread=False)
        self.database.execute(f"PRAGMA journal_size_limit = {USUAL_LOG}")
        self.database.execute("PRAGMA journal_mode = WAL")  # as it is already, unless an outside tool has copied it
        self.database.execute("SELECT count(*) FROM checkpoints").fetchall()  # which opens the log
        self._identities, self._left = [_look_at(file).identity for file in self._files], _look_at(self._files[0])
        self._synced = None

    def _compare(self, which: int, found: _File) -> None:
        if found.identity != self._identities[which]:
            self.lost = True
            raise OSError(f"{self._files[which]} was deleted or moved")


def _look_at(file: str) -> _File:
    try:
        status = os.stat(file)
    except (FileNotFoundError, NotADirectoryError):
        return _File()
    return _File((status.st_dev, status.st_ino), status.st_size, status.st_mtime_ns)
