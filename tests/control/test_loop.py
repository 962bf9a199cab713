import numpy as np
import pytest

from qptd import Estimate, Setting, fit
from qptd.channel import process_fidelity, qber
from qptd.channel.random import random_isometry
from qptd.channel.rotations import surround
from qptd.config.loading import load_config
from qptd.protocol.wire import decode_matrix
from qptd.simulation import SCENARIOS, Scenario, SimulatedLink
from tests.support import QUBIT, SIX, Feed, chi_of, link_table
from tests.tracking.scenario import close_loop, follow

BB84 = Setting(list("HVDA"), list("HVDA"), partial=True)
FLOOR = 0.0119  # the simulator's mean error rate in Z and X when perfectly corrected


@pytest.mark.long
@pytest.mark.parametrize("memory", ["auto", "all", 2.0])
@pytest.mark.parametrize(("setting", "detections"), [(QUBIT, 600), (QUBIT, 12), (Setting.minimal(3), 5000)])
def test_the_bare_channel_is_estimated_whatever_is_applied(setting, detections, memory):
    rng, d = np.random.default_rng(0), setting.dimension
    link, feed = SimulatedLink(Scenario(damping=0.2), setting, detections=detections), Feed(setting, memory=memory)
    for _ in range(300):
        before, after = random_isometry(rng, d, d), random_isometry(rng, d, d)
        estimate = feed.add(link.step(before, after))
    plain = follow(
        SimulatedLink(Scenario(damping=0.2), setting, detections=detections), 300, Feed(setting, memory=memory)
    )
    assert np.linalg.norm(chi_of(estimate) - link.chi) < min(1.1 * estimate["error_95"], 1.5 * plain.rms)
    assert estimate["status"] == "ok"
    if d == 2:
        assert estimate["qber_applied"] == pytest.approx(qber(surround(chi_of(estimate), before, after)))


def test_the_loop_holds_a_satellite_near_its_floor():
    scenario = Scenario(sweep=40, period=20)
    rates, estimate = close_loop(SimulatedLink(scenario), 1000)
    assert rates[100:].mean() < FLOOR + 3e-4
    assert estimate["key_fraction"]["bb84"]["applied"] > 0.8


@pytest.mark.long
def test_the_loop_holds_a_short_pass():
    """Its rate changes fast, but its axis does not."""
    links = [SimulatedLink(Scenario(sweep=40, period=24, damping=0), seed=seed) for seed in range(10)]
    assert np.mean([close_loop(link, 1200)[0][300:] for link in links]) < 0.01 + 2e-4


def test_a_correction_can_be_asked_for_ahead():
    link = SimulatedLink(Scenario(spin=40, depolarising=0, damping=0))
    estimate = Estimate(follow(link, 300).last)
    for _ in range(25):
        link.step()
    assert process_fidelity(surround(link.chi, estimate.correction(0.5))) > 0.999
    assert process_fidelity(surround(link.chi, estimate.correction())) < 0.98


@pytest.mark.long
@pytest.mark.parametrize("memory", ["auto", "all"])
@pytest.mark.parametrize("trials", [False, True])
@pytest.mark.parametrize("detections", [20, 5000])
def test_calibration_removes_the_bias_but_qber_stays_real(config, memory, trials, detections):
    efficiency, splitting = np.array([1, 0.8, 0.8, 1, 0.9, 0.72]), np.repeat([0.7, 0.2, 0.1], 2)
    dark = detections * np.array([0.3, 0.1, 0.05, 0.1, 0.02, 0.02])
    table = link_table(memory=memory, efficiency=efficiency.tolist(), dark_counts=dark.tolist())
    options = load_config(config(table + "splitting = {Z = 0.7, X = 0.2, Y = 0.1}")).links["a"]
    link = SimulatedLink(
        SCENARIOS["still"], Setting(SIX, SIX, efficiency=efficiency * splitting), detections=detections, trials=trials
    )
    calibrated, naive, rng, total = Feed(**vars(options)), Feed(memory=memory), np.random.default_rng(0), 0
    unitary, batches = np.linalg.eigh(link.chi)[1][:, -1].reshape(2, 2), []
    before = np.linalg.svd(unitary)[0] @ np.linalg.svd(unitary)[2]
    for _ in range(round(30_000 / detections**0.5)):
        batch = link.step(before.conj().T)
        counts = batch["counts"] + rng.poisson(dark * link.dt / 6, (6, 6))
        counts = np.minimum(counts, batch.get("trials", np.inf))
        batches.append(batch | {"counts": counts.tolist()})
        total = total + counts
    estimate, biased = calibrated.add(*batches), naive.add(*batches)
    assert np.linalg.norm(chi_of(estimate) - link.chi) < 1.1 * estimate["error_95"]
    assert estimate["status"] == "ok"
    assert np.linalg.norm(chi_of(biased) - link.chi) > max(0.05, 2 * np.linalg.norm(chi_of(estimate) - link.chi))
    sifted = (total[0, 1] + total[1, 0]) / total[:2, :2].sum()
    assert estimate["qber_applied"]["Z"] == pytest.approx(
        sifted, abs=3 * estimate["standard_error"]["qber_applied"]["Z"]
    )
    if not trials:
        assert (estimate["flaws"], biased["flaws"] is None) == (None, False)
        assert estimate["transmittance"] == pytest.approx(1e-3 / 3, rel=0.1)


def test_transmittance_comes_from_sent():
    last = follow(SimulatedLink(SCENARIOS["still"]), 50).last
    assert last["transmittance"] == pytest.approx(1e-3, abs=3 * last["standard_error"]["transmittance"])
    assert follow(SimulatedLink(SCENARIOS["still"], trials=True), 5).last["transmittance"] is None


@pytest.mark.parametrize("memory", ["auto", 1.0])
@pytest.mark.parametrize("seed", range(6))
def test_plain_bb84_says_what_it_knows(seed, memory):
    link = SimulatedLink(SCENARIOS["fibre"], BB84, seed=seed)
    run = follow(link, 200, Feed(BB84, memory=memory))
    last = run.last
    assert (last["status"], run.coverage) == ("ok", 1)
    assert (last["partial"]["determined"], last["partial"]["parameters"]) == (6, 12)
    assert "Y component" in last["partial"]["missing"]
    assert last["qber"]["Y"] is last["fidelity"] is last["key_fraction"]["six_state"] is None
    for basis in "ZX":
        assert last["qber"][basis] == pytest.approx(
            qber(link.chi)[basis], abs=3.5 * last["standard_error"]["qber"][basis]
        )
    for side, correction in (("before", last["correction"]), ("after", last["correction"]["after"])):
        corrected = qber(surround(link.chi, **{side: decode_matrix(correction["unitary"])}))
        assert corrected["Z"] + corrected["X"] < qber(link.chi)["Z"] + qber(link.chi)["X"] + 0.003


def test_a_partial_fit_covers_the_truth():
    link = SimulatedLink(SCENARIOS["still"], BB84, detections=1e5)
    result = fit(BB84, link.step()["counts"])
    assert result.status == "ok"
    assert np.linalg.norm(result.chi - link.chi) < result.error_95
