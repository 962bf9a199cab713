"""Write stored batches as JSON Lines that carry their own configuration. The daemon may be running.

If batches are damaged, or deleted meanwhile, it writes the rest, names what is missing, and exits 1.
"""

import argparse
import gzip
import os
import sys
from pathlib import Path
from typing import IO, Any

from qptd.cli.common import USUAL_CONFIG, add_range_arguments, config_file, json_line, lacks_usual_config, note
from qptd.errors import InputError

_FITTING_SUFFIXES = ("", ".jsonl", ".ndjson")


def configure(parser: argparse.ArgumentParser) -> None:
    source = parser.add_mutually_exclusive_group(required=lacks_usual_config())
    source.add_argument("directory", nargs="?", help="the storage directory")
    source.add_argument(
        "--config", metavar="FILE", help=f"or the daemon's configuration; default: {USUAL_CONFIG}, if here"
    )
    add_range_arguments(parser)
    parser.add_argument("--output", "-o", metavar="FILE", help="zipped if it ends in .gz; default: standard output")


def run(options: argparse.Namespace) -> None:
    if options.output in (None, "-"):
        _, faults = _write(options, sys.stdout)
    else:
        faults = _write_file(options)
    if faults:
        sys.stdout.flush()
        raise InputError("the export lacks the batches named above. It has all the others")


def _write_file(options: argparse.Namespace) -> int:
    target = Path(options.output)
    if ".sqlite" in target.name or (target.exists() and not target.is_file()):
        raise InputError(f"{target} is no place for a recording")
    if not target.parent.is_dir():
        raise InputError(f"cannot write {target}: there is no directory {target.parent}")
    unfinished = target.with_name(f"{target.name}.{os.getpid()}.part")  # a failure must not spoil an earlier export
    try:
        with gzip.open(unfinished, "wt", 6) if target.suffix == ".gz" else open(unfinished, "w") as file:
            count, faults = _write(options, file)
        if faults and target.exists():  # nor may an export that lacks what the earlier one may have
            target = target.with_name(f"incomplete-{target.name}")
        unfinished.replace(target)
    finally:
        unfinished.unlink(missing_ok=True)
    note(f"Wrote {count} batches to {target}")
    if (suffix := Path(target.name.removesuffix(".gz")).suffix).lower() not in _FITTING_SUFFIXES:
        note(f"qptd: despite its {suffix}, the file holds JSON Lines, the only form of an export; qptd replay reads it")
    return faults


def _write(options: argparse.Namespace, file: IO[Any]) -> tuple[int, int]:
    """How many batches were written, and at how many places some could not be read."""
    from qptd.cli.progress import Meter
    from qptd.config.loading import load_config
    from qptd.storage.archive import Missing
    from qptd.storage.recordings import Header, Recording

    directory = options.directory or load_config(config_file(options)).storage.directory
    recording, count, faults = Recording(directory, options.link, options.since, options.until), 0, 0
    with Meter("Exporting") as meter:
        for item in recording:
            if isinstance(item, Missing):
                note(f"qptd: {recording.where}: {item}")
                faults += 1
                continue
            if not isinstance(item, Header | dict):
                raise InputError(f"{recording.where}: not a stored batch")
            print(_line(item.to_message() if isinstance(item, Header) else item), file=file)
            count += not isinstance(item, Header)
            meter.show(recording.fraction, f"{count} batches")
    if not count:
        raise InputError(f"{directory} holds no {'readable ' * bool(faults)}batch{recording.selection}")
    return count, faults


def _line(message: dict[Any, Any]) -> str:
    """Without those of a sender's own keys that JSON cannot hold."""
    return _as_json(message) or str(_as_json({key: value for key, value in message.items() if _as_json({key: value})}))


def _as_json(message: dict[Any, Any]) -> str | None:
    try:
        return json_line(message)
    except (TypeError, ValueError, RecursionError):
        return None
