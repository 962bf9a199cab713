"""Turn time tags into batches, and send them to the daemon.

If labels name the tagger's channels (H=0,V=1), raw tags of one clock are paired into coincidences. Otherwise each
event is already a time, a state and a detector.
"""

import argparse
import json
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, Any

from qptd.cli.common import add_key_arguments, bounded, endpoints_of, note
from qptd.errors import InputError, quoted, suggestion

if TYPE_CHECKING:
    from qptd.protocol.wire import Message
    from qptd.tags.bridge import EventBridge, TagBridge

_INGEST = "tcp://127.0.0.1:5555"
_MOST_PENDING = 50_000  # batches. A file is read faster than it can be sent.
_PATIENCE = 120  # seconds for which a daemon may be away, or busy with that many


def configure(parser: argparse.ArgumentParser) -> None:
    seconds: dict[str, Any] = {"type": bounded(float, 1e-18, 1e7), "metavar": "SECONDS"}
    parser.add_argument("link", metavar="LINK", help="a link of the daemon")
    parser.add_argument("events", metavar="FILE", nargs="?", default="-", help="default: standard input")
    for side, meaning, example in (("prepare", "rows", "H=0,V=1,D=2,A=3"), ("measure", "columns", "H=4,V=5,D=6,A=7")):
        words = f"the {meaning}, in the link's order; for raw tags with their channels, as in {example}"
        parser.add_argument(f"--{side}", default="H,V,D,A,R,L", metavar="LABELS", help=words)
    parser.add_argument(
        "--tick", help="the unit of time; for paired events 1 by default, or 1e-12 if binary", **seconds
    )
    parser.add_argument("--dt", default=0.02, help="of a batch; default: 0.02", **seconds)
    parser.add_argument("--origin", type=bounded(float, -1e12), help="the Unix time of tick 0; default: it starts now")

    raw = parser.add_argument_group("pairing raw tags")
    raw.add_argument("--window", help="the full width of the coincidence window", **seconds)
    raw.add_argument("--delays", type=_delays, metavar="CHANNEL=TICKS,...", help="default: found from the tags")
    raw.add_argument("--max-delay", help="between two channels, for that search; default: 20e-6", **seconds)
    raw.add_argument("--disorder", help="by which a tag may be out of order; default: 1e-3", **seconds)

    form = parser.add_argument_group("the form of the file; text, .npy, .npz and gzip need none of these")
    form.add_argument("--columns", type=_columns, help="of raw tags, such as channel,time or _,time,channel")
    form.add_argument("--layout", help="of binary records, such as time:int64,channel:uint16,pad:6")
    form.add_argument("--skip", type=bounded(int, 0), default=0, metavar="BYTES", help="before the first record")
    form.add_argument("--binary", action="store_true", help="paired events: int64 time, uint8 state, uint8 detector")

    out = parser.add_argument_group("where batches go")
    out.add_argument("--print", action="store_true", help="write a recording to standard output, and send nothing")
    out.add_argument(
        "--config", metavar="FILE", help="take the daemon's address from here, and check the labels' order"
    )
    out.add_argument("--ingest", default=_INGEST, metavar="ENDPOINT", help=f"or give it; default: {_INGEST}")
    out.add_argument(
        "--controller", action="append", metavar="ENDPOINT", help="of qptd control, to ask for the drives of live tags"
    )
    add_key_arguments(out)


def _delays(text: str) -> dict[int, float]:
    """A bare 0 says that no channel is late."""
    with suppress(ValueError):
        pairs = [] if text == "0" else [part.split("=") for part in text.split(",")]
        delays = {int(channel): bounded(float, -1e18, 1e18)(ticks) for channel, ticks in pairs}
        if len(delays) == len(pairs):
            return delays
    raise argparse.ArgumentTypeError(f"{text!r} is not a list such as 1=80,2=101, with each channel once")


def _columns(text: str) -> list[str]:
    columns = [name.strip().lower() for name in text.split(",")]
    if not columns.count("time") == columns.count("channel") == 1:
        raise argparse.ArgumentTypeError(f"{text!r} must have time and channel once each, as in _,channel,time")
    return columns


def run(options: argparse.Namespace) -> None:
    from qptd.cli.progress import Meter

    bridge = _bridge(options)

    def batches() -> Iterator["Message"]:
        with Meter("Bridging") as meter:
            for count, batch in enumerate(bridge.batches(), 1):
                if bridge.fraction is not None and not options.print:
                    meter.show(bridge.fraction, f"{count} batches")
                yield batch

    try:
        (_print if options.print else _send)(batches(), options)
    finally:
        for line in bridge.account():
            note(line)


def _bridge(options: argparse.Namespace) -> "EventBridge | TagBridge":
    from qptd.tags.bridge import EventBridge, Pairing, TagBridge
    from qptd.tags.reading import Input

    raw = "=" in options.prepare + options.measure
    prepare, measure = (_labels(getattr(options, side), side, raw) for side in ("prepare", "measure"))
    _check_options(options, raw)
    if options.config:
        _check_order(options.config, options.link, list(prepare), list(measure))
    tick = options.tick or (1e-12 if options.binary or options.layout else 1.0)
    form = {name: getattr(options, name) for name in ("origin", "columns", "layout", "skip", "binary")}
    source = Input(options.events, tick, live=bool(options.controller), **form)
    if not raw:
        return EventBridge(source, list(prepare), list(measure), options.dt)
    pairing = Pairing(prepare, measure, options.window, options.delays, options.max_delay, options.disorder)
    return TagBridge(source, pairing, options.dt, note)


def _labels(text: str, side: str, raw: bool) -> dict[str, int]:
    """Each label, with its channel if the tags are raw."""
    labels: dict[str, int] = {}
    for part in text.split(","):
        label, _, channel = (word.strip() for word in part.partition("="))
        number = re.fullmatch(r"(?:ch)?(-?[0-9]{1,9})", channel, re.IGNORECASE)
        if raw and not (label and number):
            raise InputError(f"--{side}: for raw tags each label needs its channel, as in H=0, not {quoted(part)}")
        if label in labels:
            raise InputError(f"--{side} has {label} twice")
        labels[label] = int(number[1]) if number else len(labels)
    return labels


def _check_options(options: argparse.Namespace, raw: bool) -> None:
    for name in ("window", "delays", "max_delay", "disorder", "columns"):
        if not raw and getattr(options, name) is not None:
            raise InputError(f"--{name.replace('_', '-')} is for raw tags: name the channels, as in --prepare H=0,V=1")
    if raw and not (options.tick and options.window):
        raise InputError("raw tags need --tick, the seconds for each unit of time, and --window, its full width")
    if raw and options.binary and not options.layout:
        raise InputError(
            "--binary is for paired events; for raw tags state a --layout, as in time:int64,channel:uint16"
        )
    if options.skip and not (options.layout or options.binary):
        raise InputError("--skip is for binary records, which need a --layout")
    if options.columns and options.layout:
        raise InputError("--layout names the fields, so --columns does not apply")
    if options.controller and options.print:
        raise InputError("--controller is for batches that are sent, so --print does not apply")


def _check_order(config: str, link: str, prepare: Sequence[str], measure: Sequence[str]) -> None:
    """A batch has no labels, so the daemon cannot tell H,V,A,D from H,V,D,A."""
    from qptd.config.toml import Table
    from qptd.text import read_text

    links = Table.parse(read_text(config), config).table("links")
    if link not in links.values:
        raise InputError(f"{config} has no link {quoted(link)}; {suggestion(link, links.values)}")
    for side, given in (("prepare", prepare), ("measure", measure)):
        listed = links.table(link).get(side, list, "a list", [])
        if all(isinstance(label, str) for label in listed) and listed != given:  # kets and matrices have no labels
            raise InputError(f"--{side} must be in the order of {config}: {','.join(listed)}, not {','.join(given)}")


def _print(batches: Iterable["Message"], options: argparse.Namespace) -> None:
    for seq, batch in enumerate(batches):
        print(json.dumps({"v": 1, "link": options.link, "source": "bridge", "seq": seq} | batch), flush=True)


def _send(batches: Iterable["Message"], options: argparse.Namespace) -> None:
    from qptd.client import BatchRefused, Detector

    # The very object is the default, so an --ingest that was given wins over --config even if it reads the same.
    endpoint = endpoints_of(options.config).ingest if options.ingest is _INGEST else options.ingest
    keys = {"key": options.key, "server_key": options.server_key}
    with Detector(options.link, endpoint, controllers=options.controller or (), **keys) as detector:
        fault = None
        try:
            for batch in batches:
                if detector.pending >= _MOST_PENDING:
                    detector.flush(_PATIENCE)
                detector.send(**batch)
        except BatchRefused:
            raise
        except InputError as error:  # what came before it is still delivered
            fault = error
        detector.flush(_PATIENCE if detector.pending > 1000 else 10)
        if detector.left_out:
            note(f"Batches left out, for being counted during a move of the actuator: {detector.left_out:,}.")
        if fault:
            raise fault
