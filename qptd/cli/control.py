"""Move an actuator to the drives that the daemon publishes, through a small driver of your own.

A driver is a class with set(drives), which returns once they are reached, and read(). It may have close().
"""

import argparse
import json
import signal
import time
from contextlib import ExitStack, closing, suppress
from functools import partial
from math import inf
from typing import Any

from qptd.cli.common import add_key_arguments, bounded, endpoints_of, note
from qptd.errors import InputError
from qptd.protocol.stages import SIDES


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("link", metavar="LINK")
    driver = parser.add_mutually_exclusive_group(required=True)
    driver.add_argument("--driver", metavar="FILE.py:CLASS", help="or MODULE:CLASS")
    driver.add_argument("--simulated", action="store_true", help="a stand-in, for qptd simulate --controller")
    parser.add_argument(
        "--option", type=_option, action="append", default=[], metavar="NAME=VALUE", help="an argument of the driver"
    )
    parser.add_argument("--side", choices=SIDES, help="needed if the link has an actuator on both")
    parser.add_argument("--config", metavar="FILE", help="take the daemon's address from here")
    parser.add_argument("--publish", metavar="ENDPOINT", help="or give it")
    parser.add_argument(
        "--listen", metavar="ENDPOINT", help="where detectors ask for the drives; default: tcp://127.0.0.1:5557"
    )
    seconds: dict[str, Any] = {"type": bounded(float, 0, 1e6), "metavar": "SECONDS"}
    parser.add_argument("--settle", default=0.0, help="after a move, before counts are good; default: 0", **seconds)
    parser.add_argument("--every", default=0.0, help="the least time between moves; default: 0", **seconds)
    parser.add_argument("--timeout", default=30.0, help="for any call of the driver; default: 30", **seconds)
    parser.add_argument("--retries", type=bounded(int, 0), default=5, help="of a driver that raises; default: 5")
    parser.add_argument("--duration", type=bounded(float, 0), default=inf, help="seconds; default: until Ctrl-C")
    add_key_arguments(parser)


def _option(text: str) -> tuple[str, Any]:
    """A value that is JSON, such as a number or a list, is read as that."""
    name, equals, value = text.partition("=")
    if not (equals and name.isidentifier()):
        raise argparse.ArgumentTypeError(f"{text!r} is not NAME=VALUE")
    with suppress(ValueError):
        return name, json.loads(value)
    return name, value


def run(options: argparse.Namespace) -> None:
    from qptd.client import Subscriber
    from qptd.config.endpoints import is_endpoint, is_local
    from qptd.controller.driver import DriverFailed, GuardedDriver, StandIn, find_driver
    from qptd.controller.logbook import Logbook
    from qptd.controller.loop import Loop, Pacing, await_actuator
    from qptd.protocol.keys import secret_key
    from qptd.protocol.wire import CONTROLLER

    listen, publish = options.listen or CONTROLLER, options.publish or endpoints_of(options.config).publish
    if not is_endpoint(listen):
        raise InputError(f"--listen must be an endpoint such as {CONTROLLER}, not {listen!r}")
    if not (is_local(listen) or options.key):
        raise InputError(f"other machines can reach {listen}, so they must be able to tell who answers: give --key")
    make = options.driver and partial(find_driver(options.driver), **dict(options.option))
    keys = {"key": options.key, "server_key": options.server_key} if options.server_key else {}
    end = time.monotonic() + options.duration
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with suppress(KeyboardInterrupt), ExitStack() as stack:
            feed = stack.enter_context(Subscriber(options.link, publish, **keys))
            side, estimate = await_actuator(feed, options.link, options.side, end, _say)
            secret = None if is_local(listen) else secret_key(options.key)
            logbook = stack.enter_context(closing(Logbook(options.link, side, listen, secret)))
            make = make or partial(StandIn, estimate["actuator"][side])
            driver = stack.enter_context(closing(GuardedDriver(make, options.timeout)))
            _say(f"driving {options.link!r} {side} the channel; detectors ask at {logbook.endpoint}")
            pacing = Pacing(options.settle, options.every, options.retries)
            Loop(driver, logbook, side, pacing, _say).run(feed, estimate, end)
    except DriverFailed as failure:
        raise InputError(str(failure)) from None
    _say("stopped; the actuator stays where it is")


def _say(words: str) -> None:
    note(f"{time.strftime('%H:%M:%S')} {words}")
