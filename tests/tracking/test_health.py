import numpy as np
import pytest

from qptd import Setting, fit
from qptd.channel.states import words
from qptd.simulation import SCENARIOS, Scenario, SimulatedLink
from qptd.tracking import estimation
from tests.support import QUBIT, Feed, batch
from tests.tracking.scenario import changes, follow


def edited(edit):
    return lambda message: message | {"counts": edit(np.array(message["counts"])).tolist()}


def test_warming_up_names_the_cells_without_counts():
    estimate = Feed().add(batch(cells=[[p, m, 50, 100] for p in "HVDA" for m in "HVDARL" if (p, m) != ("D", "R")]))
    assert estimate["status"] == "warming_up"
    assert estimate["reason"] == "no counts yet for prepare R, prepare L, D→R"


@pytest.mark.parametrize("trials", [False, True])
def test_a_dead_detector_is_named_and_its_repair_noticed(trials):
    link = SimulatedLink(SCENARIOS["fibre"], trials=trials)
    before = follow(link, 200)
    dead = follow(link, 200, before.feed, edited(lambda counts: counts * [1, 1, 1, 0, 1, 1]))
    mended = follow(link, 300, before.feed)
    assert changes(before.statuses[20:] + dead.statuses + mended.statuses) == ["ok", "misfit", "ok"]
    assert dead.statuses[30] == "misfit"
    assert "detector A seems dead" in dead.last["reason"]
    assert dead.last["misfit"]["worst_cell"]["measure"] == "A"
    assert mended.errors[-1] < mended.bars[-1] < 0.2


def test_a_solve_that_does_not_converge_gives_the_last_good_estimate(monkeypatch):
    feed, minimise = Feed(), estimation.minimise
    good = feed.add(batch(0))
    with monkeypatch.context() as patch:
        patch.setattr(estimation, "minimise", lambda *arguments: (minimise(*arguments)[0], 200, 0.01, False, False))
        failed = feed.add(batch(1))
    assert (failed["status"], failed["batches"], failed["chi"]) == ("solver_failed", 2, good["chi"])
    assert "did not converge" in failed["reason"]
    assert feed.add(batch(2))["status"] == "ok"


def test_one_bad_cell_is_the_worst():
    def spoil(counts):
        counts[2, 4] = 0
        return counts

    link = SimulatedLink(Scenario(depolarising=0.6), trials=True, detections=5000)
    last = follow(link, 100, reshape=edited(spoil)).last
    assert last["status"] == "misfit"
    assert (last["misfit"]["worst_cell"]["prepare"], last["misfit"]["worst_cell"]["measure"]) == ("D", "R")


def test_a_mirror_image_is_recognised():
    link = SimulatedLink(SCENARIOS["fibre"])
    run = follow(link, 100, reshape=edited(lambda counts: counts[:, [0, 1, 2, 3, 5, 4]]))
    assert set(run.statuses[5:]) == {"misfit"}
    assert "mirror image" in run.last["reason"]
    assert "mirror image" in fit(QUBIT, np.array(link.step()["counts"])[[0, 1, 2, 3, 5, 4]] * 10).reason


def test_a_mirror_on_one_of_two_qubits():
    setting = Setting(words("HVDR", 2), labels := words("HVDARL", 2))
    counts = np.array(SimulatedLink(SCENARIOS["still"], setting, detections=1e6).step()["counts"])
    swapped = [labels.index(label[0] + label[1].translate(str.maketrans("RL", "LR"))) for label in labels]
    assert "measuring side of qubit 2" in fit(setting, counts[:, swapped]).reason


def test_a_small_calibration_error_is_noticed_but_no_alarm():
    link = SimulatedLink(SCENARIOS["still"], detections=1e7)
    run = follow(
        link, 50, reshape=edited(lambda counts: counts * (1 + 0.003 * np.random.default_rng(0).normal(size=(6, 6))))
    )
    assert set(run.statuses) == {"ok"}
    assert min(run.last["flaws"]["efficiency"].values()) > 0.98
    assert run.last["error_95"] < 0.05
    assert run.last["misfit"]["size"] < 0.002


@pytest.mark.long
@pytest.mark.parametrize("detections", [12, 600, 1e5])
@pytest.mark.parametrize("name", ["still", "fibre", "satellite", "dawn"])
def test_a_healthy_link_raises_no_alarm(name, detections):
    run = follow(SimulatedLink(SCENARIOS[name], detections=detections), 1000)
    assert changes(run.statuses) in (["ok"], ["warming_up", "ok"])
    assert run.last["jumps"] == 0
