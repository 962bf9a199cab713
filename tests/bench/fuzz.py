"""A million damaged batches. Each must get its reply, and the daemon must start again from those that it took."""

import random
import time
from collections import Counter

import msgpack
import numpy as np

from qptd import Setting
from qptd.service.child import ChildDaemon
from qptd.simulation import SCENARIOS, SimulatedActuator, SimulatedLink
from tests.bench.load import connected, running
from tests.support import BB84, LINK, batch, driven_link, get, link_table, metric, qptd, setting_table

MESSAGES = 1_000_000
WINDOW = 200
QUTRIT = Setting.minimal(3)
LINKS = LINK + driven_link("driven") + link_table("fixed", memory=1) + setting_table("qutrit", QUTRIT)
ODD = [
    None, True, False, 0, 1, -1, 2**31, 2**63 - 1, 2**64 - 1, -(2**63), 0.0, -0.0, 0.5, 1.0, 5e-324, 1e-300, 1e15, 1e16,
    1.8e12, 1e18, 1e308, float("inf"), float("-inf"), float("nan"), "", "H", "a", "1", "\x1b[2J", "x" * 300, b"", b"a",
    [], [[]], [None], [[0] * 6] * 6, [[1e15] * 6] * 6, [0] * 4, {}, {"re": []}, {1: 2}, {b"after": [0] * 4},
    {"before": None}, msgpack.ExtType(1, b"x"), msgpack.Timestamp(1),
]  # fmt: skip
OPTIONAL = ["run", "trials", "sent", "background", "cells", "applied", "drive", "own", b"counts", 7]


def originals():
    """Valid batches, with every key among them."""
    six, qutrit = SimulatedLink(SCENARIOS["flawed"], link="a"), SimulatedLink(SCENARIOS["still"], QUTRIT, link="qutrit")
    driven, actuator = SimulatedLink(SCENARIOS["fibre"], BB84, link="driven"), SimulatedActuator("squeezers")
    batches = [
        qutrit.step(),
        batch(link="fixed", trials=200),
        batch(link="fixed", cells=[["H", "D", 5, 9], [1, 2, 3, 9]]),
    ]
    for _ in range(3):
        batches += [six.step(), six.step(before=np.eye(2)[::-1]) | {"background": 0.5}, driven.step(after=actuator)]
    return batches


def altered(value, rng):
    """With one part replaced, dropped or added, at any depth."""
    if isinstance(value, dict) and value and rng.random() < 0.95:
        key = rng.choice(OPTIONAL if rng.random() < 0.2 else list(value))
        rest = {name: each for name, each in value.items() if name != key}
        return rest if rng.random() < 0.1 else rest | {key: altered(value.get(key), rng)}
    if isinstance(value, list) and value and rng.random() < 0.8:
        i = rng.randrange(len(value))
        return [*value[:i], *(altered(value[i], rng) for _ in range(rng.choice([0, 1, 1, 1, 1, 2]))), *value[i + 1 :]]
    if type(value) in (int, float) and rng.random() < 0.3:
        return value * rng.choice([-1.0, 1e-9, 1e-3, 1.0, 1e3, 1e9])
    return rng.choice(ODD)


def garbled(frame, rng):
    i, length = rng.randrange(len(frame)), rng.choice([0, 1, 1, 1, 2, 8, len(frame)])
    return frame[:i] + rng.randbytes(rng.choice([0, 1, min(length, 50)])) + frame[i + length :]


def fuzzed(count, seed):
    rng, valid = random.Random(seed), originals()
    for seq in range(count):
        message = rng.choice(valid) | {"seq": seq, "t": 1.8e9 + 0.02 * seq}
        for _ in range(changes := rng.choice([0, 1, 1, 2, 3])):
            message = altered(message, rng)
        frame = msgpack.packb(message)
        yield garbled(frame, rng) if not changes or rng.random() < 0.1 else frame


def survive(count, seed=0):
    outcomes = Counter()
    with running(LINKS) as daemon, connected(daemon, b"none") as peer:
        for sent, frame in enumerate(fuzzed(count, seed), 1):
            peer.send(frame)
            while sent - outcomes.total() > (WINDOW if sent < count else 0):
                outcomes["accepted" if peer.reply()["ok"] else "refused"] += 1
        assert [get(daemon.http, path)[0] for path in ("/healthz", "/status?link=a")] == [200, 200]
        assert metric(daemon, "qptd_batches_refused_total") == outcomes["refused"]
        taken = metric(daemon, "qptd_batches_accepted_total")
        outcomes["solves that failed"] = round(metric(daemon, "qptd_solver_failures_total"))
        outcomes["MB of memory"] = round(metric(daemon, "process_resident_memory_bytes") / 1e6)
        daemon.process.kill()
        daemon.process.wait()
        with ChildDaemon(daemon.directory.with_name("qptd.toml")) as again, connected(again, b"chi/") as feed:
            assert sum(feed.estimate(link=link)["batches"] for link in ("a", "driven", "fixed", "qutrit")) == taken
        assert f"Wrote {taken:.0f} batches" in qptd("export", daemon.directory, "-o", daemon.directory / "all").stderr
    return outcomes


def main():
    began, outcomes = time.monotonic(), survive(MESSAGES)
    print(f"{MESSAGES:,} messages in {time.monotonic() - began:.0f} s, with no crash")
    for what, count in outcomes.items():
        print(f"| {what} | {count:,} |")
