"""What several commands share."""

import argparse
import json
import sys
from collections.abc import Callable, Mapping
from math import isfinite
from typing import Any


def bounded(kind: Callable[[str], float], lowest: float, highest: float = 1e12) -> Callable[[str], Any]:
    """An argument type."""

    def convert(text: str) -> float:
        try:
            value = kind(text)
        except ValueError:
            raise argparse.ArgumentTypeError(f"{text!r} is not a {'whole ' * (kind is int)}number") from None
        if not (lowest <= value <= highest and isfinite(value)):
            raise argparse.ArgumentTypeError(f"{text} is not between {lowest:g} and {highest:g}")
        return value

    return convert


def json_line(message: Mapping[str, Any]) -> str:
    return json.dumps(dict(message), allow_nan=False, separators=(",", ":"))


def note(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def announce_compiling() -> None:
    from qptd.compiled.cache import is_cached

    if not is_cached():
        note("Compiling the solver. This takes up to a minute, on the first run only.")


def estimate_line(estimate: Mapping[str, Any]) -> str:
    when = "-" if estimate["t"] is None else f"{estimate['t']:.3f}"
    parts = [estimate["link"], f"t {when}", f"batches {estimate['batches']}", estimate["status"]]
    if estimate["chi"] is not None:
        parts += [f"{key} {estimate[key]:.4f}" for key in ("fidelity", "error_95") if estimate[key] is not None]
    if qber := estimate["qber"]:
        parts.append("QBER " + " ".join(f"{basis} {rate:.2%}" for basis, rate in qber.items() if rate is not None))
    return "  ".join([*parts, f"({estimate['reason']})"] if estimate["reason"] else parts)
