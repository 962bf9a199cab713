"""Run a recording or a log through the estimator that the daemon runs, or play it to a live daemon."""

import argparse
import time
import uuid
from collections.abc import Mapping
from functools import cache
from math import inf
from typing import TYPE_CHECKING

from qptd.cli.common import (
    add_key_arguments,
    add_range_arguments,
    announce_compiling,
    bounded,
    estimate_line,
    json_line,
    note,
)
from qptd.cli.reading import add_table_arguments, hints_from
from qptd.errors import InputError

if TYPE_CHECKING:
    from qptd.cli.progress import Meter
    from qptd.storage.recordings import Recording
    from qptd.stream.options import LinkOptions

_HARMLESS_LEAD = 5.0  # seconds. A live source that starts after a replay takes about as long anyway.


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "recording", help="JSON Lines, a storage directory, or a table with times; - for standard input"
    )
    parser.add_argument(
        "--config", metavar="FILE", help="the links; an export, a storage directory and a log can do without"
    )
    parser.add_argument("--json", action="store_true", help="print the estimate after every batch, one a line")
    parser.add_argument("--plot", metavar="FILE", nargs="?", const="replay.png", help="draw the time series")
    parser.add_argument("--memory", type=_memory, help="try auto, all or a number of seconds")
    parser.add_argument(
        "--skip-bad", action="store_true", help="pass over bad lines, as a daemon does with bad batches"
    )
    add_range_arguments(parser)
    add_table_arguments(log := parser.add_argument_group("a log, which is a table with times"))
    log.add_argument("--dates", choices=["dmy", "mdy"], help="whether 03/05/2026 has the day or the month first")
    live = parser.add_argument_group("to a live daemon")
    live.add_argument("--send", metavar="ENDPOINT", nargs="?", const="", help="send the batches instead")
    live.add_argument(
        "--pace", type=bounded(float, 0), default=1.0, help="1 as recorded (default), 10 faster, 0 flat out"
    )
    live.add_argument("--now", action="store_true", help="move the times to the present, as a new run of each source")
    add_key_arguments(live)


def _memory(text: str) -> str | float:
    return text if text in ("auto", "all") else bounded(float, 1e-9)(text)


def run(options: argparse.Namespace) -> None:
    from qptd.cli.progress import Meter
    from qptd.service.replaying import configured_links, pass_over
    from qptd.storage.recordings import Recording
    from qptd.tables.series import LogOptions

    if options.send is not None and (options.json or options.plot or options.memory):
        raise InputError("with --send the daemon does the estimating, so --json, --plot and --memory do not apply")
    hints = hints_from(
        options, dates=options.dates, torn=pass_over, **({"fault": pass_over} if options.skip_bad else {})
    )
    links = cache(lambda: configured_links(options.config))  # to send a recording, the endpoints are enough
    log = LogOptions(hints, links, options.pair, note)
    with Meter("Replaying") as meter:
        recording = Recording(options.recording, options.link, options.since, options.until, log)
        lines = (
            _estimate(recording, links(), options, meter) if options.send is None else _send(recording, options, meter)
        )
    for line in lines:
        print(line)


def _estimate(
    recording: "Recording", given: "Mapping[str, LinkOptions]", options: argparse.Namespace, meter: "Meter"
) -> list[str]:
    from qptd.plots import check_picture
    from qptd.plots.series import Series
    from qptd.service.replaying import follow

    if options.plot:
        check_picture(options.plot)
    announce_compiling()
    links, series = {}, Series()
    for count, link in enumerate(follow(recording, given, options.memory, options.skip_bad), 1):
        links[link.name] = link
        meter.show(recording.fraction, f"{count} batches")
        if options.json or options.plot:
            series.add(estimate := link.estimate().message())
            if options.json:
                print(json_line(estimate))
    if options.plot:
        series.plot(options.plot)
        note(f"Wrote {options.plot}")
    return [] if options.json else [estimate_line(link.estimate().message()) for link in links.values()]


def _send(recording: "Recording", options: argparse.Namespace, meter: "Meter") -> list[str]:
    from contextlib import closing

    from qptd.cli.common import endpoints_of
    from qptd.client.connection import load_keys
    from qptd.client.courier import IN_FLIGHT, Courier
    from qptd.protocol import wire
    from qptd.storage.recordings import Header

    endpoint, run, count, origin = options.send or endpoints_of(options.config).ingest, uuid.uuid4().hex[:8], 0, None
    newest = -inf  # of the stamps that were sent
    with closing(Courier(endpoint, load_keys(options.key, options.server_key))) as courier:

        def settle(most: int) -> None:
            answered = courier.wait(most, timeout=30)
            while courier.refusals:
                seq, error = courier.refusals.popleft()
                if not options.skip_bad:
                    raise InputError(f"batch {seq} was refused: {error}")
                note(f"qptd: batch {seq} was refused: {error}")
            if not answered:
                raise InputError(f"no reply from {endpoint}; is the daemon running, and does it know this key?")

        for batch in recording:
            if recording.is_log and not options.config:
                raise InputError("to send a log, give the daemon's --config, which has the order of the link's labels")
            if isinstance(batch, Header):
                continue
            try:
                if (
                    not isinstance(batch, dict)
                    or type(batch.get("t")) not in (int, float)
                    or not abs(batch["t"]) < 1e19
                ):
                    raise batch if isinstance(batch, InputError) else InputError("not a batch with a time t")
                origin = origin or (batch["t"], time.time())
                if options.pace:
                    time.sleep(min(max(0.0, origin[1] + (batch["t"] - origin[0]) / options.pace - time.time()), 3600))
                if options.now:
                    batch |= {"t": batch["t"] - origin[0] + origin[1], "run": f"{batch.get('run') or ''}+{run}"[-200:]}
                batch.pop("reply", None)  # the courier needs them
                courier.put(wire.pack(batch))
            except (ValueError, OverflowError) as error:
                if not options.skip_bad:
                    raise InputError(f"{recording.where}: {error}") from None
                note(f"qptd: {recording.where}: passed over: {error}")
                continue
            count, newest = count + 1, max(newest, batch["t"])
            settle(IN_FLIGHT)
            meter.show(recording.fraction, f"{count} batches")
        settle(0)
    if not options.now:
        note("Batches that the daemon has seen before count once. --now sends them as new.")
    elif (lead := newest - time.time()) > _HARMLESS_LEAD:
        note(
            f"The last batch is dated {lead:.0f} s from now. Until then, live batches from other sources count as late,"
            " and move no actuator. To teach a daemon from a log, leave out --now."
        )
    return [f"{count} batches sent to {endpoint}"]
