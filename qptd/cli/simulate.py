"""Simulate a link with a known truth. The same seed gives the same channel and the same counts."""

import argparse
import sys
import time
from contextlib import ExitStack
from itertools import count
from typing import TYPE_CHECKING

from qptd.cli.common import add_key_arguments, bounded, endpoints_of, json_line, note
from qptd.errors import InputError, suggestion

if TYPE_CHECKING:
    from qptd.simulation import SimulatedLink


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
    from qptd.protocol.wire import encode_matrix

    (link, name), endpoint = _link(options), endpoints_of(options.config).ingest
    sending = options.send is not None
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
        for seq in count() if duration is None else range(round(duration / options.dt)):
            batch = link.step()
            if truth:
                print(json_line({"t": link.t, "chi": encode_matrix(link.chi)}), file=truth)
            if detector is None:
                print(json_line(batch), file=output)
                continue
            time.sleep(max(0.0, link.t - time.time()))
            detector.send(
                **{key: batch[key] for key in ("counts", "t", "dt", "trials", "sent", "background") if key in batch}
            )
            if seq == round(2 / options.dt) and detector.pending > seq > 0:
                note(f"No reply yet from {options.send or endpoint}. Batches are kept until the daemon answers.")
        if detector:
            detector.flush()


def _link(options: argparse.Namespace) -> "tuple[SimulatedLink, str]":
    from qptd.simulation import SCENARIOS, SimulatedLink

    check_scenario(options.scenario)
    name, setting, sifted = options.link or "sim", None, False
    if options.config:
        from qptd.config.loading import load_config

        config = load_config(options.config)
        name = options.link or next(iter(config.links))
        if name not in config.links:
            raise InputError(f"{options.config} has no link {name!r}; {suggestion(name, config.links)}")
        setting, sifted = config.links[name].setting, config.links[name].sifted
    given = {key: getattr(options, key) for key in ("seed", "detections", "dt", "trials")}
    start = 0.0 if options.send is None else time.time()
    return SimulatedLink(SCENARIOS[options.scenario], setting, start=start, link=name, sifted=sifted, **given), name
