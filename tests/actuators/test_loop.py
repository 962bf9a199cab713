"""Calibrating and holding links through simulated actuators."""

from dataclasses import replace

import numpy as np
import pytest

from qptd import InputError
from qptd.channel.rotations import unitary_from_turn
from qptd.simulation import SCENARIOS, Scenario
from tests.actuators.rig import FLOOR, Rig, states
from tests.tracking.scenario import changes, sifted_rates

SHORT = {"kind": "retarders", "axes": [0, 45, 0], "range": [0, 5], "curve": [70, 50, 35, 25, 20]}


@pytest.mark.parametrize(
    "options",
    [
        {"after": "squeezers", "scenario": "satellite"},
        {"after": "crystals", "delay": 10},
        {"before": "plates", "sifted": True},
        {"before": "paddles", "labels": "HVDARL"},
        {"before": "squeezers", "after": "squeezers", "pair": "psi-"},
        {"before": "crystals", "pair": "phi-", "labels": "HVDARL"},
        {"after": "squeezers", "scenario": Scenario(spin=40), "detections": 1e6},
    ],
    ids=str,
)
def test_a_new_link_calibrates_itself_and_locks(options):
    rig = Rig(**options)
    rig.lock()
    last = rig.run(120)
    assert changes([estimate["status"] for estimate in rig.estimates]) == ["calibrating", "ok"]
    assert np.median(rig.rates[-100:]) < FLOOR + 0.008
    for side, device in rig.devices.items():
        stages, goals = last["actuator"][side]["stages"], rig.goals(side)
        assert [stage["gain"] for stage in stages] == pytest.approx(device.gains, abs=0.05)
        low, high = device.table.get("range", (-np.inf, np.inf))
        assert low <= goals.min() <= goals.max() <= high
        assert np.abs(np.diff(goals, axis=0)).max() <= device.table["speed"] * rig.link.dt * (1 + 1e-9)


@pytest.mark.parametrize("pair", [None, "phi+", "phi-", "psi+", "psi-"])
def test_seen_predicts_the_channel_at_other_drives(pair):
    rig = Rig("still", "HVDARL", pair=pair, detections=5000, before="crystals")
    assert rig.run(1).seen(before=[2] * 4) is None
    rig.lock()
    estimate = rig.run(20)
    assert np.linalg.norm(estimate.seen() - rig.link.seen) < 0.1
    for drives in np.random.default_rng(0).uniform(1, 5, (3, 4)):
        rig.device.set(drives)
        rig.device.advance(1)
        rig.link.step(before=rig.device)
        assert np.linalg.norm(estimate.seen(before=drives) - rig.link.seen) < 0.12
    with pytest.raises(InputError, match="no actuator after"):
        estimate.seen(after=[1])
    with pytest.raises(InputError, match=r"before\[3\] is 9"):
        estimate.seen([1, 1, 1, 9])


@pytest.mark.long
@pytest.mark.parametrize("scenario", ["fibre", "flawed"])
def test_the_corrected_rates_are_as_well_known_whichever_side_is_driven(scenario):
    """Two bases show little of what a correction on another side would give."""

    def error_bar(*sides):
        rig = Rig(scenario, **dict.fromkeys(sides, "squeezers"))
        rig.lock()
        rig.run(400)  # from one second to the next, the error bar wanders by a third
        return np.mean([[each["standard_error"]["qber_corrected"][b] for b in "ZX"] for each in rig.estimates[-400:]])

    assert [error_bar("after"), error_bar("before", "after")] == pytest.approx([error_bar("before")] * 2, rel=0.3)


def test_it_learns_from_someone_elses_moves_and_then_takes_over():
    rig, rng = Rig(after="squeezers"), np.random.default_rng(0)
    for _ in range(60):
        rig.device.set(rng.uniform(10, 50, 4))
        estimate = rig.stream.add(rig.link.step(after=rig.device))
    assert (estimate["status"], states(estimate)) == ("ok", ["ok"] * 4)
    rig.run(100)
    assert rig.excess(50) < 0.005


def test_a_steady_rotation_is_unwound_before_a_drive_reaches_its_end():
    rig = Rig(Scenario(spin=60), after="squeezers")
    rig.lock()
    start, last = len(rig.rates), rig.run(1000)
    assert last["actuator"]["unwinds"] >= 2
    assert 0 < rig.goals()[start:].min() < rig.goals()[start:].max() < 130
    assert np.mean(np.array(rig.rates[start:]) > FLOOR + 0.02) < 0.02


def test_a_still_link_hardly_moves():
    rig = Rig("still", "HVDARL", after="squeezers")
    rig.lock()
    rig.run(400)
    assert np.ptp(rig.goals()[-200:], axis=0).max() < 0.5  # volts, of 130


@pytest.mark.parametrize("kind", ["half-wave", SHORT])
def test_out_of_reach_it_goes_to_the_best_that_is_not_and_says_so(kind):
    rig = Rig("still", after=kind)
    rig.lock()
    estimate = rig.run(150)
    low, high = rig.device.table.get("range", (0, 180))
    least = 1
    for drives in np.random.default_rng(0).uniform(low, high, (400, len(rig.device.gains))):
        rig.device.set(drives)
        rig.device.advance(1)
        least = min(least, sifted_rates(rig.link.expect(after=rig.device)).mean())
    assert np.mean(rig.rates[-50:]) < least + 0.005
    assert (estimate.status, estimate["actuator"]["out_of_reach"]) == ("ok", True)
    assert estimate["actuator"]["shortfall"] == pytest.approx(rig.excess(50), abs=0.03)
    assert "out of reach" in estimate.reason
    assert ("at_limit" in states(estimate)) == (kind is SHORT)


@pytest.mark.parametrize("from_the_start", [True, False])
def test_a_stuck_stage_is_named_done_without_and_taken_back(from_the_start):
    rig = Rig(Scenario(spin=10), after="squeezers")
    if not from_the_start:
        rig.lock()
    rig.device.stuck.add(0)
    estimate = rig.run(350)
    assert (estimate.status, states(estimate)) == ("ok", ["stuck", "ok", "ok", "ok"])
    assert "after[0] is stuck" in estimate.reason
    assert np.median(rig.rates[-50:]) < FLOOR + 0.005
    rig.device.stuck.clear()
    estimate = rig.run(600, until=lambda estimate: estimate["reason"] is None)
    assert states(rig.run(150)) == ["ok"] * 4


def test_a_stage_that_is_unplugged_later_is_named_and_done_without():
    rig = Rig(Scenario(spin=20), after="squeezers")
    rig.lock()
    rig.device.unplugged.add(3)
    estimate = rig.run(750, until=lambda estimate: estimate["actuator"]["calibrations"] == 2)
    assert states(estimate) == ["ok", "ok", "ok", "unplugged"]
    assert "after[3] seems unplugged" in rig.run(60).reason
    assert np.median(rig.rates[-50:]) < FLOOR + 0.005


def test_a_device_without_power_is_named_and_calibrated_once_it_has_some():
    rig = Rig("still", after="squeezers")
    rig.device.unplugged.update(range(4))
    assert states(rig.lock()) == ["unplugged"] * 4
    rig.device.unplugged.clear()
    estimate = rig.run(1500, until=lambda estimate: estimate["actuator"]["calibrations"] == 2)
    assert states(estimate) == ["ok"] * 4


def test_without_a_controller_it_says_what_it_waits_for():
    rig = Rig(after="squeezers")
    estimate = rig.run(5, lambda batch: batch | {"drive": None})
    assert (estimate.status, estimate.drive) == ("calibrating", None)
    assert "no batch has reported drive.after" in estimate.reason
    rig.device.stuck.update(range(4))
    estimate = rig.run(600)
    assert "is no controller running" in estimate.reason
    assert np.mean([estimate["qber_applied"][basis] for basis in "ZX"]) == pytest.approx(rig.rates[-1], abs=0.03)
    rig.device.stuck.clear()
    assert rig.lock().reason is None
    estimate = rig.run(5, lambda batch: batch | {"drive": None})
    assert (estimate.status, estimate.drive, states(estimate)) == ("ok", None, ["ok"] * 4)
    assert "no longer report drive" in estimate.reason


@pytest.mark.long
def test_a_noisy_read_back_is_no_fault():
    rig, rng = Rig(after="squeezers"), np.random.default_rng(0)
    last = rig.run(
        1500, lambda batch: batch | {"drive": {"after": rng.normal(rig.device.read(), 0.4).clip(0, 130).tolist()}}
    )
    assert (last["actuator"]["calibrations"], states(last)) == (1, ["ok"] * 4)
    assert rig.excess(1000) < 0.006


def test_a_pigtail_that_is_moved_is_calibrated_again():
    rig = Rig(after="squeezers")
    rig.lock()
    rig.device._pigtails[1] = rig.device._pigtails[1] @ unitary_from_turn(np.array([1.0, 0.8, -0.6]))
    rig.run(700, until=lambda estimate: estimate["actuator"]["calibrations"] == 2)
    assert rig.run(60)["actuator"]["calibrations"] == 2
    assert rig.excess(40) < 0.005


def test_it_holds_through_an_outage_and_finds_the_lock_again():
    rig = Rig("still", after="crystals")
    rig.lock()
    rig.link.detections = 0
    estimate = rig.run(30)
    assert (estimate.status, estimate.drive) == ("coasting", None)
    rig.link.detections = 600
    rig.link.knock(120)
    assert rig.run(100)["actuator"]["calibrations"] == 1
    assert rig.excess(40) < 0.005


def test_a_knock_during_the_survey_only_delays_it():
    rig = Rig(replace(SCENARIOS["fibre"], pdl=2, tilt=5, mismatch=0.4), after="squeezers")
    rig.run(25)
    rig.link.knock(90)
    rig.lock()
    rig.run(60)
    assert rig.excess(40) < 0.015


def test_a_set_up_that_counts_one_row_at_a_time_is_moved_between_rounds():
    rig = Rig("still", after="squeezers", detections=2400)

    def row(batch):
        s = batch["seq"] % 4
        return batch | {"counts": None, "cells": [[s, m, count] for m, count in enumerate(batch["counts"][s])]}

    rig.device.table["speed"] = None
    rig.device.advance = lambda _, advance=rig.device.advance: advance(1)
    assert rig.run(600, row).status == "ok"
    assert rig.excess(40) < 0.005


@pytest.mark.parametrize("restart_at", [20, 60, 150])
def test_a_restart_changes_no_drive(restart_at):
    """These fall within the survey, the widening and the lock."""
    drives = []
    for restarts in (False, True):
        rig = Rig("satellite", after="squeezers")
        rig.run(restart_at)
        if restarts:
            rig.stream.restart()
        drives.append(rig.run(45).drive)
    assert drives[0] == drives[1]


def test_a_later_filter_keeps_the_calibration(monkeypatch):
    rig = Rig(after="squeezers")
    before = rig.lock()
    checkpoint = rig.stream.link.checkpoint(rig.stream.link.admissions(), forced=True)
    monkeypatch.setattr("qptd.locking.stored._FINGERPRINT", "another")
    rig.stream.link = type(rig.stream.link)("a", rig.stream.link.options)
    rig.stream.link.resume(checkpoint)
    after = rig.run(40)
    assert {estimate["status"] for estimate in rig.estimates[-40:]} == {"ok"}
    assert np.linalg.norm(after.seen(after=[20, 40, 90, 110]) - before.seen(after=[20, 40, 90, 110])) < 0.3
    assert rig.excess(30) < 0.005


@pytest.mark.parametrize("seed", range(4))
def test_wild_batches_leave_a_link_that_locks(seed):
    rig, rng = Rig("still", "HVDARL"[: 4 + seed % 2 * 2], after="squeezers"), np.random.default_rng(seed)
    if seed > 1:
        rig.lock()

    def wild(batch):
        counts = rng.random(np.shape(batch["counts"])) ** rng.choice([1, 20]) * rng.choice([0, 1e-3, 3, 600, 1e11])
        drive = {"after": rng.choice([0, 130, 65, 1e-300], 4).tolist()}
        return batch | {"counts": counts.tolist(), "dt": rng.choice([0, 1e-6, 0.02]).item(), "drive": drive}

    rig.run(60, wild)
    assert np.isfinite(rig.goals()).all()
    rig.link.detections = 1e11  # or else it would seem dark, after those
    rig.run(1500, until=lambda estimate: estimate["status"] == "ok" and max(rig.rates[-30:]) < FLOOR + 0.01)
    assert rig.excess(30) < 0.01
