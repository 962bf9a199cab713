"""No result shares writable state with qptd."""

import copy

import numpy as np
import pytest

from qptd import Estimate, Setting, fit, invert, replay
from qptd.simulation import SCENARIOS, SimulatedLink
from tests.support import QUBIT, SIX, Feed, batch, write_lines


def scribble(value):
    """Change, in place, whatever can be changed."""
    if isinstance(value, np.ndarray) and value.flags.writeable:
        value += 1
    elif isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            scribble(item)
        value.clear()


@pytest.mark.parametrize("noise", ["counts", "gaussian"])
@pytest.mark.parametrize("setting", [QUBIT, Setting(SIX[:4], SIX[:4], partial=True)])
def test_a_fit_is_not_changed_through_what_it_took_or_gave(setting, noise):
    counts = np.array(SimulatedLink(SCENARIOS["still"], setting, detections=1e4).step()["counts"], float)
    result, twin = (fit(setting, counts, noise=noise) for _ in range(2))
    inverted = invert(setting, counts)
    for value in (counts, result.chi, setting.states, setting.effects, inverted.chi):
        scribble(value)
    scribble(result.to_dict())
    scribble(result.bootstrap(2))
    assert result.to_dict() == twin.to_dict()
    assert result.fidelity() == twin.fidelity()
    assert np.array_equal(result.chi, twin.chi)
    assert np.array_equal(fit(setting, counts, start=result).chi, fit(setting, counts, start=twin).chi)


def test_chi_can_still_be_normalised_in_place():
    result = fit(QUBIT, batch()["counts"])
    fidelity = fit(QUBIT, batch()["counts"]).fidelity()
    result.chi /= 2
    assert result.chi.trace() == pytest.approx(1)
    assert (result.status, result.fidelity()) == ("ok", fidelity)


def test_an_estimate_is_not_changed_through_what_it_gave():
    message = Feed().add(batch())
    estimate, twin = Estimate(message), Estimate(copy.deepcopy(message))
    for value in (estimate.chi, estimate.qber, estimate.ahead(0), estimate.correction(), *estimate.values()):
        scribble(value)
    assert (estimate, estimate.qber) == (twin, twin.qber)
    assert np.array_equal(estimate.ahead(1), twin.ahead(1))


def test_a_replay_is_not_changed_through_its_estimates(tmp_path, config):
    link, batches = SimulatedLink(SCENARIOS["still"], link="a"), []
    for seq in range(60):
        link.knock(60 * (seq == 40))
        batches.append(link.step())
    path = write_lines(tmp_path / "run.jsonl", batches)
    for estimate, twin in zip(replay(path, config()), replay(path, config()), strict=True):
        assert estimate == twin
        scribble(dict(estimate))
    assert twin["last_jump"]
