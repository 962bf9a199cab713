"""Clocks that step, and stamps that are wrong."""

from contextlib import suppress
from functools import cache

import numpy as np
import pytest

from qptd.protocol.batch import Refusal
from qptd.simulation import SCENARIOS, Scenario, SimulatedLink
from tests.support import Stream, chi_of

TIMES = 1.8e9 + 0.02 * np.arange(160)
MIDDLE = 80
STILL, SPIN = SCENARIOS["still"], Scenario(spin=20)


@cache
def simulated(scenario):
    link = SimulatedLink(scenario, link="a")
    return [(link.step(), link.chi) for _ in TIMES]


def stamped(times, memory="auto", scenario=STILL, relabel=lambda seq: {}):
    """The estimates of a link whose batches bear these times, and each one's true error."""
    stream, estimates, errors = Stream(memory=memory), [], []
    for seq, (t, (message, chi)) in enumerate(zip(times, simulated(scenario), strict=False)):
        with suppress(Refusal):
            stream.take(message | {"t": float(t)} | relabel(seq))
        estimates.append(stream.add())
        errors.append(np.linalg.norm(chi_of(estimates[-1]) - chi))
    return estimates, np.array(errors)


def stepped(seconds):
    return TIMES + seconds * (np.arange(len(TIMES)) >= MIDDLE)


@pytest.mark.parametrize("memory", ["auto", 2.0])
@pytest.mark.parametrize("place", [0, 1, MIDDLE])
@pytest.mark.parametrize("wild", [1.8e18, 1.8e12, 1.8e9 + 3600, 1.8e9 + 5, 1.8e9 - 3600, 0])
def test_one_wild_timestamp_does_not_wipe_the_memory(memory, place, wild):
    times = TIMES[: MIDDLE + 10].copy()
    clean = stamped(times, memory)[0][-1]
    times[place] = wild
    estimate = stamped(times, memory)[0][-1]
    assert (estimate["t"], estimate["status"]) == (times[-1], "ok")
    assert estimate["batches"] == len(times) - (wild > 1e11 and place > 0)
    assert estimate["error_95"] < 1.3 * clean["error_95"]


@pytest.mark.parametrize("memory", ["auto", 2.0])
@pytest.mark.parametrize("seconds", [-1.8e9, -3600, -25, -5, -0.5, -0.03])
@pytest.mark.parametrize("sources", [1, 3])
def test_a_step_back_of_any_size_changes_nothing_but_t(memory, seconds, sources):
    def relabel(seq):
        return {"source": f"s{seq % sources}", "seq": seq // sources}

    seconds *= sources  # so that t falls for each
    (clean, _), (estimates, _) = (stamped(stepped(x), memory, SPIN, relabel) for x in (0, seconds))
    assert [estimate["t"] for estimate in estimates] == stepped(seconds).tolist()
    assert {estimate["status"] for estimate in estimates} == {"ok"}
    for estimate, twin in zip(estimates, clean, strict=True):
        assert np.linalg.norm(chi_of(estimate) - chi_of(twin)) < 0.1 * twin["error_95"]


@pytest.mark.parametrize("memory", ["auto", 2.0])
@pytest.mark.parametrize(("seconds", "refused"), [(5, 0), (3600, 0), (1e9, 2)])
def test_a_step_forward_is_followed_as_an_outage(memory, seconds, refused):
    estimates, errors = stamped(stepped(seconds), memory)
    last = estimates[-1]
    assert (last["t"], last["status"], last["batches"]) == (TIMES[-1] + seconds, "ok", len(TIMES) - refused)
    assert errors[-1] < last["error_95"] < 0.1


@pytest.mark.parametrize("seconds", [-1.8e9, -3600, -5])
def test_a_source_may_restart_with_an_earlier_clock(seconds):
    def relabel(seq):
        return {"run": str(seq >= MIDDLE), "seq": seq % MIDDLE}

    estimates, errors = stamped(stepped(seconds), scenario=SPIN, relabel=relabel)
    assert [estimate["t"] for estimate in estimates[MIDDLE + 2 :]] == stepped(seconds)[MIDDLE + 2 :].tolist()
    assert np.mean(errors[MIDDLE + 2 :] < [estimate["error_95"] for estimate in estimates[MIDDLE + 2 :]]) > 0.9


@pytest.mark.parametrize("seconds", [-3600, -5, -1, -0.2])
def test_batches_on_their_way_during_a_step_keep_their_place(seconds):
    """One source is always a second late, which is as much as one of the steps."""
    runs = []
    for step in (0, seconds):
        link, stream = SimulatedLink(SPIN, link="a"), Stream()
        batches = [
            link.step() | {"t": t, "source": "ab"[i % 2], "seq": i // 2} for i, t in enumerate(stepped(step).tolist())
        ]
        runs.append([stream.add(batches[i - 50 * (i % 2)]) for i in range(len(TIMES)) if i >= 50 * (i % 2)])
    for twin, estimate in zip(*runs, strict=True):
        assert np.linalg.norm(chi_of(estimate) - chi_of(twin)) < 0.1 * twin["error_95"]


@pytest.mark.parametrize("seconds", [-3600, -5, -0.5])
def test_one_source_may_step_alone(seconds):
    def relabel(seq):
        return {"source": "ab"[seq % 2], "seq": seq // 2}

    times = np.where(np.arange(len(TIMES)) % 2, stepped(seconds), TIMES)
    (clean, _), (estimates, _) = (stamped(each, "auto", SPIN, relabel) for each in (TIMES, times))
    for estimate, twin in zip(estimates, clean, strict=True):
        assert np.linalg.norm(chi_of(estimate) - chi_of(twin)) < 0.1 * twin["error_95"]


def test_a_source_whose_clock_was_ahead_rejoins_the_others():
    times = TIMES + 3600 * (np.arange(len(TIMES)) < 100) * (np.arange(len(TIMES)) % 2)
    estimates, _ = stamped(times, relabel=lambda seq: {"source": "ab"[seq % 2], "seq": seq // 2})
    assert [estimate["t"] for estimate in estimates[102:]] == TIMES[102:].tolist()


def test_one_wild_seq_does_not_make_the_rest_late():
    estimates, _ = stamped(TIMES, relabel=lambda seq: {"seq": 2**60} if seq == 100 else {})
    assert [estimate["t"] for estimate in estimates] == TIMES.tolist()
