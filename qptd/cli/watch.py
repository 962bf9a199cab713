"""Print estimates as they are published, from one daemon or several."""

import argparse
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING

from qptd.cli.common import add_key_arguments, bounded, endpoints_of, estimate_line, json_line, note
from qptd.errors import InputError, listed, suggestion
from qptd.service.key_state import key_state

if TYPE_CHECKING:
    from qptd.client import Estimate, Subscriber

_EXPECTED = 2.0  # seconds in which a daemon gives a new subscriber the latest estimate of each link, with much to spare
_SILENCE = 5.0  # seconds without an estimate that are worth a word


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
    subscribe = partial(Subscriber, key=options.key, server_key=options.server_key)
    every = float(not options.json) if options.every is None else options.every
    shown: dict[str, tuple[float, str]] = {}
    left = options.count
    with suppress(KeyboardInterrupt), subscribe(options.links, endpoints) as feed:
        for estimate in _estimates(feed, options.links, endpoints, subscribe):
            due, status = shown.get(estimate.link, (0.0, ""))
            if time.monotonic() >= due or estimate.status != status:
                shown[estimate.link], left = (time.monotonic() + every, estimate.status), left and left - 1
                print(json_line(estimate) if options.json else _line(estimate), flush=True)
            if left == 0:
                break


def _line(estimate: "Estimate") -> str:
    key = key_state(estimate) if estimate.status == "ok" else None
    return estimate_line(estimate) + (f"  NO KEY: {key['words']}" if key and not key["made"] else "")


def _estimates(
    feed: "Subscriber", links: Sequence[str], endpoints: Sequence[str], subscribe: Callable[..., "Subscriber"]
) -> Iterator["Estimate"]:
    """Raises `InputError` for a link that no daemon has. While any daemon is away, the link may yet be one of its."""
    unheard, heard_at, told = dict.fromkeys(links), time.monotonic(), False
    check_at, awaited = heard_at + _EXPECTED, None
    while True:
        with suppress(TimeoutError):
            estimate = feed.receive(timeout=0.5)
            unheard.pop(estimate.link, None)
            heard_at, told = time.monotonic(), False
            yield estimate
        if unheard and time.monotonic() >= check_at:
            if (away := _check_names(list(unheard), endpoints, subscribe)) and away != awaited:
                note(f"Waiting for {listed(map(repr, unheard))}: nothing from {away}. Check the daemon and the keys.")
                told = True
            check_at, awaited = time.monotonic() + _SILENCE, away
        if not told and time.monotonic() - heard_at >= _SILENCE:
            note(f"Nothing from {', '.join(endpoints)} for {_SILENCE:g} s. Check the daemon and the keys.")
            told = True


def _check_names(names: Sequence[str], endpoints: Sequence[str], subscribe: Callable[..., "Subscriber"]) -> str | None:
    """Returns the first endpoint that is silent, if any is.

    A daemon shows its links by greeting a subscriber to all of them. Its HTTP side may be out of reach from here.
    """
    known: dict[str, None] = {}
    for endpoint in endpoints:
        with subscribe(None, endpoint) as feed:
            if not (links := _links_heard(feed)):
                return endpoint
        known |= links
    for name in names:
        if name not in known:
            raise InputError(f"no link {name!r} is published at {listed(endpoints)}; {suggestion(name, known)}")
    return None


def _links_heard(feed: "Subscriber") -> dict[str, None]:
    """It listens until no new name has come for a while."""
    links: dict[str, None] = {}
    end = time.monotonic() + _EXPECTED / 2
    with suppress(TimeoutError):
        while (left := end - time.monotonic()) > 0:
            if (link := feed.receive(left).link) not in links:
                links[link], end = None, time.monotonic() + _EXPECTED / 2
    return links
