"""Batches that come late, from a channel that has since changed."""

import numpy as np
import pytest

from qptd.protocol.batch import read_batch
from qptd.tracking.link import Link
from qptd.tracking.options import LinkOptions
from tests.support import QUBIT, batch, chi_of


def turned(degrees):
    vector = np.array([1, 0, 0, np.exp(1j * np.radians(degrees))])
    return 0.94 * np.outer(vector, vector.conj()) + 0.03 * np.eye(4)


def run(events):
    """The link, and its estimate after each (source, seq, t, degrees)."""
    rng, link, estimates = np.random.default_rng(0), Link("a", options := LinkOptions(QUBIT)), []
    for source, seq, t, degrees in events:
        counts = rng.poisson(100 * QUBIT.probabilities(turned(degrees))).tolist()
        link.absorb(read_batch(batch(seq, source=source, t=t, counts=counts), {"a": options.layout}))
        estimates.append(link.estimate())
    return link, estimates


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


def test_a_change_seen_only_in_late_batches_is_not_called_ok():
    _, estimates = run([("a", i, i / 10 - 10 * (i >= 30), 90 * (i >= 30)) for i in range(40)])
    assert estimates[-1]["status"] == "coasting"


def test_short_batches_far_apart_are_no_leaps_and_let_checkpoints_through():
    link, _ = run([("a", i, 10.0 * i, 0) for i in range(20)])
    assert link.checkpoint(link.admissions(), forced=False)["sources"] == {"a": ("", 19, 190.0)}
