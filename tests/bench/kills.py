"""A loaded daemon is killed 1,000 times, at random moments. No batch may be lost or doubled.

A detector never sends a batch again once it is acknowledged, and sends all others again. So each must be in the store
exactly once. Checkpoints are checked by a link that forgets nothing: its chi must be that of the summed counts.
"""

import os
import tempfile
import threading
import time
from collections import defaultdict
from pathlib import Path

import numpy as np

from qptd import Setting, fit
from qptd.client import Detector, Subscriber
from qptd.simulation import SCENARIOS, SimulatedLink
from qptd.storage.recordings import Header, Recording
from tests.forking import Forked
from tests.support import PATIENCE, QUBIT, eventually, link_table, setting_table

KILLS = 1000
QUTRIT = Setting.minimal(3)  # its link has a thread of its own
LINKS = link_table("auto") + link_table("all", memory="all") + setting_table("qutrit", QUTRIT)


class Sender(threading.Thread):
    """Keeps this many batches in flight."""

    def __init__(self, name, setting, endpoint, window):
        super().__init__(name=name, daemon=True)
        self.link, self.window = SimulatedLink(SCENARIOS["still" if name == "all" else "fibre"], setting), window
        self.detector, self.enough, self.sent, self.total = Detector(name, endpoint), threading.Event(), 0, 0

    def run(self):
        while not self.enough.is_set():
            try:
                if self.detector.pending >= self.window:
                    self.detector.flush(0.02)
            except TimeoutError:
                continue
            batch = self.link.step()
            self.detector.send(batch["counts"], t=batch["t"], dt=batch["dt"], trials=batch.get("trials"))
            self.sent, self.total = self.sent + 1, self.total + np.array(batch["counts"])
        self.detector.close(PATIENCE)


def main(kills=KILLS):
    rng, began = np.random.default_rng(0), time.monotonic()
    with tempfile.TemporaryDirectory() as directory:
        config, log = Path(directory, "qptd.toml"), Path(directory, "log")
        ingest, publish = f"ipc://{directory}/ingest", f"ipc://{directory}/publish"
        config.write_text(f'[endpoints]\ningest = "{ingest}"\npublish = "{publish}"\nhttp = "127.0.0.1:0"\n{LINKS}')

        def start(wait=True):
            with open(os.devnull, "w") as out, log.open("w") as error:
                daemon = Forked(["serve", "--config", config], out, error)
            eventually(lambda: not wait or '"ready"' in log.read_text() or daemon.poll() is not None)
            return daemon

        def kill(daemon):
            assert daemon.poll() is None and "Traceback" not in log.read_text(), log.read_text()
            daemon.kill()
            daemon.wait()

        senders = [
            Sender("auto", QUBIT, ingest, 100),
            Sender("all", QUBIT, ingest, 100),
            Sender("qutrit", QUTRIT, ingest, 2),
        ]
        for sender in senders:
            sender.start()
        in_flight = 0
        for count in range(1, kills + 1):
            is_starting = count % 10 == 0
            daemon = start(wait=not is_starting)
            time.sleep(rng.uniform(0, 0.6 if is_starting else 0.3))
            in_flight += any(sender.detector.pending for sender in senders)
            kill(daemon)
            if count % 100 == 0:
                print(f"{count} kills, {sum(sender.sent for sender in senders):,} batches", flush=True)
        daemon = start()
        for sender in senders:
            sender.enough.set()
            sender.join()
            assert sender.detector.pending == sender.detector.unstored == 0
        kill(daemon)
        daemon = start()
        report(senders, publish, Path(directory, "state"))
        kill(daemon)
    print(f"\n{kills} kills, {in_flight} of them with batches in flight, in {time.monotonic() - began:.0f} s")


def report(senders, publish, state):
    stored = defaultdict(list)
    for item in Recording(state):
        if not isinstance(item, Header):
            stored[item["link"]].append(item["seq"])
    print("\n| link | acknowledged | in the estimate | lost | doubled |")
    for sender in senders:
        with Subscriber(sender.name, publish) as feed:
            estimate, numbers = feed.receive(PATIENCE), stored[sender.name]
        lost, doubled = len(set(range(sender.sent)) - set(numbers)), len(numbers) - len(set(numbers))
        print(f"| {sender.name} | {sender.sent:,} | {estimate.batches:,} | {lost} | {doubled} |")
        assert (estimate.batches, lost, doubled) == (sender.sent, 0, 0)
        if sender.name == "all":
            distance = np.linalg.norm(estimate.chi - fit(QUBIT, sender.total).chi) / estimate.error_95
    print(f"\nchi is {distance:.2g} error bars from the fit of the summed counts")
    assert distance < 0.05
