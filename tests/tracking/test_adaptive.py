import numpy as np
import pytest

from qptd import Estimate, Setting, fit
from qptd.channel.basis import chi_from_theta
from qptd.channel.rotations import surround
from qptd.channel.states import PAULI, words
from qptd.simulation import SCENARIOS, Scenario, SimulatedLink
from qptd.tracking.lasting import in_laboratory
from tests.support import QUBIT, Feed, chi_of
from tests.tracking.scenario import changes, follow

SPIN = Scenario(spin=20)


def best_window(make, batches, taus):
    return min(follow(link := make(), batches, Feed(link.setting, memory=tau)).rms for tau in taus)


def test_a_still_link_is_remembered_whole():
    run = follow(SimulatedLink(SCENARIOS["still"]), 1000)
    assert run.rms < 1.15 * best_window(lambda: SimulatedLink(SCENARIOS["still"]), 1000, ["all"])
    assert run.last["memory"]["rotation"] > 5
    assert run.last["drift"]["degrees_per_second"] < 0.1


def test_shrinking_the_unevenness_helps_a_depolarised_link():
    link, feed, errors = SimulatedLink(Scenario(depolarising=0.3, damping=0), detections=30), Feed(), []
    for _ in range(200):
        published, pose = chi_of(feed.add(link.step())), feed.estimator.tracker.filter.belief.pose
        unshrunk = chi_from_theta(in_laboratory(pose.unitary, pose.body))
        errors.append([np.linalg.norm(chi - link.chi) for chi in (published, unshrunk)])
    assert np.divide(*np.mean(errors[50:], 0)) < 0.9


def test_steady_rotation_is_followed_without_lag_while_the_noise_is_remembered():
    link = SimulatedLink(SPIN)
    run = follow(link, 1000)
    assert run.rms < 0.4 * best_window(lambda: SimulatedLink(SPIN), 1000, [0.05, 0.1, 0.2])
    assert run.coverage > 0.9
    assert run.last["drift"]["degrees_per_second"] == pytest.approx(20, rel=0.05)
    assert run.last["memory"]["noise"] > 5
    for _ in range(25):
        link.step()
    assert np.linalg.norm(Estimate(run.last).ahead(0.5) - link.chi) < 0.2 * np.linalg.norm(chi_of(run.last) - link.chi)


@pytest.mark.parametrize(("degrees", "detections", "delay"), [(40, 600, 2), (180, 600, 2), (2, 1e6, 2), (90, 12, 60)])
def test_a_jump_is_one_event_and_spares_the_memory_of_the_noise(degrees, detections, delay):
    link = SimulatedLink(SCENARIOS["still"], detections=detections)
    before = follow(link, 500)
    link.knock(degrees)
    knocked, after = link.t, follow(link, 300, before.feed)
    assert (before.last["jumps"], after.estimates[delay]["jumps"], after.last["jumps"]) == (0, 1, 1)
    assert after.last["last_jump"]["degrees"] == pytest.approx(degrees, rel=0.35)
    assert abs(after.last["last_jump"]["t"] - knocked) <= delay * link.dt
    assert np.mean((after.errors / after.bars)[delay:]) < 0.9
    assert after.last["memory"]["noise"] > 0.5 * before.last["memory"]["noise"]
    assert set(after.statuses) == {"ok"}


@pytest.mark.parametrize("scenario", [SCENARIOS["still"], SPIN, SCENARIOS["fibre"]])
def test_an_outage_is_coasted_through(scenario):
    link = SimulatedLink(scenario)
    before = follow(link, 400)
    link.detections = 0
    dark = follow(link, 100, before.feed)
    link.detections = 600
    after = follow(link, 100, before.feed)
    assert changes(dark.statuses + after.statuses) == ["ok", "coasting", "ok"]
    assert (np.diff(dark.bars) > 0).all()
    assert dark.errors[-1] < dark.bars[-1] > 1.5 * before.bars[-1]
    assert after.bars[-1] < 1.5 * before.bars[-1]


def test_after_a_night_without_batches_it_locks_on_again():
    feed = follow(SimulatedLink(SPIN), 300).feed
    run = follow(SimulatedLink(SPIN, seed=1, start=40_000), 600, feed)
    assert run.errors[5:].max() < 0.25
    assert run.coverage > 0.85


def test_nothing_depends_on_the_unit_of_time():
    runs = [follow(SimulatedLink(Scenario(spin=0.4 / dt), dt=dt, start=1.8e9), 300) for dt in (0.001, 120.0)]
    assert runs[0].errors == pytest.approx(runs[1].errors, abs=0.005)


@pytest.mark.long
@pytest.mark.parametrize(
    ("setting", "detections", "trials", "batches"),
    [
        (QUBIT, 10, False, 1500),
        (QUBIT, 1e6, False, 400),
        (QUBIT, 600, True, 400),
        (Setting.minimal(2), 600, True, 400),
        (Setting(list("HVDR"), list("HVDR")), 600, False, 400),
        (Setting.minimal(3), 5000, True, 200),
        (Setting(words("HVDR", 2), words("HVDARL", 2)), 20_000, False, 100),
    ],
)
def test_it_holds_for_other_rates_and_settings(setting, detections, trials, batches):
    def make():
        return SimulatedLink(Scenario(spin=15, wander=0.5, fading=0.5), setting, detections=detections, trials=trials)

    run = follow(make(), batches)
    assert run.rms < best_window(
        make, batches, np.array([0.07, 0.2]) * (600 * setting.dimension**4 / 16 / detections) ** (1 / 3)
    )
    assert run.coverage > 0.85
    assert run.last["jumps"] == 0
    assert run.last["status"] == "ok"


@pytest.mark.long
@pytest.mark.parametrize("trials", [False, True])
@pytest.mark.parametrize("dwell", [1, 3])
def test_cells_may_come_one_at_a_time(trials, dwell):
    def one_cell(batch):
        s, m = divmod(batch["seq"] // dwell % 36, 6)
        cell = [s, m, batch["counts"][s][m]] + ([batch["trials"][s][m]] if trials else [])
        return {key: batch[key] for key in batch.keys() - {"counts", "trials"}} | {"cells": [cell]}

    def make():
        return SimulatedLink(Scenario(spin=5 / dwell), detections=3600, trials=trials)

    run = follow(make(), 2000, reshape=one_cell)
    assert run.rms < 0.7 * follow(make(), 2000, Feed(memory=1.0 * dwell), one_cell).rms
    assert run.coverage > 0.85
    assert changes(run.statuses) == ["warming_up", "ok"]


@pytest.mark.parametrize("scenario", [Scenario(spin=5), SPIN, Scenario(wander=3)])
@pytest.mark.parametrize("size", [1, 9])
def test_drift_within_a_round_of_cells_is_in_the_error_bar(scenario, size):
    def some_cells(batch):
        places = [divmod((size * batch["seq"] + i) % 36, 6) for i in range(size)]
        return batch | {"counts": None, "cells": [[s, m, batch["counts"][s][m]] for s, m in places]}

    run = follow(SimulatedLink(scenario, detections=1e6), 1500 // round(size**0.5), reshape=some_cells)
    assert run.coverage > 0.85
    assert np.median(run.bars) < 4 * run.rms


def test_a_round_of_cells_does_not_span_an_outage():
    def row(batch):
        s = batch["seq"] % 6
        return batch | {"counts": None, "cells": [[s, m, batch["counts"][s][m]] for m in range(6)]}

    feed = follow(SimulatedLink(SCENARIOS["still"], detections=1e4), 303, reshape=row).feed
    run = follow(SimulatedLink(SCENARIOS["still"], detections=1e4, seed=1, start=4000), 30, feed, row)
    assert run.errors[5:].max() < 0.1  # from the first whole round on


def test_two_sources_with_one_always_late():
    link, feed, errors, late = SimulatedLink(SPIN), Feed(), [], []
    for i in range(600):
        late.append(link.step())
        estimate = feed.add(*([late.pop(0)] if i > 20 else []), link.step())
        errors.append(np.linalg.norm(chi_of(estimate) - link.chi))
    assert np.mean(errors[300:]) < follow(SimulatedLink(SPIN, dt=0.04), 600).errors[300:].mean()  # one source
    assert estimate["jumps"] == 0


def test_a_fixed_window_owns_up_to_its_lag():
    run = follow(SimulatedLink(SPIN), 400, Feed(memory=1.0))
    assert run.coverage > 0.9
    assert np.median(run.bars / run.errors) < 1.3


@pytest.mark.long
@pytest.mark.parametrize("depolarising", [0, 0.1])
def test_standard_errors_match_the_scatter(depolarising):
    scores = []
    for seed in range(60):
        link = SimulatedLink(Scenario(depolarising=depolarising, damping=0, wander=2), seed=seed)
        last = Feed().add(*(link.step() for _ in range(60)))
        truth = (link.chi[1, 1] + link.chi[2, 2]).real / 2
        scores.append((last["qber"]["Z"] - truth) / last["standard_error"]["qber"]["Z"])
    assert 0.6 < np.sqrt(np.mean(np.square(scores))) < 1.3


def test_a_perfect_channel_with_empty_cells():
    feed, chi = Feed(), surround(np.outer([1, 0, 0, 1], [1, 0, 0, 1]), after=PAULI["X"])
    rng, link = np.random.default_rng(0), SimulatedLink(SCENARIOS["still"])
    counts = [rng.poisson(1e9 * QUBIT.probabilities(chi).round(12)) for _ in range(200)]
    estimate = feed.add(*(link.step() | {"counts": each.tolist()} for each in counts))
    assert np.linalg.norm(chi_of(estimate) - fit(QUBIT, sum(counts)).chi) < estimate["error_95"] < 1e-4
    assert (estimate["status"], estimate["jumps"]) == ("ok", 0)
