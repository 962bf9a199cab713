"""When a fit may be called ok."""

import json

import numpy as np
import pytest

from qptd import Setting, fit, read_table
from qptd.channel.states import words
from qptd.solver import barrier
from tests.support import QUBIT, SIX, TABLES, Feed, batch, channel, qptd, unphysicality


def test_a_solve_that_was_cut_short_is_not_ok(monkeypatch):
    monkeypatch.setattr(barrier, "_MOST_STEPS", 1)
    result = fit(QUBIT, batch()["counts"], method="barrier")
    assert (result.converged, result.status, result.to_dict()["status"]) == (False, "solver_failed", "solver_failed")
    assert "did not converge" in result.reason


def test_a_solve_that_rounding_defeats_is_not_ok():
    tables = 1e15 * np.exp(-np.random.default_rng(0).uniform(0, 40, (30, 6, 6)))
    failed = [result for counts in tables if not (result := fit(QUBIT, counts)).converged]
    assert {result.status for result in failed} == {"solver_failed"}
    assert max(unphysicality(result.chi) for result in failed) < 1e-9


@pytest.mark.parametrize(("fault", "status"), [(0, "ok"), (0.15, "misfit")])
def test_an_inversion_that_is_positive_must_also_explain_the_counts(tmp_path, fault, status):
    counts = 1e4 * (0.5 + fault * np.outer([1, 1, -1, -1, 0, 0], [1, -1] * 3))
    rows = (f"{SIX[s]},{SIX[m]},{count:.0f}\n" for (s, m), count in np.ndenumerate(counts))
    (path := tmp_path / "counts.csv").write_text("prepare,measure,counts\n" + "".join(rows))
    assert json.loads(qptd("fit", path, "--method", "inversion", "--json").stdout)["status"] == status


def test_shifted_rows_are_a_misfit():
    table = read_table(TABLES / "shifted-rows.csv", operators=TABLES / "shifted-rows.operators.json")
    result = fit(table.setting, table.counts)
    assert result.status == "misfit"
    assert "no channel explains" in result.reason


@pytest.mark.parametrize(("fault", "status"), [(0.02, "ok"), (0.15, "misfit")])
def test_the_size_of_a_misfit_does_not_depend_on_the_number_of_outcomes(fault, status):
    """Splitting each detector's light among several changes nothing that matters."""
    rng = np.random.default_rng(0)
    p = QUBIT.probabilities(channel(rng, 2, 0.8)) + fault * np.outer([1, 1, -1, -1, 0, 0], [1, -1] * 3)
    sizes = []
    for parts in (1, 4, 16):
        setting = Setting(SIX, np.repeat(QUBIT.effects, parts, axis=0) / parts)
        result = fit(setting, rng.poisson(1e6 * np.repeat(p, parts, axis=1) / parts))
        estimate = Feed(setting).add(batch(counts=(1e6 * np.repeat(p, parts, axis=1) / parts).tolist()))
        assert result.status == estimate["status"] == status
        assert "dead" not in (result.reason or "")
        sizes += [result.to_dict()["misfit"]["size"], estimate["misfit"]["size"]]
    assert sizes == pytest.approx([fault * (2 / 3) ** 0.5] * 6, rel=0.1)


@pytest.mark.long
def test_clean_counts_of_a_nearly_pure_channel_show_no_significant_misfit():
    """The half-normal has mean 0.4. Too few degrees of freedom raise it to about 1.5 here, and to 4 at d = 8."""
    rng, setting = np.random.default_rng(0), Setting(words("HVDR", 2), words("HVDARL", 2))
    tables = (rng.poisson(1000 * setting.probabilities(channel(rng, 4, 0.01)).clip(0)) for _ in range(15))
    assert np.mean([fit(setting, counts).to_dict()["misfit"]["sigma"] for counts in tables]) < 0.9
