"""Links that only know their matched cells."""

import numpy as np
import pytest

from qptd import InputError, Setting
from qptd.channel import qber
from qptd.config.loading import load_config
from qptd.simulation import SCENARIOS, SimulatedLink
from tests.support import Feed, link_table
from tests.tracking.scenario import follow


def sifted_link(prepare, measure, **more):
    return SimulatedLink(SCENARIOS["fibre"], Setting(list(prepare), list(measure), partial=True), sifted=True, **more)


@pytest.mark.parametrize("trials", [False, True])
@pytest.mark.parametrize(
    ("prepare", "measure", "determined"), [("HVDA", "HVDA", 4), ("HVD", "HVDA", 3), ("HVDARL", "HVDARL", 6)]
)
def test_error_rates_need_no_controller(prepare, measure, determined, trials):
    link = sifted_link(prepare, measure, trials=trials)
    run = follow(link, 100, Feed(link.setting, sifted=True))
    assert (run.statuses[2:], run.coverage) == (["ok"] * 98, 1)
    assert run.last["partial"]["determined"] == determined
    for basis in "ZX" if len(prepare) == 4 else "Z":
        error = run.last["standard_error"]["qber"][basis]
        assert run.last["qber"][basis] == pytest.approx(qber(link.chi)[basis], abs=3.5 * error)
    assert run.last["standard_error"]["qber_applied"]["X"] < 0.05


@pytest.mark.parametrize("keys", [{}, {"detections": 20}, {"trials": True}])
@pytest.mark.parametrize("prepare", ["HVDA", "HVD", "HVDARL"])
@pytest.mark.parametrize("applied", [None, np.eye(2)], ids=["bare", "controlled"])
def test_a_link_that_lacks_the_option_is_told_of_it(prepare, keys, applied):
    link = sifted_link(prepare, prepare if len(prepare) > 3 else "HVDA", **keys)
    last = Feed(link.setting).add(*(link.step(applied) for _ in range(30)))
    assert last["status"] != "ok"
    assert "sifted = true" in last["reason"]


@pytest.mark.parametrize("sifted", [False, True])
@pytest.mark.parametrize("listed", [False, True])
def test_each_batch_of_matched_cells_has_its_own_error_rates(sifted, listed):
    link = sifted_link("HVDA", "HVDA", detections=5000)
    feed = Feed(link.setting, sifted=sifted)
    for seq in range(60):
        link.knock(60 * (seq == 30))
        message = link.step()
        cells = [[s, m, message["counts"][s][m]] for s in range(4) for m in range(4) if s // 2 == m // 2]
        estimate = feed.add(message | {"counts": None, "cells": cells} if listed else message)
        assert estimate["status"] == ("ok" if sifted else "warming_up")
        truth = [qber(link.chi)[basis] for basis in "ZX"]
        assert [estimate["qber"][basis] for basis in "ZX"] == pytest.approx(truth, abs=0.1 if seq == 30 else 0.04)


def test_a_basis_with_one_detector_needs_trials():
    link = sifted_link("HVD", "HVA")
    with pytest.raises(InputError, match="only one detector in a basis must give trials"):
        Feed(link.setting, sifted=True).add(link.step())


def test_crossed_counts_are_used_when_they_come():
    link = SimulatedLink(SCENARIOS["still"], Setting(list("HVDA"), list("HVDA"), partial=True))
    batches = [link.step() for _ in range(20)]
    whole, sifted = (Feed(link.setting, sifted=option).add(*batches)["correction"] for option in (False, True))
    assert sifted["degrees"] == pytest.approx(whole["degrees"], abs=1)


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        (link_table("a", "HV", "DA", sifted=True), "share a basis"),
        (link_table("a", ["HH", "HV"], ["HH", "HV"], sifted=True), "needs a qubit link"),
        (link_table("a", sifted=True, noise="gaussian"), "not for Gaussian readings"),
        (link_table("a", sifted="yes"), "true or false"),
        (link_table("a", probe=0.1), "true or false"),
    ],
)
def test_an_option_that_cannot_work_says_why(config, table, cause):
    with pytest.raises(InputError, match=cause):
        load_config(config(table))
