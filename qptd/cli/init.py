"""Write a commented configuration to start from."""

import argparse
from importlib.resources import files

from qptd.cli.common import note
from qptd.errors import InputError


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", nargs="?", default="qptd.toml", help="default: qptd.toml; - for standard output")


def run(options: argparse.Namespace) -> None:
    template = (files("qptd.config") / "template.toml").read_text("utf-8")
    if options.file == "-":
        print(template, end="")
        return
    try:
        with open(options.file, "x", encoding="utf-8") as file:
            file.write(template)
    except FileExistsError:
        raise InputError(f"{options.file} exists, and was left as it is") from None
    note(f"Wrote {options.file}. Next: qptd serve --config {options.file}")
