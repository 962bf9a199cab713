import json

import numpy as np
import pytest

from qptd import InputError, Setting, fit
from qptd.protocol.wire import decode_matrix
from qptd.simulation import Scenario, SimulatedLink
from tests.support import QUBIT, SIX, qptd, unphysicality
from tests.tracking.scenario import decibels

BRIGHTNESS = np.array([[1], [0.5], [0.8], [0.6], [1], [0.4]])


def table(db, setting=QUBIT, seed=0, detections=1e6, trials=False):
    link = SimulatedLink(Scenario(pdl=db, depolarising=0.05), setting, seed=seed, detections=detections, trials=trials)
    return link, link.step()


@pytest.mark.parametrize("db", [0, 0.5, 3, 6])
def test_the_loss_is_within_its_error_bar_whatever_the_source(db):
    scores = []
    for seed in range(4):
        link, batch = table(db, seed=seed)
        result = fit(QUBIT, np.random.default_rng(seed).binomial(batch["counts"], BRIGHTNESS), pdl=True)
        figures = result.to_dict()
        assert (result.status, unphysicality(result.chi) < 1e-9) == ("ok", True)
        assert np.linalg.norm(result.chi - link.chi) < 1.3 * result.error_95 < 0.1
        assert np.abs(decode_matrix(figures["pdl"]["filter"]) - link.filter).max() < 0.02
        scores.append((figures["pdl"]["db"] - decibels(link)) / figures["standard_error"]["pdl"])
    assert np.sqrt(np.mean(np.square(scores))) < 1.8


@pytest.mark.parametrize(("prepare", "trials"), [("HVDR", False), ("HVDR", True), ("HVDARL", True)])
def test_four_states_are_taken_to_be_equally_bright_and_trials_to_be_exposure(prepare, trials):
    link, batch = table(3, setting := Setting(list(prepare), SIX), trials=trials)
    figures = fit(setting, batch["counts"], batch.get("trials"), pdl=True).to_dict()
    assert abs(figures["pdl"]["db"] - decibels(link)) < 3 * figures["standard_error"]["pdl"] < 0.4
    counts = link.expect()
    assert figures["qber"]["Z"] == pytest.approx((counts[0, 1] + counts[1, 0]) / counts[:2, :2].sum(), abs=0.01)


@pytest.mark.parametrize(
    ("setting", "options", "cause"),
    [
        (Setting.minimal(3), {"trials": 9}, "for qubits"),
        (Setting.minimal(2), {"trials": 9}, "both outcomes"),
        (QUBIT, {"noise": "gaussian"}, "fitted to counts"),
    ],
)
def test_what_cannot_be_fitted_says_why(setting, options, cause):
    with pytest.raises(InputError, match=cause):
        fit(setting, np.ones(setting.shape), pdl=True, **options)


def written(folder, counts):
    rows = [",".join([name, *map(str, row)]) for name, row in zip(SIX, counts, strict=True)]
    (path := folder / "counts.csv").write_text("\n".join([",".join(["", *SIX]), *rows]))
    return path


def test_a_polariser_is_told_of_the_flag_and_then_measured(tmp_path):
    path = written(
        tmp_path, SimulatedLink(Scenario(pdl=25, depolarising=0, damping=0), detections=1e5).step()["counts"]
    )
    assert "--pdl" in qptd("fit", path).stdout
    assert 20 < json.loads(qptd("fit", path, "--pdl", "--json").stdout)["pdl"]["db"] < 30


@pytest.mark.parametrize("db", [0, 3])
def test_a_table_with_even_totals_is_told_only_if_its_shares_are_lossy(tmp_path, db):
    counts = np.array(table(db)[1]["counts"])
    even = (counts * counts.sum(1).min() / counts.sum(1, keepdims=True)).round().astype(int)
    assert ("--pdl" in qptd("fit", written(tmp_path, even)).stdout) == (db > 0)
