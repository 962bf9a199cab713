"""Run a real daemon against a simulated free-space link, and show its estimate beside the truth."""

import argparse
import signal
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from qptd.cli.common import bounded, say_compiling
from qptd.cli.simulate import add_link_arguments, check_scenario

if TYPE_CHECKING:
    from qptd.service.child import ChildDaemon

_LINK = '[links.demo]\nprepare = ["H", "V", "D", "A", "R", "L"]\nmeasure = ["H", "V", "D", "A", "R", "L"]\n'


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--duration", type=bounded(float, 0), help="seconds to run; default: until Ctrl-C")
    add_link_arguments(parser)


def run(options: argparse.Namespace) -> None:
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with suppress(KeyboardInterrupt), tempfile.TemporaryDirectory(prefix="qptd-demo-") as directory:
        from qptd.service.child import FREE_PORTS, ChildDaemon

        check_scenario(options.scenario)
        config = Path(directory, "qptd.toml")
        config.write_text(FREE_PORTS + _LINK)
        with ChildDaemon(config, compiling=say_compiling) as daemon:
            _show(daemon, options)


def _show(daemon: "ChildDaemon", options: argparse.Namespace) -> None:
    from qptd.channel import waveplate_unitary
    from qptd.cli.demo_view import DemoView
    from qptd.client import Detector, Subscriber
    from qptd.simulation import SCENARIOS, SimulatedLink

    start, unitary = time.time(), waveplate_unitary([0, 0, 0])
    link = SimulatedLink(SCENARIOS[options.scenario], seed=options.seed, detections=options.detections, start=start)
    with (
        Detector("demo", daemon.ingest, source="simulator") as detector,
        Subscriber("demo", daemon.publish) as subscriber,
        DemoView(options.scenario, f"http://{daemon.http}/") as view,
    ):
        while options.duration is None or link.t - start < options.duration:
            batch = link.step(before=unitary)
            time.sleep(max(0.0, link.t - time.time()))
            detector.send(batch["counts"], t=link.t, dt=link.dt, sent=batch["sent"], before=unitary)
            while (estimate := subscriber.newest(timeout=10)).batches <= batch["seq"]:
                pass
            view.update(link.t - start, estimate, link, unitary)
            if estimate.status == "ok":
                unitary = waveplate_unitary(estimate["correction"]["waveplates"])
