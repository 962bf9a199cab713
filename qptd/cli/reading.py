"""The options that say how to read a table or a log."""

import argparse
import re
from typing import TYPE_CHECKING, Any

from qptd.cli.common import bounded

if TYPE_CHECKING:
    from qptd.tables.hints import Hints

_PAIRS = ("phi+", "phi-", "psi+", "psi-")  # as in channel/pairs.py, whose NumPy would slow --help


def add_table_arguments(group: Any) -> None:
    add = group.add_argument
    add(
        "--column", type=_assignment, action="append", metavar="ROLE=NAME",
        help="name the column for prepare, measure, counts, duration, background, time, ...; ROLE= drops the role",
    )  # fmt: skip
    add("--only", type=_assignment, action="append", metavar="COLUMN=VALUE", help="keep only these rows, or block=NAME")
    add("--transpose", action="store_true", help="exchange the two sides: the states run across")
    add("--pair", choices=_PAIRS, help="these are coincidences of entangled pairs, in this Bell state")
    add("--unit", help="of the readings, if the file does not say: counts, Hz, mW, dBm, probability, %%, ...")
    add("--trials", type=bounded(float, 1e-300, 1e15), help="of every row, if the file does not say")
    add("--dt", type=bounded(float, 1e-12, 1e7), metavar="SECONDS", help="the counting time of every row, likewise")
    add("--background", type=bounded(float, 0, 1e15), metavar="N", help="among the counts of every cell, likewise")
    add("--swap-rl", choices=["both", "prepare", "measure"], help="exchange R and L; both is the other handedness")
    add("--decimal", choices=[".", ","], metavar="MARK", help="the decimal mark, . or , if the file leaves it in doubt")


def labels(text: str) -> list[str]:
    """An argument type: H,V,D,A, or HVDA."""
    return list(text) if re.fullmatch("[HVDARL]{3,}", text) else re.split(r"[,\s]+", text.strip())


def _assignment(text: str) -> tuple[str, str]:
    name, equals, value = text.partition("=")
    if not (name and equals):
        raise argparse.ArgumentTypeError(f"{text!r} needs a name and an equals sign, as in counts=CC")
    return name.strip(), value.strip()


def hints_from(options: argparse.Namespace, **more: Any) -> "Hints":
    from qptd.tables.hints import Hints

    plain = {
        name: getattr(options, name)
        for name in ("transpose", "unit", "trials", "dt", "background", "swap_rl", "decimal")
    }
    return Hints(columns=dict(options.column or ()), only=dict(options.only or ()), **plain, **more)
