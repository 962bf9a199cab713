"""Print estimates as they are published, from one daemon or several."""

import argparse
import time
from contextlib import suppress

from qptd.cli.common import add_key_arguments, bounded, endpoints_of, estimate_line, json_line, note


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("links", nargs="*", metavar="LINK", help="default: all")
    parser.add_argument("--config", metavar="FILE", help="take the daemon's address from here")
    parser.add_argument("--publish", metavar="ENDPOINT", action="append", help="or give it, once for each daemon")
    parser.add_argument("--json", action="store_true", help="print every estimate whole, one a line")
    parser.add_argument(
        "--every", type=bounded(float, 0), metavar="SECONDS", help="for each link; default: 1, or 0 with --json"
    )
    parser.add_argument("--count", type=bounded(int, 1), help="stop after this many")
    add_key_arguments(parser)


def run(options: argparse.Namespace) -> None:
    from qptd.client import Subscriber

    endpoints = options.publish or [endpoints_of(options.config).publish]
    every = float(not options.json) if options.every is None else options.every
    shown: dict[str, tuple[float, str]] = {}
    left, silent = options.count, False
    with (
        suppress(KeyboardInterrupt),
        Subscriber(options.links, endpoints, key=options.key, server_key=options.server_key) as feed,
    ):
        while left != 0:
            try:
                estimate, silent = feed.receive(timeout=5), False
            except TimeoutError:
                if not silent:
                    note(
                        f"Nothing from {', '.join(endpoints)} for 5 s. Check the daemon, the link's name and the keys."
                    )
                silent = True
                continue
            due, status = shown.get(estimate.link, (0.0, ""))
            if time.monotonic() >= due or estimate.status != status:
                shown[estimate.link], left = (time.monotonic() + every, estimate.status), left and left - 1
                print(json_line(estimate) if options.json else estimate_line(estimate), flush=True)
