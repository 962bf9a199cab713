"""A link with a known truth, whose batches suffer every mishap that a valid stream can."""

import heapq
from dataclasses import dataclass, field, replace
from itertools import count

import numpy as np

from qptd.channel import qber
from qptd.channel.random import random_isometry
from qptd.channel.rotations import surround
from qptd.protocol.batch import Refusal
from qptd.simulation import Scenario, SimulatedLink
from tests.support import QUBIT, Stream, chi_of

SCENARIOS = [Scenario(), Scenario(spin=20), Scenario(wander=3), Scenario(spin=5, wander=1, knock_every=8)]
STEPS = [-1.7e9, -3600, -25, -5, -1, -0.3, -0.05, 0.3, 5, 3600]  # seconds
MEMORIES = ["auto", "auto", "auto", 0.3, 2.0, "all"]  # for reloads
LENGTH = 800  # batches
RARE = 1 / 150  # the chance in each batch of each mishap that is an event


@dataclass
class Source:
    name: str
    lag: int  # batches for which all of its own are on their way
    run: int = 0
    seq: count = field(default_factory=count)
    cell: count = field(default_factory=count)


@dataclass
class Truth:
    """At the end of a batch."""

    number: int
    chi: np.ndarray
    qber_applied: float  # in Z


def mixed_stream(seed):
    """Each message as it arrives, with the truth at the newest batch that has arrived by then."""
    queue, newest = [], None
    for number, (delays, message, truth) in enumerate(_sent(np.random.default_rng(seed))):
        for delay in delays:
            heapq.heappush(queue, (number + delay, number, delay, message, truth))
        while queue and queue[0][0] <= number:
            *_, arrived, its_truth = heapq.heappop(queue)
            newest = its_truth if newest is None or its_truth.number > newest.number else newest
            yield arrived, newest


def _sent(rng):
    def befalls(chance=RARE):
        return rng.random() < chance

    link = SimulatedLink(SCENARIOS[rng.integers(len(SCENARIOS))], seed=rng.integers(2**32), link="a")
    lags = [0, 0, int(rng.choice([2, 10, 50]))][: rng.integers(1, 4)]
    sources, rate = [Source(f"s{i}", lag) for i, lag in enumerate(lags)], rng.choice([1e4, 3e4, 1e6])
    clock, before, sparse_share = 1.8e9, None, 0.0
    for number in range(LENGTH):
        source = sources[number % len(sources)]
        if befalls():
            link.dt = float(rng.choice([0.01, 0.02, 0.05]))
        if befalls(10 * RARE):
            before = random_isometry(rng, 2, 2)
        if befalls(2 * RARE):
            sparse_share = rng.choice([0, 0.5, 0.5, 1])
        if befalls():
            clock += float(rng.choice(STEPS[clock < 1.7e9 :]))
        if befalls(RARE / 2):
            source.run, source.seq = source.run + 1, count()
        for _ in range(rng.choice([30, 300]) if befalls(RARE / 2) else 0):
            clock += link.step()["dt"]
        link.detections = rate * link.dt
        message, clock = link.step(before), clock + link.dt
        message |= {"source": source.name, "run": str(source.run), "seq": next(source.seq), "t": clock}
        if rng.random() < sparse_share:
            message = _some_cells(rng, message, link, source)
        if befalls(RARE / 2):
            message["t"] += float(rng.choice([-3600, -2, 2, 3600]))
        delays = [source.lag + (rng.choice([1, 3, 20, 200]) if befalls(0.05) else 0)]
        delays += [delays[0] + rng.integers(1, 100)] * befalls(0.05)
        yield delays, message, Truth(number, link.chi, qber(surround(link.chi, before))["Z"])


def _some_cells(rng, message, link, source):
    """The next nine, so that bases are split between batches. They have all the time, and so count faster."""
    rates = 4 * link.detections / 18 * QUBIT.probabilities(link.seen).clip(0)
    places = [divmod(next(source.cell) % 36, 6) for _ in range(9)]
    rest = {key: value for key, value in message.items() if key not in ("counts", "sent")}
    return rest | {"cells": [[s, m, int(rng.poisson(rates[s, m]))] for s, m in places]}


class InProcess:
    def __init__(self):
        self.stream = Stream()
        self.restart = self.stream.restart

    def send(self, message):
        try:
            return self.stream.add(message)
        except Refusal as refusal:
            assert refusal.kind == "time"

    def reload(self, memory):
        self.stream.link = self.stream.link.reconfigured(replace(self.stream.link.options, memory=memory))


def scores(link, seed):
    """For each estimate: whether it is ok, and the errors of chi and qber_applied over their error bars."""
    rng, rows = np.random.default_rng([seed, 1]), []
    for message, truth in mixed_stream(seed):
        if rng.random() < 2 / LENGTH:
            link.restart()
        if rng.random() < 2 / LENGTH:
            link.reload(MEMORIES[rng.integers(len(MEMORIES))])
        if (estimate := link.send(message)) and estimate["chi"]:
            chi = np.linalg.norm(chi_of(estimate) - truth.chi) / estimate["error_95"]
            is_ok, error = estimate["status"] == "ok", estimate["standard_error"]["qber_applied"]["Z"]
            qber = (estimate["qber_applied"]["Z"] - truth.qber_applied) / error if is_ok else np.nan
            rows.append((is_ok, chi, abs(qber)))
    return np.array(rows)
