#!/usr/bin/env python3
"""Turn time tags into batches for qptd. This is `qptd bridge` as a program, and `qptd.tags` is its library."""

import argparse
import sys
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from qptd import InputError
from qptd.cli import bridge
from qptd.cli.parser import CommandParser
from qptd.streams import guarded_streams
from qptd.tags.binning import LONGEST_GAP, Binner, Events
from qptd.tags.events import RECORD, read_binary_events, read_text_events

__all__ = ["LONGEST_GAP", "RECORD", "Binner", "main", "read_binary", "read_text", "run"]


def read_binary(stream: Any) -> Iterator[Events]:
    return read_binary_events(stream)


def read_text(stream: Any, prepare: list[str], measure: list[str]) -> Iterator[Events]:
    """Lines of `time state detector`, with names or positions. A header, comments and commas are allowed."""
    return read_text_events(stream, prepare, measure)


def run(options: argparse.Namespace) -> None:
    """Options that are left out have their defaults."""
    bridge.run(argparse.Namespace(**vars(_parser().parse_args(["LINK"])) | vars(options)))


def _parser() -> argparse.ArgumentParser:
    parser = CommandParser(description=bridge.__doc__)
    bridge.configure(parser)
    return parser


def main() -> None:
    options = _parser().parse_args()
    with guarded_streams(unattended=True, has_results=True):
        try:
            with suppress(KeyboardInterrupt):
                run(options)
        except (InputError, OSError) as error:
            print(f"bridge: {error}", file=sys.stderr)
            sys.exit(1)


if __name__ == "__main__":
    main()
