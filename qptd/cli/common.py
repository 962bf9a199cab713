"""What several commands share."""

import argparse
import json
import os
import sys
from collections.abc import Callable, Mapping
from contextlib import suppress
from datetime import UTC, datetime
from math import inf, isfinite
from typing import TYPE_CHECKING, Any

from qptd.protocol.stages import stages_of

if TYPE_CHECKING:
    from qptd.config.endpoints import Endpoints

USUAL_CONFIG = "qptd.toml"  # which `qptd init` writes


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


def add_key_arguments(parser: Any) -> None:
    parser.add_argument("--key", metavar="FILE", help="this client's .key_secret file")
    parser.add_argument("--server-key", metavar="FILE", help="the daemon's .key file")


def add_range_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--link", help="only this link")
    parser.add_argument(
        "--since", type=_moment, default=-inf, metavar="TIME", help="Unix seconds, or 2026-05-03T21:00 (UTC)"
    )
    parser.add_argument("--until", type=_moment, default=inf, metavar="TIME")


def _moment(text: str) -> float:
    with suppress(ValueError):
        if isfinite(seconds := float(text)):
            return seconds
    with suppress(ValueError):
        moment = datetime.fromisoformat(text)
        return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    raise argparse.ArgumentTypeError(f"{text!r} is neither seconds nor a date such as 2026-05-03T21:00")


def lacks_usual_config() -> bool:
    """Whether a command that needs a configuration must be told where it is."""
    return not os.path.isfile(USUAL_CONFIG)


def config_file(options: argparse.Namespace) -> str:
    if options.config is not None:
        return options.config
    note(f"Using {os.path.abspath(USUAL_CONFIG)}")
    return USUAL_CONFIG


def endpoints_of(config: str | None) -> "Endpoints":
    """Where this machine reaches the daemon of a configuration file, or the default one."""
    from qptd.config.endpoints import Endpoints, reachable, read_endpoints
    from qptd.config.toml import Table
    from qptd.text import read_text

    if config is None:
        return Endpoints()
    return Endpoints(
        *map(reachable, vars(read_endpoints(Table.parse(read_text(config), config).table("endpoints"))).values())
    )


def json_line(message: Mapping[str, Any]) -> str:
    return json.dumps(dict(message), allow_nan=False, separators=(",", ":"))


def note(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def announce_compiling() -> None:
    from qptd.compiled import when_compiling

    when_compiling(lambda: note("Compiling the solver. This takes up to a minute, on the first run only."))


def estimate_line(estimate: Mapping[str, Any]) -> str:
    when = "-" if estimate["t"] is None else f"{estimate['t']:.3f}"
    parts = [estimate["link"], f"t {when}", f"batches {estimate['batches']}", estimate["status"]]
    if (actuator := estimate.get("actuator")) is None and estimate["chi"] is not None:
        parts += [f"{key} {estimate[key]:.4f}" for key in ("fidelity", "error_95") if estimate[key] is not None]
    qber = estimate["qber_applied" if actuator else "qber"] or {}
    if rates := " ".join(f"{basis} {rate:.2%}" for basis, rate in qber.items() if rate is not None):
        parts.append(f"QBER {'as driven ' if actuator else ''}{rates}")
    if gains := [f"{gain:.2f}" for stage in stages_of(actuator) if (gain := stage.learnt["gain"]) is not None]:
        parts.append(f"gains {' '.join(gains)}")
    for side, drives in (estimate.get("drive") or {}).items():
        parts.append(f"drive {side} " + " ".join(f"{drive:.4g}" for drive in drives))
    return "  ".join([*parts, f"({estimate['reason']})"] if estimate["reason"] else parts)
