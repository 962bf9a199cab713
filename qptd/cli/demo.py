"""Run a real daemon against a simulated BB84 link with flawed optics, from an uncalibrated actuator to the lock."""

import argparse
import signal
import tempfile
import time
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from qptd.cli.common import bounded
from qptd.cli.simulate import add_link_arguments, check_scenario
from qptd.config.examples import ACTUATORS, LINKS

if TYPE_CHECKING:
    from qptd.service.child import ChildDaemon

_LINK = f"[links.demo]\n{LINKS['bb84']}[links.demo.actuator.after]\n"
_FLAWS = {"pdl": 1.5, "tilt": 3.0, "mismatch": 0.25}  # for a scenario that has none of its own


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--duration", type=bounded(float, 0), help="seconds to run; default: until Ctrl-C")
    parser.add_argument("--actuator", choices=ACTUATORS, default="squeezers", help="default: squeezers")
    add_link_arguments(parser)


def run(options: argparse.Namespace) -> None:
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with suppress(KeyboardInterrupt), tempfile.TemporaryDirectory(prefix="qptd-demo-") as directory:
        from qptd.service.child import FREE_PORTS

        check_scenario(options.scenario)
        config = Path(directory, "qptd.toml")
        config.write_text(FREE_PORTS + _LINK + ACTUATORS[options.actuator])
        with _start(config) as daemon:
            _show(daemon, options)


def _start(config: Path) -> "ChildDaemon":
    from qptd.cli.progress import Meter
    from qptd.service.child import ChildDaemon

    with Meter("Compiling, on the first run only", shy=0.0) as meter:
        return ChildDaemon(config, lambda done, total: meter.show(done / total, f"{done} of {total} kernels"))


def _show(daemon: "ChildDaemon", options: argparse.Namespace) -> None:
    from qptd import Setting
    from qptd.cli.demo_view import DemoView
    from qptd.client import Detector, Subscriber
    from qptd.simulation import SCENARIOS, SimulatedActuator, SimulatedLink

    start, scenario = time.time(), SCENARIOS[options.scenario]
    scenario, setting = (
        scenario if scenario.pdl else replace(scenario, **_FLAWS),
        Setting([*"HVDA"], [*"HVDA"], partial=True),
    )
    link = SimulatedLink(scenario, setting, seed=options.seed, detections=options.detections, start=start)
    actuator = SimulatedActuator(options.actuator, seed=options.seed)
    with (
        Detector("demo", daemon.ingest, source="simulator") as detector,
        Subscriber("demo", daemon.publish) as subscriber,
        DemoView(f"{options.scenario} BB84 link with {options.actuator}", actuator, f"http://{daemon.http}/") as view,
    ):
        while options.duration is None or link.t - start < options.duration:
            batch = link.step(after=actuator)
            time.sleep(max(0.0, link.t - time.time()))
            detector.send(batch["counts"], t=link.t, dt=link.dt, sent=batch["sent"], drive=batch["drive"])
            while (estimate := subscriber.newest(timeout=10)).batches <= batch["seq"]:
                pass
            view.update(link.t - start, estimate, link)
            if estimate.drive:
                actuator.set(estimate.drive["after"])
