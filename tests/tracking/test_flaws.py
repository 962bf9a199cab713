"""Flawed optics, with nothing configured."""

from dataclasses import replace

import numpy as np
import pytest

from qptd import Setting
from qptd.channel.random import random_isometry
from qptd.channel.states import words
from qptd.protocol.wire import decode_matrix
from qptd.simulation import SCENARIOS, Scenario, SimulatedLink
from qptd.tracking.steered import steered_channel
from tests.support import BB84, QUBIT, SIX, Feed, batch, chi_of, unphysicality
from tests.tracking.scenario import Controller, changes, close_loop, decibels, follow, scored_loop, sifted_rates

FLAWED = replace(SCENARIOS["flawed"], period=20, fading=0)


def thinned(shares):
    rng = np.random.default_rng(1)
    return lambda batch: batch | {"counts": rng.binomial(batch["counts"], shares).tolist()}


@pytest.mark.parametrize(
    ("scenario", "side"),
    [
        (FLAWED, "before"),
        (FLAWED, "after"),
        (replace(FLAWED, sweep=0, wander=3, pdl=1, tilt=2, mismatch=0.2), "before"),
    ],
)
def test_a_flawed_link_locks_near_its_least_error_rate(scenario, side):
    run = scored_loop(SimulatedLink(scenario, seed=1), 1000, Controller(side))
    assert run.ok == 1
    assert run.excess < 1.5e-3
    assert run.honest > 0.85
    assert run.coverage > 0.8
    assert run.last["error_95"] < 0.3
    assert unphysicality(chi_of(run.last)) < 1e-9


@pytest.mark.long
@pytest.mark.parametrize(("side", "most"), [("before", 1.3), ("after", 2.0)])
def test_the_error_of_a_locked_links_loss_is_about_its_standard_error(side, most):
    """Corrected after the channel, it is known to be about 1.6 times that. See docs/flaws.md."""
    scores = []
    for seed in range(8):
        _, last = close_loop(link := SimulatedLink(FLAWED, seed=seed), 750, controller=Controller(side))
        scores.append((last["pdl"]["db"] - decibels(link)) / last["standard_error"]["pdl"])
    assert np.sqrt(np.mean(np.square(scores))) < most


@pytest.mark.parametrize(("db", "detections"), [(0.5, 6000), (3, 600), (6, 600), (6, 1e7)])
def test_loss_is_found_whatever_the_brightness_of_each_state(db, detections):
    link, rng = SimulatedLink(Scenario(pdl=db), detections=detections), np.random.default_rng(0)
    thinning = rng.uniform(0.4, 1, (6, 1))
    run = follow(link, 400, reshape=thinned(thinning))
    pdl, error = run.last["pdl"], run.last["standard_error"]["pdl"]
    assert set(run.statuses[50:]) == {"ok"}
    assert abs(pdl["db"] - decibels(link)) < 2.5 * error < 0.6
    assert np.abs(decode_matrix(pdl["filter"]) - link.filter).max() < 0.03
    assert run.errors[-1] < run.bars[-1] < 0.2


@pytest.mark.parametrize("detections", [12, 1e5])
@pytest.mark.parametrize("scenario", [SCENARIOS["satellite"], Scenario(wander=1, depolarising=0, damping=0)])
def test_a_perfect_link_is_given_no_flaws(scenario, detections):
    run = follow(SimulatedLink(scenario, detections=detections), 600)
    assert all(estimate["pdl"] is estimate["flaws"] is None for estimate in run.estimates)


def test_on_an_aligned_link_unequal_detectors_are_not_taken_for_loss():
    """The shares are the same for both. Only the totals of the bases tell them apart."""
    truth = [1, 0.5, 0.8, 1, 1, 0.9]
    link = SimulatedLink(SCENARIOS["still"], Setting(SIX, SIX, efficiency=truth), detections=3000)
    last = scored_loop(link, 400, feed=Feed()).last
    assert list(last["flaws"]["efficiency"].values()) == pytest.approx(truth, abs=0.02)
    assert last["pdl"]["db"] < 3 * last["standard_error"]["pdl"] < 0.6


def test_bases_counted_at_any_brightness_widen_the_error_and_are_named():
    link, rng = SimulatedLink(Scenario(mismatch=0.5), detections=3000), np.random.default_rng(0)
    thinning = np.repeat(rng.uniform(0.1, 1, (6, 3)), 2, axis=1)
    run = scored_loop(link, 300, reshape=thinned(thinning))
    assert run.ok == 1
    assert ["efficiency", "pdl"] in run.last["flaws"]["confounded"]
    assert run.last["pdl"]["db"] < 4 * run.last["standard_error"]["pdl"]  # it is the length of three errors


def test_configured_efficiencies_are_the_starting_point():
    truth, configured = [1, 0.1, 1, 1, 1, 1], [1, 0.15, 1, 1, 1, 1]
    link = SimulatedLink(SCENARIOS["fibre"], Setting(SIX, SIX, efficiency=truth), detections=5000)
    assert "detector V counts far too little" in follow(link, 200, Feed()).last["reason"]
    last = follow(link, 200, Feed(Setting(SIX, SIX, efficiency=configured))).last
    assert (last["status"], last["flaws"]["efficiency"]["V"]) == ("ok", pytest.approx(0.1, rel=0.05))


@pytest.mark.parametrize(("qubits", "trials"), [(1, True), (2, False)])
def test_efficiencies_are_learnt_with_trials_and_beyond_qubits(qubits, trials):
    setting = Setting(words("HVDARL", qubits), words("HVDARL", qubits))
    run = follow(SimulatedLink(Scenario(mismatch=0.3), setting, detections=2e4 * qubits**3, trials=trials), 40)
    assert (run.last["status"], run.last["flaws"] is None) == ("ok", False)
    assert run.errors[-1] < run.bars[-1] < 0.2


@pytest.mark.parametrize("memory", ["all", 1.0])
def test_a_fixed_memory_allows_for_them_too(memory):
    link = SimulatedLink(replace(FLAWED, sweep=0), seed=2)
    run = scored_loop(link, 400, feed=Feed(memory=memory))
    assert (run.ok, run.honest > 0.85, run.excess < 1.5e-3) == (1, True, True)


def test_large_steps_of_the_correction_show_the_tilt_that_all_states_share():
    link, feed, rng, honest = SimulatedLink(replace(FLAWED, sweep=0), seed=3), Feed(), np.random.default_rng(0), []
    for _ in range(100):
        applied = random_isometry(rng, 2, 2), random_isometry(rng, 2, 2)
        estimate = feed.add(*(link.step(*applied) for _ in range(4)))
        error = estimate["qber_applied"]["Z"] - sifted_rates(link.expect(*applied))[0]
        honest.append(abs(error) < 2 * estimate["standard_error"]["qber_applied"]["Z"])
    assert np.mean(honest[50:]) > 0.85


def test_a_change_of_the_optics_is_followed():
    link = SimulatedLink(replace(FLAWED, mismatch=0), detections=3000)
    before = follow(link, 300)
    after = follow(link, 400, before.feed, thinned([1, 1, 0.7, 1, 1, 1]))
    assert before.last["flaws"]["efficiency"]["D"] > 0.97
    assert after.last["flaws"]["efficiency"]["D"] == pytest.approx(0.7, abs=0.03)
    assert set(after.statuses[150:]) == {"ok"}


@pytest.mark.parametrize(
    ("spoil", "reason"),
    [
        (lambda counts: counts * [1, 1, 1, 0, 1, 1], "detector A seems dead"),
        (lambda counts: counts[:, [0, 1, 2, 3, 5, 4]], "mirror image"),
    ],
)
def test_faults_on_a_flawed_link_are_still_a_misfit_and_are_outlived(spoil, reason):
    link = SimulatedLink(FLAWED)
    before = follow(link, 200)
    broken = follow(link, 300, before.feed, lambda batch: batch | {"counts": spoil(np.array(batch["counts"])).tolist()})
    mended = follow(link, 500, before.feed)
    assert changes(before.statuses[60:] + broken.statuses) == ["ok", "misfit"]
    assert reason in broken.last["reason"]
    assert set(mended.statuses[250:]) == {"ok"}
    assert mended.errors[-1] < 1.3 * mended.bars[-1] < 0.3


def test_polarised_background_is_told_from_the_channel_as_that_turns():
    last = follow(
        SimulatedLink(Scenario(spin=40, wander=10, background=0.1, sky_polarisation=0.7), detections=5000), 600
    ).last
    assert last["flaws"]["polarised_background"] == pytest.approx(0.07 / 1.1, abs=0.015)


@pytest.mark.parametrize("trials", [False, True])
def test_background_in_a_batch_is_left_out_of_chi_but_not_of_the_error_rate(trials):
    link = SimulatedLink(Scenario(accidentals=0.1 if trials else 0.3), detections=3000, trials=trials)
    run = scored_loop(link, 300)
    assert (run.ok, run.last["flaws"]) == (1, None)
    assert np.linalg.norm(chi_of(run.last) - link.chi) < 1.1 * run.last["error_95"] < 0.05
    counts = sum(
        np.array(link.step(before=decode_matrix(run.last["correction"]["unitary"]))["counts"]) for _ in range(200)
    )
    assert run.last["qber_applied"]["Z"] == pytest.approx(sifted_rates(counts)[0], abs=0.005)
    assert sifted_rates(counts)[0] > 0.04


def test_uneven_background_counts_cell_by_cell():
    link, rng = SimulatedLink(SCENARIOS["still"], detections=6000), np.random.default_rng(0)
    accidentals = 20 * np.outer([2, 0.5, 1, 1, 1, 1], [0.5, 2, 1, 1, 1, 1])

    def noisy(batch):
        return batch | {
            "counts": (batch["counts"] + rng.poisson(accidentals)).tolist(),
            "background": accidentals.tolist(),
        }

    last = scored_loop(link, 200, reshape=noisy).last
    seen = sifted_rates(link.expect(decode_matrix(last["correction"]["unitary"])) + accidentals)[0]
    assert last["qber_applied"]["Z"] == pytest.approx(seen, abs=3 * last["standard_error"]["qber_applied"]["Z"])


@pytest.mark.parametrize("seed", range(6))
def test_the_covariance_stays_positive_through_batches_that_no_channel_explains(seed):
    """Some cells have 10¹⁴ counts and others none, so that a frame's information spans more digits than a float has."""
    setting, rng = (QUBIT, BB84)[seed % 2], np.random.default_rng(seed)
    feed = Feed(setting)
    for seq in range(120):
        counts = rng.random(setting.shape) ** rng.choice([1, 20]) * rng.choice([3, 600, 1e11, 1e14])
        estimate = feed.add(batch(seq, counts=counts.tolist()))
        variances = np.linalg.eigvalsh(feed.estimator.tracker.forecast(estimate["t"] or 0).covariance)
        assert variances[0] > -1e-12 * variances[-1] and variances[-1] < 1e13
        assert estimate["chi"] is None or estimate["error_95"] > 0


@pytest.mark.parametrize("largest", [1.0, 1e8, 1e14, 1e20])
def test_a_steered_channel_has_positive_variances_however_ill_conditioned_the_shift_is(largest):
    for seed in range(20):
        axes = np.linalg.qr(np.random.default_rng(seed).normal(size=(12, 12)))[0]
        ill = (axes * np.r_[largest, np.full(11, 1e-6)]) @ axes.T
        covariance = steered_channel(np.eye(3).ravel(), 1e-4 * np.eye(9), 0.02, np.zeros(12), ill)[0]
        variances = np.linalg.eigvalsh(covariance[::4, ::4])
        assert 0 < variances[0] <= variances[-1] <= 0.02**2 * (1 + 1e-3)
