"""Simulate a link with a known truth. The same seed gives the same channel and the same counts."""

import argparse
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager
from functools import partial
from itertools import count
from math import inf
from typing import TYPE_CHECKING, TextIO

from qptd.cli.common import add_key_arguments, bounded, endpoints_of, json_line, note
from qptd.errors import InputError, suggestion

if TYPE_CHECKING:
    from qptd.protocol.wire import Message
    from qptd.simulation import SimulatedActuator, SimulatedLink

    Deliver = Callable[[Message], None]

_SENT = ("counts", "t", "dt", "trials", "sent", "background", "drive")
_SLICES = 4  # steps in each --dt of tags. A step that overlaps a move has none, so it must be short beside a batch.
_BEHIND = 1.0  # seconds of lag that no passing hiccup explains


def configure(parser: argparse.ArgumentParser) -> None:
    add_link_arguments(parser)
    target = parser.add_mutually_exclusive_group()
    target.add_argument("--output", "-o", metavar="FILE", help="write JSON Lines here; default: standard output")
    target.add_argument("--send", metavar="ENDPOINT", nargs="?", const="", help="send to a daemon, in real time")
    target.add_argument(
        "--tags", action="store_true", help="stand in for a time tagger: print tags in real time, for qptd bridge"
    )
    parser.add_argument("--truth", metavar="FILE", help="also write the true chi after each batch")
    parser.add_argument("--config", metavar="FILE", help="take the link's setting and the endpoint from here")
    parser.add_argument("--link", help="the link's name; default: the first in --config, or sim")
    parser.add_argument(
        "--duration", type=bounded(float, 0), help="seconds; default: 60, or for ever with --send or --tags"
    )
    parser.add_argument("--dt", type=bounded(float, 1e-6, 1e6), default=0.02, help="seconds a batch; default: 0.02")
    parser.add_argument("--trials", action="store_true", help="give each cell's trials")
    parser.add_argument(
        "--controller", metavar="ENDPOINT", nargs="?", const="", action="append",
        help="with --send or --tags, move the actuator as this qptd control does; default: tcp://127.0.0.1:5557",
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
    from qptd.client.drives import DriveSource
    from qptd.protocol.wire import CONTROLLER, encode_matrix

    (link, name, actuators), live = _link(options), _is_live(options)
    if options.controller and not (live and actuators):
        raise InputError("--controller needs --send or --tags, and a --config in which the link has an actuator")
    duration = 60.0 if options.duration is None and not live else options.duration
    with ExitStack() as stack:
        if options.tags:
            deliver = _tagging(link, options.seed)
        elif live:
            deliver = stack.enter_context(_sending(name, options))
        else:
            output = sys.stdout if options.output in (None, "-") else stack.enter_context(open(options.output, "w"))
            deliver = partial(_write, output)
        truth = stack.enter_context(open(options.truth, "w")) if options.truth else None
        controllers = [each or CONTROLLER for each in options.controller or ()]
        source = stack.enter_context(closing(DriveSource(name, controllers)))
        steps = count() if duration is None else range(round(duration / link.dt))
        for _ in _in_real_time(steps, link) if live else steps:
            for side, values in ((drives := source.during(link.t, link.t + link.dt)) or {}).items():
                actuators[side].set(values)
                actuators[side].advance(inf)  # the controller has waited for it
            batch = link.step(**actuators)
            if truth:
                _write(truth, {"t": link.t, "chi": encode_matrix(link.chi)})
            if drives is not None:  # or else the actuator was on its way, and no one knows where
                if controllers and not drives:
                    del batch["drive"]
                deliver(batch)


def _in_real_time(steps: Iterable[int], link: "SimulatedLink") -> Iterator[int]:
    """Each step once the clock has reached its end."""
    has_warned = False
    for step in steps:
        if (early := link.t + link.dt - time.time()) > 0:
            time.sleep(early)
        elif early < -_BEHIND and not has_warned:
            has_warned = True
            note(f"The simulator is {-early:.1f} s behind the clock. On so busy a computer, a loop may not lock.")
        yield step


def _is_live(options: argparse.Namespace) -> bool:
    return options.tags or options.send is not None


def _write(file: TextIO, message: "Message") -> None:
    print(json_line(message), file=file)


@contextmanager
def _sending(link: str, options: argparse.Namespace) -> "Iterator[Deliver]":
    from qptd.client import Detector

    endpoint = options.send or endpoints_of(options.config).ingest
    detector = Detector(link, endpoint, source="simulator", key=options.key, server_key=options.server_key)

    def send(batch: "Message") -> None:
        seq = detector.send(**{key: batch[key] for key in _SENT if key in batch})
        if seq == round(2 / options.dt) and detector.pending > seq > 0:
            note(f"No reply yet from {endpoint}. Batches are kept until the daemon answers.")

    try:
        yield send
        detector.flush()
    finally:
        detector.close(0)


def _tagging(link: "SimulatedLink", seed: int) -> "Deliver":
    from qptd.simulation.tagger import TICK, SimulatedTagger

    tagger = SimulatedTagger(link, seed)
    prepare, measure = (",".join(f"{label}={channel}" for label, channel in end.items()) for end in tagger.channels)
    note(f"The simulated tagger has --prepare {prepare} --measure {measure} --tick {TICK:g}")
    print("time,channel")

    def tag(batch: "Message") -> None:
        times, channels = tagger.tags(batch)
        print("".join(map("{},{}\n".format, times.tolist(), channels.tolist())), end="", flush=True)

    return tag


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
    if options.tags:
        given |= {"dt": options.dt / _SLICES, "detections": options.detections / _SLICES}
    start = time.time() if _is_live(options) else 0.0
    return (
        SimulatedLink(SCENARIOS[options.scenario], setting, start=start, link=name, sifted=sifted, **given),
        name,
        actuators,
    )
