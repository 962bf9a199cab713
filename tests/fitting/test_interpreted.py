"""A qubit's table is fitted without machine code, and must get the answer that machine code gives."""

import json
import os

import numpy as np
import pytest

from qptd import Setting, fit, read_table
from qptd.compiled import interpreting
from qptd.solver import many
from tests.support import QUBIT, SIX, TABLES, channel, chi_of, qptd

ONE_DETECTOR = Setting(list("HVDR"), list("HVDR"))
KINDS = {
    "shares": (QUBIT, {}),
    "trials": (Setting.minimal(2), {"trials": 10**4}),
    "one detector": (ONE_DETECTOR, {}),
    "unequal detectors": (Setting(SIX, SIX, efficiency=[1, 0.7, 1, 0.9, 0.5, 1]), {}),
    "background": (QUBIT, {"background": np.full((6, 6), 100)}),
    "readings": (QUBIT, {"noise": "gaussian"}),
    "partial": (Setting(list("HVDA"), list("HVDA"), partial=True), {}),
    "loss": (QUBIT, {"pdl": True}),
}


def figures(setting, counts, options):
    result = fit(setting, counts, **options)
    return result, result.error_95, result.status, None if "pdl" in options else result.bootstrap(20)


@pytest.mark.parametrize("kind", KINDS)
def test_plain_python_gives_the_compiled_answer(kind, monkeypatch):
    (setting, options), rng = KINDS[kind], np.random.default_rng(0)
    p = setting.probabilities(channel(rng, 2, 0.005)) * setting._model.efficiency
    counts = rng.binomial(10**4, p) + rng.poisson(options.get("background", 0))
    compiled, error, status, samples = figures(setting, counts, options)
    monkeypatch.delattr(many, "minimise")  # every problem must settle in whole arrays
    with interpreting():
        plain, *rest, plain_samples = figures(setting, counts, options)
    assert plain.chi == pytest.approx(compiled.chi, abs=error / 100 if kind == "loss" else 1e-6)
    assert rest == [pytest.approx(error, rel=2e-3), status]
    if samples is not None:
        spread = np.linalg.norm(samples - compiled.chi, axis=(1, 2)).mean()
        assert np.linalg.norm(plain_samples - samples, axis=(1, 2)).max() < 0.1 * spread


def test_problems_that_do_not_settle_are_solved_one_by_one(monkeypatch):
    result = fit(QUBIT, np.random.default_rng(0).poisson(1e3 * QUBIT.probabilities(np.eye(4) / 2)))
    expected = result.bootstrap(3)
    monkeypatch.setattr(many, "_MOST_STEPS", 1)
    with interpreting():
        assert result.bootstrap(3) == pytest.approx(expected, abs=1e-9)


def test_the_command_needs_neither_numba_nor_scipy():
    path = TABLES / "column-names.csv"  # readings near the boundary, which are searched for a loss too
    result = qptd("fit", path, "--json", "--bootstrap", 20, env=os.environ | {"PYTHONPROFILEIMPORTTIME": "1"})
    assert "qptd.solver" in result.stderr and "numba" not in result.stderr and "scipy" not in result.stderr
    table, answer = read_table(path), json.loads(result.stdout)
    compiled = fit(table.setting, **table.as_counted, noise="scaled")
    assert chi_of(answer) == pytest.approx(compiled.chi, abs=1e-9)
    assert answer["error_95"] == pytest.approx(compiled.error_95, rel=1e-3)
