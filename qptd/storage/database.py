"""The database's schema, and opening it without ever harming one that is damaged or newer."""

import json
import sqlite3
import zlib
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from qptd.config.links import read_link
from qptd.config.toml import Table
from qptd.errors import InputError
from qptd.protocol import wire
from qptd.stream.options import LinkOptions

FILE_NAME = "qptd.sqlite"
LOCK_NAME = "lock"
SCHEMA_VERSION = 1
_APPLICATION_ID = 0x51505444  # "QPTD"
_CHECKED_WHOLE = 64 << 20  # bytes; reading a larger file through would make the start grow with history

_SCHEMA = f"""
BEGIN;
CREATE TABLE configurations (
    id INTEGER PRIMARY KEY,
    link TEXT NOT NULL,
    options TEXT NOT NULL           -- the link's table from the configuration file, as JSON
);
CREATE TABLE batches (              -- one row for a link's batches in one commit
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    link TEXT NOT NULL,
    configuration INTEGER NOT NULL REFERENCES configurations,
    admitted INTEGER NOT NULL,      -- the link's count of batches, with these
    received REAL NOT NULL,         -- by the daemon's clock
    earliest REAL NOT NULL,         -- of their t
    latest REAL NOT NULL,
    crc INTEGER NOT NULL,
    frames BLOB NOT NULL            -- the msgpack messages, as they came
);
CREATE INDEX batches_by_link ON batches (link, admitted);
CREATE TABLE checkpoints (
    link TEXT PRIMARY KEY,
    configuration INTEGER NOT NULL REFERENCES configurations,
    admitted INTEGER NOT NULL,
    crc INTEGER NOT NULL,
    state BLOB NOT NULL
);
PRAGMA application_id = {_APPLICATION_ID};
PRAGMA user_version = {SCHEMA_VERSION};
COMMIT;
"""


@contextmanager
def reading(path: Path) -> Iterator[sqlite3.Connection]:
    """A connection that cannot write. It is safe beside a running daemon."""
    if not path.is_file():
        raise InputError(f"there is no database at {path}")
    try:
        with closing(sqlite3.connect(f"{path.resolve().as_uri()}?mode=ro", uri=True, isolation_level=None)) as database:
            _check_version(database, path)
            yield database
    except sqlite3.OperationalError as error:
        raise InputError(f"cannot read {path}: {error}") from None
    except sqlite3.DatabaseError as error:
        raise InputError(f"{path} is damaged ({error}). It was left as it is; move it away to start afresh") from None


def prepare(path: Path) -> None:
    """Check the database, or make it. A new one appears whole or not at all."""
    if path.exists() and path.stat().st_size:
        with reading(path) as database:
            if (
                path.stat().st_size < _CHECKED_WHOLE
                and (fault := database.execute("PRAGMA quick_check(1)").fetchone()[0]) != "ok"
            ):
                raise sqlite3.DatabaseError(" ".join(fault.split()))
        return
    if (log := Path(f"{path}-wal")).exists() and log.stat().st_size:
        raise InputError(f"{path} is missing or empty, but {log.name} is not; move that away too to start afresh")
    fresh = path.with_suffix(".new")
    try:
        fresh.unlink(missing_ok=True)
        with closing(sqlite3.connect(fresh, isolation_level=None)) as database:
            database.executescript(f"PRAGMA auto_vacuum = INCREMENTAL; {_SCHEMA} PRAGMA journal_mode = WAL;")
        fresh.replace(path)
    except sqlite3.Error as error:
        raise InputError(f"cannot make {path}: {error}") from None


def _check_version(database: sqlite3.Connection, path: Path) -> None:
    if database.execute("PRAGMA application_id").fetchone()[0] != _APPLICATION_ID:
        raise InputError(f"{path} is not a database of qptd. It was left as it is")
    if (version := database.execute("PRAGMA user_version").fetchone()[0]) != SCHEMA_VERSION:
        raise InputError(
            f"{path} has format version {version}, newer than this qptd's {SCHEMA_VERSION}. It was left as it is"
            if version > SCHEMA_VERSION
            else f"{path} is damaged (it has no format version). It was left as it is"
        )


def intact(blob: bytes, crc: int) -> bytes:
    if not isinstance(blob, bytes) or zlib.crc32(blob) != crc:
        raise sqlite3.DatabaseError("a checksum does not match")
    return blob


def messages_in(frames: bytes, crc: int) -> list[Any]:
    """The batches of one row."""
    return [wire.unpack(frame) for frame in wire.split(intact(frames, crc))]


def stored_options(database: sqlite3.Connection, configuration: int) -> LinkOptions:
    try:
        link, text = database.execute(
            "SELECT link, options FROM configurations WHERE id = ?", [configuration]
        ).fetchone()
        return read_link(Table(json.loads(text), "stored configuration", path=("links", link)))
    except (TypeError, ValueError) as error:
        raise sqlite3.DatabaseError(f"configuration {configuration} is unreadable: {error}") from None
