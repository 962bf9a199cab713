"""Reading recorded batches: from JSON Lines or from a database in constant memory, or from a log.

A line {"qptd_recording": 1, "link": ..., "options": {...}} gives the configuration of the link's batches that follow.
"""

import json
import re
import warnings
from collections.abc import Iterable, Iterator
from itertools import chain
from math import inf
from pathlib import Path
from typing import Any, NamedTuple

from qptd.config.links import read_link
from qptd.config.toml import Table
from qptd.errors import InputError, quoted
from qptd.protocol.wire import Message, unique_keys
from qptd.storage.archive import Archive, Missing, NeverStored
from qptd.storage.database import FILE_NAME, reading
from qptd.stream.options import LinkOptions
from qptd.tables.files import Line, content_lines, is_recording, opening
from qptd.tables.reading import blaming
from qptd.tables.series import Log, LogOptions
from qptd.tables.sizes import Contents
from qptd.text import File, LongLine, Truncated, chunks_of, file_name, open_bytes

VERSION = 1
_MARK = "qptd_recording"


class RecordingWarning(UserWarning):
    """Part of a recording was passed over."""


class Header(NamedTuple):
    link: str
    options: LinkOptions

    def to_message(self) -> Message:
        return {_MARK: VERSION, "link": self.link, "options": self.options.table}


class Recording:
    """Iterating gives a `Header` or a batch's message at a time. What cannot be read comes as an `InputError`.

    Attributes:
        selection: words for the link and the times that were asked for.
        is_log: whether the file has turned out to be a table.
        where, fraction: the place of the last item, and how much has been read, if that is known.
    """

    def __init__(
        self,
        path: File,
        link: str | None = None,
        since: float = -inf,
        until: float = inf,
        log: LogOptions | None = None,
    ) -> None:
        """`log` says how to read the file if it turns out to be a table."""
        self._path, self._link, self._since, self._until = path, link, since, until
        self._log, self.is_log = log or LogOptions(), False
        self.where = self.name = file_name(path)
        self.fraction: float | None = None
        self.selection = f" of link {quoted(link)}" * (link is not None) + " in that time" * (
            since > -inf or until < inf
        )

    def __iter__(self) -> Iterator[Any]:
        database = _database_at(self._path)
        for item in self._from_database(database) if database else self._from_file():
            if isinstance(item, Header):
                wanted = self._link in (None, item.link)
            elif isinstance(item, dict) and type(t := item.get("t")) in (int, float):
                wanted = self._link in (None, item.get("link")) and not (t < self._since or t > self._until)  # type: ignore[operator]
            else:
                wanted = True
            if wanted:
                yield item

    def _from_database(self, path: Path) -> Iterator[Any]:
        with reading(path) as database:
            archive = Archive(database, self._link, self._since, self._until)
            current: dict[str, LinkOptions] = {}
            for item in archive:
                self.where, self.fraction = str(path), archive.fraction
                if isinstance(item, NeverStored):
                    warnings.warn(f"{path}: {item.words}", RecordingWarning, stacklevel=1)
                elif isinstance(item, Missing):
                    yield item
                else:
                    self.where = f"{path}, row {archive.row}"
                    if current.get(item.link) is not item.options:
                        current[item.link] = item.options
                        yield Header(item.link, item.options)
                    yield from item.batches

    def _from_file(self) -> Iterator[Any]:
        contents = Contents()  # a pipe is read once, so its start is kept in case it is a log
        chunks = self._chunks(contents)
        lines = content_lines(contents.passing(chunks))
        first, long_line = opening(lines)
        if not contents.kind and _are_batches([line for _, line in first], long_line is None):
            contents.drop(InputError("this is a recording"))
            try:
                if long_line:
                    raise long_line
                yield from self._from_lines(chain(first, lines), contents)
            except LongLine as error:
                raise InputError(f"{self.name}: {error}") from None
            return
        self.is_log = True
        with blaming(self._path, self._log.hints):
            contents.read_rest(chunks)
            log = Log(contents, self._link, self._log)
        for text in self._log.hints.notes:
            warnings.warn(f"{self.name}: {text}", RecordingWarning, stacklevel=1)
        yield Header(log.link, log.options)
        for count, (place, message) in enumerate(log):
            self.where, self.fraction = f"{self.name}, {place}", count / len(log)
            yield message

    def _chunks(self, contents: Contents) -> Iterator[bytes]:
        try:
            with open_bytes(self._path) as source:
                for chunk in chunks_of(source.stream):
                    self.fraction = source.fraction
                    yield chunk
        except Truncated as error:
            contents.is_cut = True
            warnings.warn(f"{error}; what came before was used", RecordingWarning, stacklevel=1)

    def _from_lines(self, lines: Iterable[Line], contents: Contents) -> Iterator[Any]:
        torn = None
        for number, line in lines:
            if contents.is_cut and not line.endswith("\n"):
                break
            if torn:  # it was not the last
                yield torn
            self.where, torn = f"{self.name}, line {number}", None
            try:
                item = json.loads(line, object_pairs_hook=unique_keys)
            except json.JSONDecodeError as error:
                torn = InputError(
                    f"not JSON: {error.msg} (column {error.colno}); a recording has one batch on each line"
                )
                if line.lstrip().startswith("["):
                    torn = InputError("a recording has one batch on each line, and is not a JSON array")
                if line.endswith("},\n") or (number == 1 and (line.endswith("\n") or line[0] != "{")):
                    torn, item = None, torn
                else:
                    continue
            except (ValueError, RecursionError) as error:
                item = InputError(str(error))
            yield self._header(item) if isinstance(item, dict) and _MARK in item else item
        if torn:
            warnings.warn(
                f"{self.where}: the last line is torn; what came before was used", RecordingWarning, stacklevel=1
            )

    def _header(self, item: Message) -> Header:
        if item[_MARK] != VERSION:
            raise InputError(
                f"{self.where}: format version {quoted(item[_MARK])} is not {VERSION}; is it from a newer qptd?"
            )
        if not isinstance(link := item.get("link"), str) or not isinstance(item.get("options"), dict):
            raise InputError(f"{self.where}: a header needs link and options")
        return Header(link, read_link(Table(item["options"], self.where, path=("options",))))


def _are_batches(first: list[str], are_whole: bool) -> bool:
    """From the first lines. JSON that has no labels is a damaged recording, and is refused as one."""
    if not first or is_recording(first[-1]):
        return True
    return are_whole and first[0].lstrip().startswith("{") and not re.search(r'[HVDA]"', "".join(first))


def _database_at(path: File) -> Path | None:
    if Path(path).is_dir():
        return Path(path, FILE_NAME)
    if Path(path).is_file():  # not a pipe, whose first bytes must stay unread
        try:
            with open(path, "rb") as file:
                return Path(path) if file.read(16) == b"SQLite format 3\x00" else None
        except OSError:
            return None  # reading it as text will say why
    return None
