"""Write a commented configuration to start from."""

import argparse

from qptd.cli.common import USUAL_CONFIG, note
from qptd.config.examples import ACTUATORS, LINKS, example
from qptd.errors import InputError
from qptd.protocol.stages import SIDES


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", nargs="?", default=USUAL_CONFIG, help=f"default: {USUAL_CONFIG}; - for standard output")
    parser.add_argument("--link", choices=LINKS, default="six-state", help="default: six-state")
    parser.add_argument("--actuator", choices=ACTUATORS, help="default: none")
    parser.add_argument("--side", choices=SIDES, default="after", help="of the channel; default: after")


def run(options: argparse.Namespace) -> None:
    template = example(options.link, options.actuator, options.side)
    if options.file == "-":
        print(template, end="")
        return
    try:
        with open(options.file, "x", encoding="utf-8") as file:
            file.write(template)
    except FileExistsError:
        raise InputError(f"{options.file} exists, and was left as it is") from None
    note(f"Wrote {options.file}. Next: qptd serve" + f" --config {options.file}" * (options.file != USUAL_CONFIG))
