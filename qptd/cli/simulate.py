"""Simulate a link with a known truth. The same seed gives the same channel and the same counts."""

import argparse
import sys
import time
from contextlib import ExitStack, closing
from itertools import count
from math import inf
from typing import TYPE_CHECKING

from qptd.cli.common import add_key_arguments, bounded, endpoints_of, json_line, note
from qptd.errors import InputError, suggestion

if TYPE_CHECKING:
    from qptd.simulation import SimulatedActuator, SimulatedLink

_SENT = ("counts", "t", "dt", "trials", "sent", "background", "drive")


def configure(parser: argparse.ArgumentParser) -> None:
    add_link_arguments(parser)
    target = parser.add_mutually_exclusive_group()
    target.add_argument("--output", "-o", metavar="FILE", help="write JSON Lines here; default: standard output")
    target.add_argument("--send", metavar="ENDPOINT", nargs="?", const="", help="send to a daemon, in real time")
    parser.add_argument("--truth", metavar="FILE", help="also write the true chi after each batch")
    parser.add_argument("--config", metavar="FILE", help="take the link's setting and the endpoint from here")
    parser.add_argument("--link", help="the link's name; default: the first in --config, or sim")
    parser.add_argument("--duration", type=bounded(float, 0), help="seconds; default: 60, or for ever with --send")
    parser.add_argument("--dt", type=bounded(float, 1e-6, 1e6), default=0.02, help="seconds a batch; default: 0.02")
    parser.add_argument("--trials", action="store_true", help="give each cell's trials")
    parser.add_argument(
        "--controller", metavar="ENDPOINT", nargs="?", const="", action="append",
        help="with --send, move the link's actuator as this qptd control does; default: tcp://127.0.0.1:5557",
    )  # fmt: skip
    add_key_arguments(parser)


def add_link_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--scenario", default="mixed", help="still, fibre, satellite, knocks, dawn, flawed or mixed (default)"
    )
    parser.add_argument("--seed", type=bounded(int, 0, 2**63), default=0, help="default: 0")
    parser.add_argument("--detections", type=bounded(float, 0), default=600.0, help="mean in a batch; default: 600")


def check_scenario(name: str) -> None:
    from qptd.simulation import SCENARIOS

    if name not in SCENARIOS:
        raise InputError(f"unknown scenario {name!r}; {suggestion(name, SCENARIOS)}")


def run(options: argparse.Namespace) -> None:
    from qptd.client import Detector
    from qptd.client.drives import DriveSource
    from qptd.protocol.wire import CONTROLLER, encode_matrix

    (link, name, actuators), endpoint = _link(options), endpoints_of(options.config).ingest
    sending = options.send is not None
    if options.controller and not (sending and actuators):
        raise InputError("--controller needs --send, and a --config in which the link has an actuator")
    duration = 60.0 if options.duration is None and not sending else options.duration
    with ExitStack() as stack:
        output = stack.enter_context(open(options.output, "w")) if options.output not in (None, "-") else sys.stdout
        truth = stack.enter_context(open(options.truth, "w")) if options.truth else None
        detector = (
            Detector(name, options.send or endpoint, source="simulator", key=options.key, server_key=options.server_key)
            if sending
            else None
        )
        if detector:
            stack.callback(detector.close, 0)
        controllers = [each or CONTROLLER for each in options.controller or ()]
        source = stack.enter_context(closing(DriveSource(name, controllers)))
        for seq in count() if duration is None else range(round(duration / options.dt)):
            if detector:
                time.sleep(max(0.0, link.t + link.dt - time.time()))
            for side, values in ((drives := source.during(link.t, link.t + link.dt)) or {}).items():
                actuators[side].set(values)
                actuators[side].advance(inf)  # the controller has waited for it
            batch = link.step(**actuators)
            if truth:
                print(json_line({"t": link.t, "chi": encode_matrix(link.chi)}), file=truth)
            if detector is None:
                print(json_line(batch), file=output)
                continue
            if drives is not None:  # or else it was counted during a move
                if controllers and not drives:
                    del batch["drive"]
                detector.send(**{key: batch[key] for key in _SENT if key in batch})
            if seq == round(2 / options.dt) and detector.pending > seq > 0:
                note(f"No reply yet from {options.send or endpoint}. Batches are kept until the daemon answers.")
        if detector:
            detector.flush()


def _link(options: argparse.Namespace) -> "tuple[SimulatedLink, str, dict[str, SimulatedActuator]]":
    from qptd.simulation import SCENARIOS, SimulatedActuator, SimulatedLink

    check_scenario(options.scenario)
    name, setting, sifted, tables = options.link or "sim", None, False, {}
    if options.config:
        from qptd.config.loading import load_config

        config = load_config(options.config)
        name = options.link or next(iter(config.links))
        if name not in config.links:
            raise InputError(f"{options.config} has no link {name!r}; {suggestion(name, config.links)}")
        setting, sifted = config.links[name].setting, config.links[name].sifted
        tables = config.links[name].table.get("actuator", {})
    actuators = {side: SimulatedActuator(tables[side], seed=options.seed + (side == "before")) for side in tables}
    given = {key: getattr(options, key) for key in ("seed", "detections", "dt", "trials")}
    start = 0.0 if options.send is None else time.time()
    return (
        SimulatedLink(SCENARIOS[options.scenario], setting, start=start, link=name, sifted=sifted, **given),
        name,
        actuators,
    )
