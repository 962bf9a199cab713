"""Two-basis links under control."""

from dataclasses import replace

import numpy as np
import pytest

from qptd import Estimate, Setting
from qptd.channel import process_fidelity, qber
from qptd.channel.rotations import surround, turn_from_unitary
from qptd.protocol.wire import decode_matrix
from qptd.simulation import SCENARIOS, Scenario, SimulatedLink
from tests.support import Feed
from tests.tracking.scenario import Controller, close_loop, scored_loop

FLOOR = 0.0119  # the simulator's mean error rate in Z and X when perfectly corrected
FIBRE, PASS = SCENARIOS["fibre"], Scenario(sweep=20, period=16, fading=0.6, background=0.005)
FLAWED = replace(FIBRE, pdl=2, tilt=5, mismatch=0.4, background=0.03, sky_polarisation=0.7)


def two_bases(scenario, prepare="HVDA", measure="HVDA", *, sifted=False, options=(), **more):
    setting = Setting(list(prepare), list(measure), partial=True)
    return SimulatedLink(scenario, setting, sifted=sifted, **more), Feed(setting, sifted=sifted, **dict(options))


@pytest.mark.parametrize(
    ("scenario", "keys", "controller", "points"),
    [
        (FIBRE, {}, {}, 0.2),
        (PASS, {}, {"side": "after"}, 0.25),
        (PASS, {"detections": 40}, {}, 0.9),
        (FIBRE, {"prepare": "HVD"}, {}, 0.25),
        (FIBRE, {"prepare": "HVD", "trials": True}, {"side": "after"}, 0.3),
        (FLAWED, {}, {}, 0.4),
        (FLAWED, {"sifted": True, "detections": 40_000}, {"side": "after"}, 0.15),
        (replace(FIBRE, accidentals=0.1), {}, {}, 0.35),
        (FIBRE, {}, {"delay": 10}, 0.25),
        (FIBRE, {}, {"every": 4}, 0.25),  # which is the length of the probes' cycle
        (FIBRE, {}, {"reach": 0.1}, 0.3),
        (FIBRE, {"options": {"memory": 1.0}}, {}, 0.2),
    ],
)
def test_the_loop_stays_near_the_floor(scenario, keys, controller, points):
    link, feed = two_bases(scenario, **keys)
    run = scored_loop(link, 600, Controller(**controller), feed)
    assert 100 * run.excess < points
    assert (run.ok, run.last["jumps"]) == (1, 0)
    assert run.honest > 0.8
    assert run.coverage > 0.8


def test_a_sifted_link_stays_near_the_floor():
    """One short run says little: it can take the drift for noise for some seconds."""
    links = [two_bases(FIBRE, sifted=True, seed=seed, trials=seed % 2 == 1) for seed in range(4)]
    runs = [scored_loop(link, 500, feed=feed) for link, feed in links]
    excess, ok, honest = np.mean([(run.excess, run.ok, run.honest) for run in runs], 0)
    assert 100 * excess < 0.35
    assert ok == 1
    assert honest > 0.85


@pytest.mark.parametrize(
    "thinning",
    [np.outer([1.8, 1.8, 0.2, 0.2], [1.8, 1.8, 0.2, 0.2]) / 3.24, 1 - 0.9 * np.kron(np.eye(2), np.ones((2, 2)))],
    ids=["biased bases", "a tenth disclosed"],
)
def test_cells_may_be_counted_unequally(thinning):
    (link, feed), rng = two_bases(FIBRE, detections=2000), np.random.default_rng(0)
    run = scored_loop(
        link, 400, feed=feed, reshape=lambda b: b | {"counts": rng.binomial(b["counts"], thinning).tolist()}
    )
    assert run.excess < 0.006
    assert run.ok == 1
    assert run.honest > 0.8


def test_matched_cells_may_be_disclosed_only_now_and_then():
    link, feed = two_bases(FIBRE)
    crossed = 1 - np.kron(np.eye(2), np.ones((2, 2)))

    def disclose(batch):
        return batch | {"counts": (crossed * batch["counts"]).tolist()} if batch["seq"] % 7 else batch

    run = scored_loop(link, 500, feed=feed, reshape=disclose)
    assert run.excess < 0.005
    assert run.ok == 1


@pytest.mark.parametrize("trials", [False, True])
def test_one_detector_may_stand_for_a_basis(trials):
    link, feed = two_bases(FIBRE, "HVD", "HVA", trials=trials)
    controller, rates = Controller(), []
    for _ in range(400):
        controller.obey(feed.add(link.step(**controller.applied)))
        rates.append((qber(link.seen)["Z"] + qber(link.seen)["X"]) / 2)
    assert np.mean(rates[100:]) < FLOOR + 0.004


def test_a_lone_detector_gives_an_unbiased_error_rate():
    link, feed = two_bases(Scenario(), "HVDA", "HVD", detections=200)
    controller = Controller()
    for _ in range(500):
        controller.obey(last := feed.add(link.step(**controller.applied)))
    error = last["standard_error"]["qber_applied"]["X"]
    assert last["qber_applied"]["X"] == pytest.approx(qber(link.seen)["X"], abs=3 * error)


def test_known_background_alone_is_an_outage():
    (link, feed), controller, rng = two_bases(Scenario()), Controller(), np.random.default_rng(0)
    close_loop(link, 50, feed, controller)
    link.detections = 0
    dark = [link.step(**controller.applied) | {"counts": rng.poisson(1, (4, 4)).tolist()} for _ in range(400)]
    assert feed.add(*(batch | {"background": 1} for batch in dark))["status"] == "coasting"
    link.detections = 600
    assert close_loop(link, 10, feed, controller)[0].mean() < FLOOR + 0.005


def test_photodiodes_lock_too():
    link, feed = two_bases(FIBRE, detections=1e9, options={"gaussian": True, "covariance": 1e-5 * np.eye(4)})
    rng = np.random.default_rng(0)

    def read(batch):
        noisy = link.setting.probabilities(link.seen) + rng.normal(0, 1e-5**0.5, (4, 4))
        return batch | {"counts": noisy.clip(0, 1).tolist(), "trials": 1}

    assert scored_loop(link, 300, feed=feed, reshape=read).excess < 0.002


def test_two_states_are_enough():
    (link, feed), controller, rates = two_bases(FIBRE, "HD"), Controller(), []
    for _ in range(300):
        controller.obey(last := feed.add(link.step(**controller.applied)))
        rates.append((qber(link.seen)["Z"] + qber(link.seen)["X"]) / 2)
    assert np.mean(rates[100:]) < FLOOR + 0.005
    assert last["key_fraction"]["bb84"]["applied"] > 0.7


def test_cells_may_come_one_row_at_a_time():
    (link, feed), controller, rates = two_bases(Scenario(wander=1), detections=2400), Controller(), []
    for i in range(600):
        batch = link.step(**controller.applied)
        row = batch.pop("counts")[i % 4]
        controller.obey(feed.add(batch | {"cells": [[i % 4, m, count] for m, count in enumerate(row)]}))
        rates.append((qber(link.seen)["Z"] + qber(link.seen)["X"]) / 2)
    assert np.mean(rates[200:]) < FLOOR + 0.003


@pytest.mark.parametrize("sifted", [False, True])
def test_the_lock_is_found_from_any_start(sifted):
    spent = []
    for seed in range(12):
        link, feed = two_bases(Scenario(), seed=seed, detections=200, sifted=sifted)
        rates, _ = close_loop(link, 40, feed, Controller(("before", "after")[seed % 2]))
        assert rates[25:].mean() < FLOOR + 0.015
        spent.append(200 * np.argmax(rates < FLOOR + 0.02))
    assert np.median(spent) <= (1600 if sifted else 800)


@pytest.mark.parametrize(("degrees", "dark"), [(20, 0), (45, 0), (180, 0), (120, 50)])
def test_the_lock_is_found_again(degrees, dark):
    (link, feed), controller = two_bases(Scenario(), seed=degrees), Controller()
    close_loop(link, 100, feed, controller)
    link.detections = 0
    if dark:
        assert close_loop(link, dark, feed, controller)[1]["status"] == "coasting"
    link.detections = 600
    link.knock(degrees)
    rates, last = close_loop(link, 30, feed, controller)
    assert rates[4:].max() < FLOOR + 0.02
    if not dark:  # in which the channel may have turned gently
        assert last["jumps"] == 1
        assert last["last_jump"]["degrees"] == pytest.approx(degrees, abs=12)


def test_noise_is_not_taken_for_a_tip():
    (link, feed), controller = two_bases(Scenario()), Controller()
    close_loop(link, 200, feed, controller)
    link.scenario = Scenario(background=0.2)
    run = scored_loop(link, 400, controller, feed)
    assert run.excess < 0.003
    assert run.honest > 0.8


def test_a_still_link_probes_less_and_less():
    link, feed = two_bases(Scenario())
    run = scored_loop(link, 1000, feed=feed)
    early, late = (
        np.mean([each["probe"]["degrees"] for each in part]) for part in (run.estimates[20:60], run.estimates[-200:])
    )
    assert late < early / 1.5


@pytest.mark.parametrize("side", ["before", "after"])
def test_the_probe_is_what_the_estimate_says(side):
    link, feed = two_bases(FIBRE, sifted=True)
    last = close_loop(link, 50, feed, Controller(side))[1]
    probed, best = (
        decode_matrix((each if side == "before" else each["after"])["unitary"])
        for each in (last["correction"], last["probe"]["best"])
    )
    assert np.degrees(np.linalg.norm(turn_from_unitary(probed @ best.conj().T))) == pytest.approx(
        last["probe"]["degrees"]
    )
    with_probe, without = (qber(surround(Estimate(last).chi, **{side: unitary})) for unitary in (probed, best))
    for basis in "ZX":
        assert with_probe[basis] - without[basis] == pytest.approx(last["probe"]["qber"][basis], rel=0.3)


def test_probes_can_be_turned_off():
    link, feed = two_bases(FIBRE, options={"probe": False})
    run = scored_loop(link, 500, feed=feed)
    assert all(estimate["probe"] is None for estimate in run.estimates)
    assert run.excess < 0.006


def test_without_a_controller_the_correction_only_turns_about_y():
    link, feed = two_bases(FIBRE)
    last = feed.add(*(link.step() for _ in range(50)))
    assert last["probe"] is last["drift"] is None
    assert np.abs(last["correction"]["axis"]) == pytest.approx([0, 1, 0], abs=1e-5)


@pytest.mark.parametrize("sifted", [False, True])
def test_a_controller_that_never_acts_is_promised_nothing(sifted):
    honest = []
    for seed in range(3):
        link, feed = two_bases(FIBRE, sifted=sifted, seed=seed)
        honest.append((run := scored_loop(link, 200, Controller(every=10**9), feed)).honest)
        assert (run.ok, run.coverage) == (1, 1)
        assert all(estimate["drift"] is None for estimate in run.estimates[10:])
        assert close_loop(link, 30, feed)[0][12:].mean() < FLOOR + 0.01
    assert np.mean(honest) > 0.8


def test_drift_and_look_ahead_follow_the_whole_turn():
    link, feed = two_bases(Scenario(spin=20))
    estimate = Estimate(close_loop(link, 500, feed)[1])
    assert estimate["drift"]["degrees_per_second"] == pytest.approx(20, abs=3 * estimate["standard_error"]["drift"])
    assert estimate["standard_error"]["drift"] < 20 / 5
    for _ in range(50):
        link.step()
    assert np.linalg.norm(estimate.ahead(1.0) - link.chi) < 0.2
    assert process_fidelity(surround(link.chi, estimate.correction(1.0))) > 0.975
    assert process_fidelity(surround(link.chi, estimate.correction())) < 0.96


@pytest.mark.parametrize("sifted", [False, True])
def test_a_dead_detector_stops_the_controller(sifted):
    (link, feed), controller = two_bases(FIBRE, sifted=sifted), Controller()
    close_loop(link, 100, feed, controller)
    run = scored_loop(
        link, 200, controller, feed, lambda b: b | {"counts": (np.array(b["counts"]) * [1, 1, 0, 1]).tolist()}
    )
    assert run.last["status"] == "misfit"
    assert "detector D seems dead" in run.last["reason"]
    assert close_loop(link, 300, feed, controller)[0][200:].mean() < FLOOR + 0.01


def test_counts_that_no_channel_gives_are_a_misfit():
    link, feed = two_bases(FIBRE)
    table = [[95, 5, 95, 5], [5, 95, 5, 95]] * 2
    assert feed.add(*(link.step(np.eye(2)) | {"counts": table} for _ in range(60)))["status"] == "misfit"
