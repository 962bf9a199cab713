"""Record a release: its public surface, and a store with every kind of link.

    python -m tests.release.freeze tests/fixtures/releases/NAME

Run it once, on the released commit. What it wrote is never made again.
"""

import json
import shutil
import sqlite3
import sys
import tempfile
from contextlib import closing
from pathlib import Path

import numpy as np

from qptd import Setting
from qptd.channel.random import random_isometry
from qptd.config.loading import load_config
from qptd.protocol.batch import read_batch
from qptd.service.child import FREE_PORTS, ChildDaemon
from qptd.simulation import SCENARIOS, Scenario, SimulatedActuator, SimulatedLink
from qptd.stream.link import Link
from tests.release.surface import flag_surface, message_surface, python_surface
from tests.support import QUBIT, SIX, Peer, actuator_table, link_table, qptd, setting_table, write_lines
from tests.tracking.scenario import Controller, Driver

CHECKPOINTED, STORED, ALL = 85, 100, 120  # batches: in the checkpoint, in the store, and with those sent afterwards
LOCKING = 300  # further batches at the start of a closed loop, in which it learns its actuator and locks
MISSING = 50  # the seq that every source leaves out, so that the ledger has a gap
STILL, MOVING = Scenario(depolarising=0.1), Scenario(spin=5, wander=1, depolarising=0.1)
BB84, QUTRIT = Setting(SIX[:4], SIX[:4], partial=True), Setting.minimal(3)
EFFICIENCY = [1, 0.8, 0.9, 1, 0.7, 1]


def plain(link, seq):
    return link.step()


def controlled(link, seq):
    """A new pair of unitaries every ten batches."""
    rng = np.random.default_rng(seq // 10)
    return link.step(random_isometry(rng, 2, 2), random_isometry(rng, 2, 2))


def sparse(link, seq):
    """Three cells at a time, so that a basis is split between batches and the checkpoint falls within a round."""
    message = link.step()
    counts, cells = message.pop("counts"), (divmod((3 * seq + i) % 36, 6) for i in range(3))
    return message | {"cells": [[s, m, counts[s][m]] for s, m in cells]}


def readings(link, seq):
    message, noise = link.step(), np.random.default_rng(seq).normal(size=(6, 6))
    return message | {"counts": (QUBIT.probabilities(link.seen) + 0.005 * noise).round(5).tolist(), "trials": 1}


LINKS = {
    "auto": (link_table("auto"), MOVING, QUBIT, plain),
    "still": (link_table("still"), STILL, QUBIT, plain),
    "fixed": (link_table("fixed", memory=1.5, stale_after=20), MOVING, QUBIT, controlled),
    "all": (link_table("all", memory="all"), STILL, QUBIT, plain),
    "partial": (link_table("partial", SIX[:4], SIX[:4], partial=True), MOVING, BB84, controlled),
    "sparse": (link_table("sparse"), STILL, QUBIT, sparse),
    "sparse-all": (link_table("sparse-all", memory="all"), STILL, QUBIT, sparse),
    "gaussian": (link_table("gaussian", noise="gaussian"), MOVING, QUBIT, readings),
    "covariance": (link_table("covariance", covariance=2.5e-5, memory="all"), STILL, QUBIT, readings),
    "calibrated": (
        link_table("calibrated", efficiency=EFFICIENCY, dark_counts=5) + "splitting = {Z = 0.5, X = 0.25, Y = 0.25}\n",
        STILL, Setting(SIX, SIX, efficiency=EFFICIENCY), plain,
    ),
    "qutrit": (setting_table("qutrit", QUTRIT), MOVING, QUTRIT, plain),
    "flawed": (link_table("flawed"), Scenario(spin=5, pdl=3, tilt=5, mismatch=0.4, accidentals=0.05), QUBIT, plain),
}  # fmt: skip

# The keys of each one's table beyond BB84's, and its actuators. Without any, a controller applies `correction`.
LOOPS = {
    "probed": ({}, {}),
    "squeezers": ({}, {"after": "squeezers"}),
    "sifted-plates": ({"sifted": True}, {"before": "plates"}),
    "pair": ({"pair": "psi-"}, {"before": "paddles", "after": "squeezers"}),
    "six-crystals": ({"prepare": SIX, "measure": SIX, "partial": False}, {"after": "crystals"}),
}


def loop_table(name):
    keys, kinds = LOOPS[name]
    table = link_table(name, **{"prepare": SIX[:4], "measure": SIX[:4], "partial": True} | keys)
    return table + "".join(actuator_table(name, side, kind) for side, kind in kinds.items())


def closed_loop(name, options, seed):
    """Its batches, under the drives or corrections that a daemon would ask for. It must end up locked."""
    link = SimulatedLink(
        SCENARIOS["fibre"], options.setting, seed=seed, detections=4000, start=1.8e9, link=name, sifted=options.sifted
    )
    devices = {side: SimulatedActuator(kind, seed=seed) for side, kind in LOOPS[name][1].items()}
    controller, twin, batches = Driver(**devices) if devices else Controller(), Link(name, options), []
    for _ in range(LOCKING + ALL + 1):
        if (message := link.step(**controller.applied))["seq"] != MISSING:
            batches.append(message)
            twin.take(read_batch(message, {name: options.layout}))
            controller.obey(estimate := twin.estimate().message())
        if len(batches) >= LOCKING + CHECKPOINTED:
            assert estimate["status"] == "ok" and max(estimate["qber_applied"][b] for b in "ZX") < 0.03, name
    return batches


def streams(config):
    links = load_config(config).links
    made = {name: closed_loop(name, links[name], seed) for seed, name in enumerate(LOOPS)}
    for seed, (name, (_, scenario, setting, step)) in enumerate(LINKS.items()):
        link = SimulatedLink(scenario, setting, seed=seed, detections=4000, start=1.8e9, link=name)
        made[name] = [message for seq in range(ALL + 1) if (message := step(link, seq))["seq"] != MISSING]
    return made


def feed(daemon, batches, start, stop):
    """Each link's estimate after its batches from start to stop. A closed loop's are that much later."""
    last = {}
    with closing(Peer(daemon)) as peer:
        for name, messages in batches.items():
            lead = len(messages) - ALL
            for count in range(start and start + lead, stop + lead):
                assert peer.ask(messages[count])["ok"]
                last[name] = peer.estimate(link=name, batches=count + 1)
    return last


def freeze(target, scratch):
    target.mkdir(parents=True)
    lines = python_surface(scratch) | flag_surface() | message_surface(scratch)
    (target / "surface.txt").write_text("\n".join(sorted(lines)) + "\n")

    tables = "".join(table for table, *_ in LINKS.values()) + "".join(map(loop_table, LOOPS))
    tables += '[storage]\ndirectory = "state"\nmax_megabytes = 100\nmax_days = 1e6\nfull_sync = false\n'
    (target / "links.toml").write_text(tables)
    (scratch / "store").mkdir()
    (config := scratch / "store" / "qptd.toml").write_text(FREE_PORTS + tables)
    batches = streams(config)
    with ChildDaemon(config) as daemon:  # stopping makes a checkpoint
        feed(daemon, batches, 0, CHECKPOINTED)
    with ChildDaemon(config) as daemon:  # and a kill leaves batches that none covers
        expected = {"stored": feed(daemon, batches, CHECKPOINTED, STORED)}
        daemon.process.kill()
    with closing(sqlite3.connect(config.parent / "state" / "qptd.sqlite")) as database:
        database.execute("PRAGMA wal_checkpoint(TRUNCATE)")
    (target / "state").mkdir()
    shutil.copy(config.parent / "state" / "qptd.sqlite", target / "state")
    qptd("export", "--config", config, "-o", target / "recording.jsonl.gz")
    with ChildDaemon(config) as daemon:
        expected["continued"] = feed(daemon, batches, STORED, ALL)
    write_lines(target / "later.jsonl", (each for messages in batches.values() for each in messages[STORED - ALL :]))
    (target / "expected.json").write_text(json.dumps(expected) + "\n")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        freeze(Path(sys.argv[1]), Path(folder))
