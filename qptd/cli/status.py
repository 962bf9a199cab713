"""Show every link on one screen. Exits 0 if all is well, 1 if not, and 3 if the daemon does not answer."""

import argparse
import json
import textwrap
import time
from math import inf
from typing import Any

from qptd.cli.asking import status_at
from qptd.cli.common import bounded, endpoints_of, note
from qptd.errors import InputError, suggestion
from qptd.protocol.stages import ShownStage, stages_of

_SCREEN = 18  # links
_QUIET = 2.0  # seconds before --wait says what it waits for. A usual start is over by then.
_TRACK = 21  # characters for the range of a drive


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("links", nargs="*", metavar="LINK", help="default: all")
    parser.add_argument("--config", metavar="FILE", help="take the daemon's address from here")
    parser.add_argument("--http", metavar="HOST:PORT", help="or give it; default: 127.0.0.1:9555")
    parser.add_argument("--json", action="store_true", help="print the result as JSON")
    parser.add_argument(
        "--wait", type=bounded(float, 0), nargs="?", const=inf, default=0, metavar="SECONDS", help="until all is well"
    )


def run(options: argparse.Namespace) -> int:
    from qptd.cli.progress import Meter

    address = (options.http or endpoints_of(options.config).http).removeprefix("http://").rstrip("/")
    end = time.monotonic() + options.wait
    with Meter("Waiting", shy=_QUIET) as meter:
        while True:
            try:
                trouble, fault = _trouble(status := _fetch(address, options.links)), ""
            except OSError as error:
                trouble = fault = f"no status from {address}: {error.strerror or error}"
            if not trouble or time.monotonic() >= end:
                break
            meter.show(None, trouble)
            time.sleep(0.2)
    if fault:
        note(f"qptd: {fault}")
        return 3
    print(json.dumps(status) if options.json else _describe(status, address))
    return 1 if trouble else 0


def _trouble(status: Any) -> str:
    """The first thing that is not well, in words. Empty if all is."""
    if failure := status["storage"]["failure"]:
        return f"not storing: {failure}"
    if status["reload_failed"]:
        return "the last reload was refused"
    for link in status["links"]:
        if not _is_well(link):
            return f"{link['link']} is {link['status']}" + (f" ({link['reason']})" if link["reason"] else "")
    return ""


def _is_well(link: Any) -> bool:
    """A link that is ok has a reason only if its actuator is in trouble."""
    return link["status"] == "ok" and not link["reason"]


def _lacks_key(link: Any) -> bool:
    """Any other status gives its own reason."""
    key = link.get("key")
    return link["status"] == "ok" and key is not None and not key["made"]


def _fetch(address: str, wanted: list[str]) -> Any:
    status = status_at(address)
    links = {link["link"]: link for link in status["links"]}
    for name in wanted:
        if name not in links:
            raise InputError(f"the daemon has no link {name!r}; {suggestion(name, links)}")
    return status | {"links": [links[name] for name in wanted or links]}


def _stage_line(stage: ShownStage) -> str:
    """Its drive within its range, and what has been learnt."""
    (low, high), drive = stage.scale, "-" if stage.reading is None else f"{stage.reading:.4g}"
    place = f"{drive:>7}  {low:g} {stage.track(_TRACK, '-', 'o')} {high:g}"
    state = "" if stage.learnt["state"] == "ok" else stage.learnt["state"].replace("_", " ").upper()
    return f"  {stage.name:9} {place}  gain {stage.gain_in_words()}  {state}".rstrip()


def _describe(status: Any, address: str) -> str:
    links = sorted(status["links"], key=lambda link: (_is_well(link), not _lacks_key(link)))
    good, storage = sum(link["status"] == "ok" for link in links), status["storage"]
    stored = f"NOT STORING: {storage['failure']}" if storage["failure"] else f"{storage['bytes'] / 1e6:.1f} MB stored"
    rows = [["link", "status", "QBER Z", "QBER X", "BB84 key", "error_95", "batches", "last"]]
    for link in links[:_SCREEN]:
        rates, age = link["qber_applied"] or {}, link["last_batch"] and status["now"] - link["last_batch"]
        figures = [(rates.get("Z"), "{:.2%}"), (rates.get("X"), "{:.2%}"), (link["bb84_applied"], "{:.3f}")]
        figures += [(link["error_95"], "{:.3f}"), (link["batches"], "{}"), (age, "{:.1f} s")]
        rows.append([link["link"], link["status"], *("-" if x is None else form.format(x) for x, form in figures)])
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    keyless = f", {count} making no key" if (count := sum(map(_lacks_key, links))) else ""
    lines = [f"qptd {status['version']} at {address}: {good} of {len(links)} links ok{keyless}; {stored}"]
    if status["reload_failed"]:
        lines.append("The last reload was refused, so the old configuration is still in force. The log says why.")
    heading: Any = {"status": None, "reason": None}
    for row, link in zip(rows, [heading, *links], strict=False):
        cells = (
            cell.ljust(width) if i < 2 else cell.rjust(width)
            for i, (cell, width) in enumerate(zip(row, widths, strict=True))
        )
        lines.append("  ".join([*cells, link["reason"] or ""]).rstrip())
        if _lacks_key(link):
            lines.append(f"  NO KEY: {link['key']['words']}")
        if warning := link.get("warning"):
            lines += textwrap.wrap(warning, 100, initial_indent="  warning: ", subsequent_indent=" " * 11)
        if optics := link.get("optics"):
            lines += textwrap.wrap("; ".join(optics), 100, initial_indent="  optics: ", subsequent_indent=" " * 10)
        lines += map(_stage_line, stages_of(link.get("actuator")))
    return "\n".join(lines + [f"and {len(links) - _SCREEN} more; --json lists all"] * (len(links) > _SCREEN))
