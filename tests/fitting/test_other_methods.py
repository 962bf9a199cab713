import numpy as np
import pytest

from qptd import InputError, Setting, fit, invert, planning, study
from qptd.config.loading import load_config
from qptd.simulation import Scenario, SimulatedLink
from tests.support import QUBIT, SIX, Feed, channel, link_table, unphysicality
from tests.tracking.scenario import follow

MIX = np.random.default_rng(0).normal(size=(6, 6)) * [1, 1, 1, 0.1, 0.1, 0.1]
SIGMA = 1e-5 * MIX @ MIX.T + 1e-8 * np.eye(6)


@pytest.mark.parametrize("d", [2, 3, 4])
def test_inversion_is_exact_on_exact_data_and_admits_when_it_is_not_positive(d):
    rng, setting = np.random.default_rng(d), Setting.minimal(d)
    chi = channel(rng, d, 0.01)
    exact = invert(setting, setting.probabilities(chi), 1)
    assert exact.positive
    assert np.allclose(exact.chi, chi)
    assert not invert(setting, rng.binomial(20, setting.probabilities(chi)), 20).positive


def test_inversion_without_trials_with_holes_and_with_blurred_effects():
    chi = channel(np.random.default_rng(0), 2, 0.2)
    blurred, one_detector = (
        Setting(SIX, 0.8 * QUBIT.effects[::2] + 0.03 * np.eye(2)),
        Setting(list("HVDR"), list("HVDR")),
    )
    assert np.allclose(invert(blurred, blurred.probabilities(chi), 1).chi, chi)
    assert np.allclose(invert(one_detector, one_detector.probabilities(chi) * [[1], [2], [3], [4]]).chi, chi)
    assert np.allclose(
        invert(QUBIT, np.ma.masked_array(QUBIT.probabilities(chi), np.diag([1, 0, 1, 0, 0, 0]))).chi, chi
    )
    with pytest.raises(InputError, match="no counts yet for measure R"):
        invert(QUBIT, QUBIT.probabilities(chi) * [1, 1, 1, 1, 0, 0])


@pytest.mark.parametrize("noise", [0.005, 0.5])
def test_the_gaussian_functional_is_minimised(noise):
    rng = np.random.default_rng(1)
    chi = channel(rng, 2, noise)
    f = (QUBIT.probabilities(chi) + rng.multivariate_normal(np.zeros(6), SIGMA, 6)).clip(0, 1)

    def functional(candidate):
        error = f - QUBIT.probabilities(candidate)
        return np.einsum("lm,mn,ln", error, np.linalg.inv(SIGMA), error) / 2

    result, reference = (fit(QUBIT, f, 1, covariance=SIGMA, method=method) for method in ("newton", "barrier"))
    assert unphysicality(result.chi) < 1e-9
    assert functional(result.chi) == pytest.approx(functional(reference.chi), abs=1e-3)
    assert all(
        functional(0.999 * result.chi + 0.001 * channel(rng, 2, 0)) > functional(result.chi) - 1e-3 for _ in range(200)
    )
    assert functional(result.chi) < functional(fit(QUBIT, f, 1, noise="gaussian").chi) - 1
    assert np.linalg.norm(result.chi - chi) < 1.3 * result.error_95


@pytest.mark.parametrize("noise", ["gaussian", "scaled"])
@pytest.mark.parametrize("trials", [None, 2.0])
def test_unknown_noise_is_estimated_and_gives_honest_error_bars(noise, trials):
    rng, covered, sigmas = np.random.default_rng(0), [], []
    for _ in range(60):
        chi = channel(rng, 2, 0.6)
        result = fit(QUBIT, 2 * (QUBIT.probabilities(chi) + 0.002 * rng.normal(size=(6, 6))), trials, noise=noise)
        covered.append(np.linalg.norm(result.chi - chi) < result.error_95)
        sigmas.append(result.to_dict()["noise"]["sigma"])
    assert np.mean(covered) > 0.8
    assert np.median(sigmas) == pytest.approx(0.002, rel=0.2)


def test_without_spare_cells_the_noise_is_unknown():
    result = fit(Setting.minimal(2), np.full((4, 3), 0.5), 1, noise="gaussian")
    assert result.error_95 is result.to_dict()["noise"]["sigma"] is result.fidelity()[1] is None


@pytest.mark.parametrize("memory", ["auto", 0.1])
@pytest.mark.parametrize("given", [True, False])
def test_photodiodes_on_a_live_link(config, memory, given):
    covariance = SIGMA if given else 1e-5 * np.eye(6)
    keys = {"covariance": SIGMA.tolist()} if given else {"noise": "gaussian"}
    feed = Feed(**vars(load_config(config(link_table(memory=memory, **keys))).links["a"]))
    rng, link = np.random.default_rng(0), SimulatedLink(Scenario(wander=1, depolarising=0.1))

    def readings(batch):
        f = QUBIT.probabilities(link.seen) + rng.multivariate_normal(np.zeros(6), covariance, 6)
        return batch | {"counts": (2.5 * f).tolist(), "trials": 2.5}

    run = follow(link, 300, feed, readings)
    assert run.rms < (0.008 if memory == "auto" else 0.02)
    assert run.coverage > 0.85
    assert set(run.statuses) == {"ok"}
    assert run.last["noise"]["estimated"] != given
    assert run.last["noise"]["sigma"] == pytest.approx(np.sqrt(covariance.trace() / 6), rel=0.05)


@pytest.mark.parametrize(("setting", "measurements"), [(QUBIT, 3), (Setting.minimal(2), 3), (Setting.minimal(3), 8)])
def test_the_planned_trials_give_the_planned_error(setting, measurements):
    each = planning.trials_needed(setting, 0.01) // (len(setting.prepare) * measurements)
    result = fit(setting, np.full(setting.shape, each / setting.dimension), each)
    assert result.error_95 == pytest.approx(0.01, rel=0.02)


@pytest.mark.parametrize("d", [2, 3, 4])
def test_the_suggested_setting_is_minimal_and_better_than_the_plain_one(d):
    setting = planning.suggest_setting(d)
    assert planning.check_setting(setting.states, setting.effects).minimal
    assert planning.trials_needed(setting, 0.01) < 0.7 * planning.trials_needed(Setting.minimal(d), 0.01)


def test_the_study_is_seeded_and_uses_the_channel_of_the_paper():
    rows = study.compare_methods(channels=30, trials=(20, 2000))
    assert rows == study.compare_methods(channels=30, trials=(20, 2000))
    assert rows[0]["inversion"] > rows[0]["likelihood"] > 5 * rows[1]["likelihood"]
    assert rows[0]["not_positive"] > 15 > rows[1]["not_positive"]
    printed = [[0.95, 0, 0, 0.6364], [0, 0.5, 0, 0], [0, 0, 0.05, 0], [0.6364, 0, 0, 0.5]]
    assert np.allclose(study.mean_estimate(settings=2, runs=2)["true"]["re"], printed, atol=1e-4)
