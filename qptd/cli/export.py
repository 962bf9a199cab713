"""Write stored batches as JSON Lines that carry their own configuration. The daemon may be running."""

import argparse
import gzip
import json
import os
import sys
from pathlib import Path
from typing import IO, Any

from qptd.cli.common import add_range_arguments, note
from qptd.errors import InputError


def configure(parser: argparse.ArgumentParser) -> None:
    source = parser.add_mutually_exclusive_group(required=True)
    source.add_argument("directory", nargs="?", help="the storage directory")
    source.add_argument("--config", metavar="FILE", help="or the daemon's configuration")
    add_range_arguments(parser)
    parser.add_argument("--output", "-o", metavar="FILE", help="zipped if it ends in .gz; default: standard output")


def run(options: argparse.Namespace) -> None:
    if options.output in (None, "-"):
        _write(options, sys.stdout)
        return
    target = Path(options.output)
    if ".sqlite" in target.name or (target.exists() and not target.is_file()):
        raise InputError(f"{target} is no place for a recording")
    if not target.parent.is_dir():
        raise InputError(f"cannot write {target}: there is no directory {target.parent}")
    unfinished = target.with_name(f"{target.name}.{os.getpid()}.part")  # a failure must not spoil an earlier export
    try:
        with gzip.open(unfinished, "wt", 6) if target.suffix == ".gz" else open(unfinished, "w") as file:
            count = _write(options, file)
        unfinished.replace(target)
    finally:
        unfinished.unlink(missing_ok=True)
    note(f"Wrote {count} batches to {target}")


def _write(options: argparse.Namespace, file: IO[Any]) -> int:
    from qptd.cli.progress import Meter
    from qptd.config.loading import load_config
    from qptd.storage.recordings import Header, Recording

    directory = options.directory or load_config(options.config).storage.directory
    recording, count = Recording(directory, options.link, options.since, options.until), 0
    with Meter("Exporting") as meter:
        for item in recording:
            if not isinstance(item, Header | dict):
                raise InputError(f"{recording.where}: not a stored batch")
            print(_line(item.to_message() if isinstance(item, Header) else item), file=file)
            count += not isinstance(item, Header)
            meter.show(recording.fraction, f"{count} batches")
    if not count:
        raise InputError(f"{directory} holds no batch{recording.selection}")
    return count


def _line(message: dict[Any, Any]) -> str:
    try:
        return json.dumps(message, allow_nan=False, separators=(",", ":"))
    except (TypeError, ValueError, RecursionError):  # a sender's own extra keys may hold what JSON cannot
        from qptd.protocol.batch import KEYS

        return _line({key: message[key] for key in KEYS if key in message})
