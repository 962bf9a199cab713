#!/usr/bin/env python3
"""A reference controller: it turns three wave plates to undo the channel, and holds them when status is not ok.

The link and the plates are simulated. For real ones, replace `PlateStack` by your motors, and have your detector
report the unitary that the plates had while it counted.
"""

import argparse
import sys
import time
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from qptd import InputError, Setting
from qptd.channel import qber, waveplate_unitary
from qptd.client import Detector, Estimate, Subscriber
from qptd.simulation import SCENARIOS, SimulatedLink


class PlateStack:
    """A quarter, a half and a quarter wave plate on motors that turn at most `speed` degrees a second."""

    def __init__(self, speed: float) -> None:
        self.speed = speed
        self.angles = self._goal = np.zeros(3)

    def aim(self, degrees: Sequence[float]) -> None:
        """A plate looks the same after half a turn, so each takes the short way."""
        self._goal = self.angles + (np.array(degrees) - self.angles + 90) % 180 - 90

    def hold(self) -> None:
        self._goal = self.angles

    def move(self, seconds: float) -> None:
        self.angles = self.angles + np.clip(self._goal - self.angles, -self.speed * seconds, self.speed * seconds)


def steer(plates: PlateStack, estimate: Estimate | None) -> None:
    """The whole control law. None means that the daemon has not answered."""
    if estimate is not None and estimate.status == "ok":
        plates.aim(estimate["correction"]["waveplates"])
    else:
        plates.hold()


def await_estimate(subscriber: Subscriber, t: float, patience: float) -> Estimate | None:
    """The estimate that includes the batch which ended at `t`."""
    end = time.monotonic() + patience
    with suppress(TimeoutError):
        while (left := end - time.monotonic()) > 0:
            if (estimate := subscriber.newest(left)).t is not None and estimate["t"] >= t:
                return estimate
    return None


def run(options: argparse.Namespace) -> None:
    start, plates, rates = time.time(), PlateStack(options.speed), []
    labels, bases = (list("HVDA"), "ZX") if options.bb84 else (list("HVDARL"), "ZXY")
    link = SimulatedLink(
        SCENARIOS[options.scenario], Setting(labels, labels, partial=True), seed=options.seed, start=start
    )
    keys = {"key": options.key, "server_key": options.server_key}
    with (
        Detector(options.link, options.ingest, **keys) as detector,
        Subscriber(options.link, options.publish, **keys) as subscriber,
    ):
        subscriber.receive(timeout=10)
        while link.t - start < options.duration:
            unitary = waveplate_unitary(plates.angles.tolist())
            batch = link.step(before=unitary)
            time.sleep(max(0.0, link.t - time.time()))
            detector.send(batch["counts"], t=link.t, dt=link.dt, sent=batch["sent"], before=unitary)
            steer(plates, estimate := await_estimate(subscriber, link.t, patience=0.2))
            plates.move(link.dt)
            rates.append([np.mean([qber(chi)[basis] for basis in bases]) for chi in (link.chi, link.seen)])
            if len(rates) == 50:
                bare, corrected = np.mean(rates, 0)
                status, angles = estimate.status if estimate else "no answer", plates.angles.round(1).tolist()
                print(
                    f"{link.t - start:5.0f} s  {status:10}  QBER {corrected:6.2%} (bare {bare:6.2%})  plates {angles}",
                    flush=True,
                )
                rates.clear()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("link", help="a link of the daemon, with H, V, D, A, R, L on both sides")
    parser.add_argument("--bb84", action="store_true", help="the link has only H, V, D, A")
    parser.add_argument("--ingest", default="tcp://127.0.0.1:5555")
    parser.add_argument("--publish", default="tcp://127.0.0.1:5556")
    parser.add_argument("--key", help="this client's .key_secret file")
    parser.add_argument("--server-key", help="the daemon's .key file")
    parser.add_argument("--scenario", choices=SCENARIOS, default="satellite")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--speed", type=float, default=720, help="of the motors, in degrees a second; default: 720")
    parser.add_argument("--duration", type=float, default=float("inf"), help="seconds")
    options = parser.parse_args()
    try:
        with suppress(KeyboardInterrupt):
            run(options)
    except TimeoutError:
        sys.exit(f"controller: nothing is published for link {options.link!r} at {options.publish}")
    except InputError as error:
        sys.exit(f"controller: {error}")


if __name__ == "__main__":
    main()
