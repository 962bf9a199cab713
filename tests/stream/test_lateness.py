"""Batches that come late, from a channel that has since changed."""

import numpy as np
import pytest

from qptd.channel.rotations import surround
from qptd.channel.states import PAULI
from qptd.protocol.wire import encode_matrix
from qptd.simulation import Scenario, SimulatedLink
from tests.support import QUBIT, Stream, batch, chi_of


def turned(degrees):
    vector = np.array([1, 0, 0, np.exp(1j * np.radians(degrees))])
    return 0.94 * np.outer(vector, vector.conj()) + 0.03 * np.eye(4)


def run(events):
    """The link, and its estimate after each (source, seq, t, degrees)."""
    rng, stream, estimates = np.random.default_rng(0), Stream(), []
    for source, seq, t, degrees in events:
        counts = rng.poisson(100 * QUBIT.probabilities(turned(degrees))).tolist()
        estimates.append(stream.add(batch(seq, source=source, t=t, counts=counts)))
    return stream.link, estimates


def error(estimate, degrees):
    return np.linalg.norm(chi_of(estimate) - turned(degrees))


@pytest.mark.parametrize("degrees", [20, 45, 170])
@pytest.mark.parametrize("source", "ab")
def test_a_backlog_from_an_earlier_channel_leaves_the_present_alone(source, degrees):
    present = [("a", i, i / 10, degrees) for i in range(50, 81)]
    _, estimates = run([*present[:-1], *((source, i, i / 10, 0) for i in range(30)), present[-1]])
    assert all(error(estimate, degrees) < estimate["error_95"] < 0.15 for estimate in estimates[29:])
    assert (estimates[-1]["status"], estimates[-1]["jumps"]) == ("ok", 0)


def test_a_lagging_source_makes_no_misfit_of_a_knock():
    events = [(s, i, i / 10, 45 * (i >= 100)) for k in range(200) for s, i in (("a", k), ("b", k - 20)) if i >= 0]
    _, estimates = run(events)
    assert {estimate["status"] for estimate in estimates} == {"ok"}
    assert estimates[-1]["jumps"] == 1
    assert error(estimates[-1], 45) < 0.05


def test_one_batch_a_little_ahead_does_not_hide_a_knock():
    events = [("a", i, i / 10, 120 * (i >= 35)) for i in range(60)]
    _, estimates = run([*events[:30], ("b", 0, 25, 0), *events[30:]])
    assert (estimates[-1]["status"], estimates[-1]["t"], estimates[-1]["batches"]) == ("ok", 5.9, 61)
    assert error(estimates[-1], 120) < 0.1


@pytest.mark.parametrize("degrees", [0, 3, 90])
def test_a_link_that_gets_only_late_batches_is_not_called_ok(degrees):
    _, estimates = run([("ab"[i >= 30], i, i / 10 - 10 * (i >= 30), degrees * (i >= 30)) for i in range(55)])
    assert (estimates[-1]["status"], estimates[-1]["t"]) == ("coasting", 2.9)


def test_short_batches_far_apart_are_no_leaps_and_let_checkpoints_through():
    link, _ = run([("a", i, 10.0 * i, 0) for i in range(20)])
    assert link.checkpoint(link.admissions(), forced=False)["admitted"] == 20


@pytest.mark.parametrize("memory", ["auto", "all", 2.0])
@pytest.mark.parametrize("sparse", [False, True])
@pytest.mark.parametrize("same_stamp", [False, True])
def test_a_late_batch_is_read_under_its_own_applied_and_leaves_the_present_one(memory, sparse, same_stamp):
    def counted(seq, unitary, scale=1.0):
        counts = scale * 1000 * QUBIT.probabilities(surround(turned(0), unitary))
        cells = {"cells": [[s, m, counts[s, m].item()] for s in range(3) for m in range(6)]}
        body = cells if sparse and scale > 1 else {"counts": counts.tolist()}
        return batch(seq, applied={"before": encode_matrix(unitary)}, **body)

    stream = Stream(memory=memory)
    before = stream.add(*(counted(seq, np.eye(2)) for seq in range(30) if seq != 28))
    after = stream.add(counted(28, PAULI["X"], 30) | ({"t": before["t"]} if same_stamp else {}))
    assert after["status"] == "ok"
    assert after["qber_applied"] == pytest.approx(dict.fromkeys("ZXY", 0.03), abs=0.002)
    assert error(after, 0) < after["error_95"] < 0.9 * before["error_95"]


def test_a_backlog_leaves_the_transmittance_alone():
    link, stream = SimulatedLink(Scenario(), link="a"), Stream()
    backlog = [link.step() | {"sent": 1000} for _ in range(50)]
    present = stream.add(*(link.step() for _ in range(50)))
    assert stream.add(*backlog)["transmittance"] == present["transmittance"]


def test_a_very_late_source_makes_no_misfit():
    link, stream = SimulatedLink(Scenario(wander=1), link="a"), Stream()
    batches = [link.step() for _ in range(600)]
    statuses = {stream.add(m | {"source": "b", "t": m["t"] - 3600} if m["seq"] % 2 else m)["status"] for m in batches}
    assert statuses == {"ok"}
