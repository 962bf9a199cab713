import numpy as np
import pytest

from qptd import Setting, fit
from qptd.channel.figures import process_fidelity
from tests.support import QUBIT, channel


@pytest.mark.long
@pytest.mark.parametrize("noise", [0, 0.02, 0.6])
@pytest.mark.parametrize(("setting", "trials"), [(QUBIT, 30), (QUBIT, 10**5), (Setting.minimal(2), 1000)])
def test_error_95_covers_without_being_much_too_wide(setting, trials, noise):
    rng, ratios = np.random.default_rng(0), []
    for _ in range(80):
        chi = channel(rng, 2, noise)
        result = fit(setting, rng.binomial(trials, setting.probabilities(chi).clip(0, 1)), trials)
        ratios.append(np.linalg.norm(result.chi - chi) / result.error_95)
        assert result.status == "ok"
    assert np.mean(np.array(ratios) < 1) >= 0.88
    assert np.quantile(ratios, 0.95) > 0.7


@pytest.mark.parametrize("trials", [None, 2000])
def test_the_bootstrap_agrees(trials):
    rng = np.random.default_rng(1)
    result = fit(QUBIT, rng.binomial(2000, QUBIT.probabilities(channel(rng, 2, 0.3))), trials)
    samples = result.bootstrap(400)
    assert np.quantile(np.linalg.norm(samples - result.chi, axis=(1, 2)), 0.95) == pytest.approx(
        result.error_95, rel=0.15
    )
    spread = np.std([process_fidelity(chi) for chi in samples])
    assert spread == pytest.approx(result.to_dict()["standard_error"]["fidelity"], rel=0.2)
