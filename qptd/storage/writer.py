"""The thread that commits, in groups, so that no estimate waits for the disk."""

import json
import queue
import sqlite3
import threading
import time
import zlib
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import msgpack

from qptd.config.loading import StorageOptions
from qptd.errors import InputError
from qptd.storage.retention import Retention
from qptd.storage.store import Store
from qptd.stream.options import LinkOptions

BACKLOG = 32 << 20  # bytes of batches kept in memory while they cannot be written
_GATHER = 0.004  # seconds between commits under load
_RETRY = 1.0  # seconds between attempts after a failure
_LAST_COPY = 60.0  # seconds for which a stop waits for a deleted store to be written again
_CHORES = 1.0  # seconds between looks at retention


@dataclass(slots=True)
class Row:
    """A link's batches, to be stored together."""

    link: str
    options: LinkOptions
    frames: list[bytes]
    admitted: int
    earliest: float
    latest: float


@dataclass(slots=True)
class Checkpoint:
    link: str
    options: LinkOptions
    state: dict[str, Any]


Done = Callable[[frozenset[str] | None], None]
_Job = tuple[list[Row], Checkpoint | None, Done | None]


class Writer:
    """Jobs are done in order.

    After a failure, batches wait in a bounded backlog. If that overflows, their link has a hole: nothing of it is safe
    until a checkpoint that includes them has been written.

    Attributes:
        failure: why the last commit failed, or None.
        holes: for each such link, the count of batches that a checkpoint must reach.
        rest: the least seconds between commits. It is 0 unless the daemon's senders are all slow.
    """

    def __init__(self, store: Store, options: StorageOptions) -> None:
        self.store, self.options = store, options
        self.failure: str | None = None
        self.holes: dict[str, int] = {}
        self.commits = self.failures = self.dropped = 0
        self.rest = 0.0
        self._jobs: queue.SimpleQueue[_Job | None] = queue.SimpleQueue()
        self._rows: list[Row] = []
        self._backlog = 0
        self._checkpoints: dict[str, Checkpoint] = {}
        self._configurations: dict[str, tuple[LinkOptions, int]] = {}
        self._retention, self._retry_at, self._chores_at = Retention(), 0.0, 0.0
        self._thread = threading.Thread(target=self._run, name="storage", daemon=True)
        self._thread.start()

    @property
    def alive(self) -> bool:
        return self._thread.is_alive()

    @property
    def _is_usable(self) -> bool:
        """Whether the database is neither damaged nor lost."""
        return self._retry_at < float("inf") and not self.store.lost

    def keep(self, rows: list[Row], done: Done) -> None:
        """`done` is called, on this thread, with the links that are not safe. None stands for all."""
        self._jobs.put((rows, None, done))

    def save(self, checkpoint: Checkpoint) -> None:
        self._jobs.put(([], checkpoint, None))

    def flush(self, timeout: float) -> bool:
        """Whether all earlier jobs are safely written."""
        outcome: queue.SimpleQueue[frozenset[str] | None] = queue.SimpleQueue()
        self.keep([], outcome.put)
        with suppress(queue.Empty):
            return outcome.get(timeout=timeout) == frozenset()
        return False

    def close(self, timeout: float) -> None:
        self._jobs.put(None)
        self._thread.join(timeout)
        if self.store.lost:  # what is not written again now is gone
            self._thread.join(_LAST_COPY)

    def _run(self) -> None:
        closing = False
        while not closing:
            jobs = []
            with suppress(queue.Empty):
                jobs.append(self._jobs.get(timeout=max(0.0, min(self._chores_at - time.monotonic(), _CHORES))))
                jobs += [self._jobs.get() for _ in range(self._jobs.qsize())]
            closing = None in jobs
            for rows, checkpoint, _ in filter(None, jobs):
                self._queue(rows, checkpoint)
            if (self._rows or self._checkpoints or self.store.lost) and (closing or time.monotonic() >= self._retry_at):
                self._attempt(self._commit)
            elif jobs and self._is_usable:  # a repeat, too, is safe only if the files are in place
                self._attempt(lambda: None)
            for _, _, done in filter(None, jobs):
                if done:
                    done(None if self._rows or self.store.lost else frozenset(self.holes))
            if not closing and (self.rest or len(jobs) > 1 or not self._jobs.empty()):
                time.sleep(
                    max(self.rest, _GATHER)
                )  # senders are not waiting for each reply, so larger groups cost them nothing
            if time.monotonic() >= self._chores_at:
                self._chores_at = time.monotonic() + _CHORES
                if self._is_usable:
                    self._attempt(self._tidy)
        if self.store.lost:
            self._attempt(self._commit)
        if self.store.lost:
            with suppress(sqlite3.Error):
                self.store.set_aside()
        self.store.close()

    def _queue(self, rows: list[Row], checkpoint: Checkpoint | None) -> None:
        for row in rows:
            if self.failure and self._backlog > BACKLOG:
                self.holes = self.holes | {row.link: row.admitted}
                self.dropped += len(row.frames)
            else:
                self._rows.append(row)
                self._backlog += sum(map(len, row.frames)) + 400
        if checkpoint:
            self._checkpoints[checkpoint.link] = checkpoint

    def _attempt(self, action: Callable[[], None]) -> None:
        try:
            self.store.check_untouched()
            action()
            self.store.verify()
        except (sqlite3.Error, OSError, InputError) as error:
            damaged = type(error) is sqlite3.DatabaseError  # a damaged file is never written to again
            with suppress(sqlite3.Error):
                self.store.database.rollback()
                if not damaged:
                    self.store.empty_log()  # which may free its space for reuse
            with suppress(OSError):
                if not damaged:
                    self.store.verify()  # or what has just been written would pass for another program's doing
            self.failure, self.failures = str(error), self.failures + 1
            self._retry_at = float("inf") if damaged else time.monotonic() + _RETRY
            self._configurations.clear()

    def _commit(self) -> None:
        if self.store.lost:
            self.store.restore()
        self.store.sync_fully(self.options.full_sync)
        run, now = self.store.database.execute, time.time()
        statements = []
        for row in _merged(self._rows):
            blob = b"".join(row.frames)
            values = (
                row.link,
                self._configuration(row),
                row.admitted,
                now,
                row.earliest,
                row.latest,
                zlib.crc32(blob),
                blob,
            )
            statements.append(("INSERT INTO batches VALUES (NULL, ?, ?, ?, ?, ?, ?, ?, ?)", list(values)))
        for saved in self._checkpoints.values():
            blob = msgpack.packb(saved.state)
            fields = [saved.link, self._configuration(saved), saved.state["admitted"], zlib.crc32(blob), blob]
            statements.append(("REPLACE INTO checkpoints VALUES (?, ?, ?, ?, ?)", fields))
        for statement in [("BEGIN", []), *statements, ("COMMIT", [])] if len(statements) > 1 else statements:
            run(*statement)
        reached = {link: saved.state["admitted"] for link, saved in self._checkpoints.items()}
        self.holes = {link: count for link, count in self.holes.items() if reached.get(link, -1) < count}
        self._rows, self._checkpoints, self._backlog, self.failure = [], {}, 0, None
        self.commits += 1

    def _configuration(self, item: Row | Checkpoint) -> int:
        known = self._configurations.get(item.link)
        if known is None or known[0] is not item.options:
            key = [item.link, json.dumps(item.options.table)]
            found = self.store.database.execute(
                "SELECT id FROM configurations WHERE link = ? AND options = ?", key
            ).fetchone()
            number = (
                found[0]
                if found
                else self.store.database.execute("INSERT INTO configurations VALUES (NULL, ?, ?)", key).lastrowid
            )
            known = self._configurations[item.link] = (item.options, number or 0)
        return known[1]

    def _tidy(self) -> None:
        if self._retention.prune(self.store.database, self.options):
            self._chores_at = time.monotonic() + 0.005
        self.store.tend()


def _merged(rows: list[Row]) -> list[Row]:
    """Fewer rows, of up to a few hundred batches each, in the same order within each link."""
    merged: list[Row] = []
    open_rows: dict[str, Row] = {}
    for row in rows:
        last = open_rows.get(row.link)
        if last and last.options is row.options and len(last.frames) < 200:
            last.frames += row.frames
            last.admitted, last.earliest, last.latest = (
                row.admitted,
                min(last.earliest, row.earliest),
                max(last.latest, row.latest),
            )
        else:
            open_rows[row.link] = Row(row.link, row.options, list(row.frames), row.admitted, row.earliest, row.latest)
            merged.append(open_rows[row.link])
    return merged
