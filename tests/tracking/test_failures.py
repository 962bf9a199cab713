"""No figure outlives its evidence: parts of a table vanish, detectors die or run hot, and the light comes and goes."""

import re
from dataclasses import replace

import numpy as np
import pytest

from qptd import Setting
from qptd.channel.rotations import unitary_from_turn
from qptd.channel.states import words
from qptd.simulation import SCENARIOS, Scenario, SimulatedLink
from tests.actuators.rig import FLOOR, Rig, states
from tests.support import BB84, QUBIT, Feed, Stream, batch
from tests.tracking.scenario import Controller, changes, close_loop, follow, sifted_rates

MATCHED = np.kron(np.eye(2), np.ones((2, 2))) > 0
IN_X = np.array([False, False, True, True])
# The cells that vanish from a BB84 table, what the reason says, and the error rates that are no longer known
PARTS = {
    "X detectors": (np.tile(IN_X, (4, 1)), "detector D, detector A", "X"),
    "X states": (np.tile(IN_X, (4, 1)).T, "state D, state A", "X"),
    "Z detectors": (np.tile(~IN_X, (4, 1)), "detector H, detector V", "Z"),
    "one state": (np.tile(np.arange(4) == 3, (4, 1)).T, "state A", "X"),
    "all states but one": (np.tile(np.arange(4) > 0, (4, 1)).T, "state V, state D, state A", "ZX"),
    "matched in X": (np.outer(IN_X, IN_X), "D→D, D→A, A→D, A→A", "X"),
    "matched": (MATCHED, "H→H, H→V, V→H, V→V, D→D", "ZX"),
    "crossed": (~MATCHED, "set sifted = true", ""),
    "a bright cell": (np.outer(np.arange(4) == 2, np.arange(4) == 2), "D→D", "X"),
    "a crossed cell": (np.outer(np.arange(4) == 0, np.arange(4) == 2), "H→D", ""),
}


def zeroed(cells):
    return lambda message: message | {"counts": (np.array(message["counts"]) * ~cells).tolist()}


def without_trials(cells):
    return lambda message: zeroed(cells)(message) | {"trials": (np.array(message["trials"]) * ~cells).tolist()}


def unlisted(cells):
    def reshape(message):
        listed = [[s, m, message["counts"][s][m]] for s, m in np.argwhere(~cells).tolist()]
        return message | {"counts": None, "cells": listed}

    return reshape


def assert_withheld(estimate, bases):
    for figures in (estimate, estimate["standard_error"]):
        assert set(figures["key_fraction"].values()) == {None}
        for view in ("qber", "qber_applied", "qber_corrected"):
            assert [figures[view][basis] for basis in bases] == [None] * len(bases)


def assert_left_alone(rig, since):
    before, later = rig.estimates[since - 1]["actuator"], rig.estimates[since:]
    assert {state for estimate in later for state in states(estimate)} == {"ok"}
    assert [later[-1]["actuator"][key] for key in ("calibrations", "unwinds")] == [1, before["unwinds"]]


def locked(**options):
    rig = Rig("still", after="squeezers", **options)
    rig.lock()
    rig.run(40)
    return rig, len(rig.estimates)


@pytest.mark.parametrize("part", PARTS)
def test_a_lock_names_the_cells_that_vanish_holds_its_actuator_and_goes_on_when_they_return(part):
    (rig, start), (cells, named, unknown) = locked(), PARTS[part]
    last = rig.run(200, zeroed(cells))
    assert {(each["status"], each["drive"]) for each in rig.estimates[start + 12 :]} == {("coasting", None)}
    assert named in last.reason
    assert_withheld(last, unknown)
    assert [basis for basis in "ZX" if last["qber_applied"][basis] is None] == list(unknown)
    last = rig.run(30)
    assert {each["status"] for each in rig.estimates[-25:]} == {"ok"}
    assert last["key_fraction"]["bb84"]["applied"] > 0.7
    assert_left_alone(rig, start)


@pytest.mark.parametrize("part", ["X detectors", "X states", "one state", "matched in X"])
@pytest.mark.parametrize("controlled", [False, True])
@pytest.mark.parametrize(
    ("vanish", "options"),
    [(zeroed, {}), (unlisted, {}), (zeroed, {"trials": True}), (without_trials, {"trials": True})],
    ids=["zeros", "unlisted", "no clicks", "no trials"],
)
@pytest.mark.parametrize("memory", ["auto", "all"])
def test_every_form_of_batch_can_lose_cells(part, controlled, vanish, options, memory):
    link, stream = SimulatedLink(SCENARIOS["still"], BB84, link="a", **options), Stream(BB84, memory=memory)
    applied, (cells, named, unknown) = {"before": np.eye(2)} if controlled else {}, PARTS[part]
    assert stream.add(*(link.step(**applied) for _ in range(20)))["status"] == "ok"
    last = stream.add(*(vanish(cells)(link.step(**applied)) for _ in range(30)))
    stream.restart()
    for estimate in (last, stream.add(), stream.add(vanish(cells)(link.step(**applied)))):
        assert (estimate["status"], named in estimate["reason"]) == ("coasting", True)
        assert_withheld(estimate, unknown)
    assert stream.add(*(link.step(**applied) for _ in range(60)))["status"] == "ok"


@pytest.mark.parametrize("stray", [0.0, 0.02])
@pytest.mark.parametrize("declared", [False, True])
def test_an_error_that_grows_unseen_is_never_ok_and_shows_once_the_cells_return(stray, declared):
    """A turn about Z leaves the counts of H and V alone, and puts 50% of errors in X."""
    link, feed, controller = SimulatedLink(Scenario(), BB84, dt=1), Feed(BB84), Controller()
    close_loop(link, 100, feed, controller)
    rng, rate = np.random.default_rng(0), stray * 600 / 16
    turned = unitary_from_turn(np.array([0, 0, np.pi / 2]))

    def step(cells):
        message = link.step(before=controller.unitary)
        counts = rng.poisson(link.expect(before=controller.unitary @ turned) * ~cells + rate)
        return feed.add(message | {"counts": counts.tolist()} | ({"background": rate} if declared else {}))

    estimates = [step(PARTS["X states"][0]) for _ in range(1000)]
    assert {(each["status"], each["key_fraction"]["bb84"]) for each in estimates[4:]} == {("coasting", None)}
    assert "state D, state A" in estimates[-1]["reason"]
    for estimate in [step(np.zeros((4, 4), bool)) for _ in range(12)][6:]:
        assert estimate["status"] == "ok"
        assert estimate["qber_applied"]["X"] == pytest.approx(0.5, abs=0.1)


@pytest.mark.parametrize("setting", [QUBIT, Setting.minimal(3), Setting(words("HVDR", 2), words("HVDARL", 2))])
def test_any_setting_can_lose_a_state(setting):
    link, feed = SimulatedLink(SCENARIOS["still"], setting, detections=1e5), Feed(setting)
    assert feed.add(*(link.step() for _ in range(5)))["status"] == "ok"
    row = np.tile(np.arange(setting.shape[0]) == 1, (setting.shape[1], 1)).T
    vanish = without_trials(row) if "trials" in link.step() else zeroed(row)
    last = feed.add(*(vanish(link.step()) for _ in range(6)))
    assert (last["status"], last["reason"]) == (
        "coasting",
        f"silent for the last 6 batches: state {setting.prepare[1]}",
    )


def test_a_round_of_single_cells_can_lose_some():
    link, feed = SimulatedLink(SCENARIOS["still"], detections=5000), Feed()

    def rounds(count, states):
        cells = [(s, m, link.step()) for _ in range(count) for s in states for m in range(6)]
        return feed.add(*(each | {"counts": None, "cells": [[s, m, each["counts"][s][m]]]} for s, m, each in cells))

    assert rounds(4, range(6))["status"] == "ok"
    assert "state R, state L" in rounds(12, range(4))["reason"]
    assert rounds(3, range(6))["status"] == "ok"


@pytest.mark.parametrize("part", ["X detectors", "X states", "matched"])
def test_a_basis_that_never_counted_makes_no_key_and_moves_nothing(part):
    rig, (cells, _, unknown) = Rig(after="squeezers"), PARTS[part]
    last = rig.run(60, zeroed(cells))
    assert {(each["status"], each["drive"]) for each in rig.estimates} == {("warming_up", None)}
    assert "no counts yet for" in last.reason
    assert_withheld(last, unknown)
    rig.lock()


def test_a_new_bias_between_the_bases_is_no_failure():
    (rig, start), rng = locked(detections=5000), np.random.default_rng(0)
    kept = np.outer(*[np.where(IN_X, 1 / 9, 1)] * 2)
    rig.run(150, lambda message: message | {"counts": rng.binomial(message["counts"], kept).tolist()})
    assert {each["status"] for each in rig.estimates[start + 10 :]} == {"ok"}
    assert rig.excess(50) < 0.005


HARSH = {
    "loss": replace(SCENARIOS["flawed"], pdl=6),
    "dawn": Scenario(dawn=1, sky_polarisation=0.9, period=4, fading=1, spin=10, background=0.05),
    "accidentals": Scenario(accidentals=1, fading=1.2, wander=3, mismatch=0.5),
    "daylight": Scenario(accidentals=10, fading=0.6, wander=3),
}


@pytest.mark.parametrize("scenario", HARSH)
@pytest.mark.parametrize("trials", [False, True])
def test_a_sound_link_has_no_failure_however_faint_or_harsh(scenario, trials):
    """The first counts are the danger, since they set what is usual."""
    for seed, detections in enumerate([8, 8, 8, 8, 40, 40, 600, 600]):
        setting = (QUBIT, BB84)[seed % 2]
        link = SimulatedLink(HARSH[scenario], setting, seed=seed, detections=detections, trials=trials)
        reasons = {estimate["reason"] for estimate in follow(link, 150).estimates} - {None}
        assert not [reason for reason in reasons if re.search("silent|seems (hot|dead)", reason)]


@pytest.mark.parametrize("trials", [False, True])
@pytest.mark.parametrize(("scenario", "detections"), [("loss", 8), ("loss", 40), ("accidentals", 40), ("dawn", 600)])
def test_a_faint_link_notices_silence_once_enough_counts_are_missed(scenario, detections, trials):
    link, feed = SimulatedLink(HARSH[scenario], BB84, detections=detections, trials=trials), Feed(BB84)
    feed.add(*(link.step() for _ in range(300)))
    vanish = (without_trials if trials else zeroed)(PARTS["X states"][0])
    last = feed.add(*(vanish(link.step()) for _ in range(12 + 8000 // detections)))
    assert (last["status"], "state D, state A" in last["reason"]) == ("coasting", True)
    assert_withheld(last, "X")
    assert "silent" not in (feed.add(*(link.step() for _ in range(12 + 8000 // detections)))["reason"] or "")


def dead(message):
    return zeroed(np.tile(np.arange(len(message["counts"])) == 2, (len(message["counts"]), 1)))(message)


def hot(times):
    def reshape(message):
        counts = np.array(message["counts"])
        noise = np.random.default_rng(message["seq"]).poisson(times * 600 / counts.size, len(counts))
        counts[:, 2] += noise * counts[:, 2:4].any(1)
        return message | {"counts": counts.tolist()}

    return reshape


@pytest.mark.parametrize("options", [{}, {"sifted": True}, {"labels": "HVDARL"}], ids=str)
@pytest.mark.parametrize(("fault", "word"), [(dead, "dead"), (hot(4), "hot"), (hot(1000), "hot")])
def test_a_failed_detector_is_named_and_the_actuator_left_alone(options, fault, word):
    rig, start = locked(**options)
    last = rig.run(600, fault)  # a stage that rests for 10 s is called stuck
    assert {(each["status"], each["drive"]) for each in rig.estimates[start + 4 :]} == {("misfit", None)}
    assert last.reason.startswith(f"detector D seems {word}")
    assert last["misfit"]["worst_cell"]["measure"] == "D"
    assert_withheld(last, "ZXY")
    rig.stream.restart()
    assert rig.run(1, fault).reason.startswith(f"detector D seems {word}")
    assert rig.run(60).status == "ok"
    assert rig.excess(10) < 0.005
    assert_left_alone(rig, start)


@pytest.mark.parametrize(("fault", "word"), [(dead, "dead"), (hot(5), "hot"), (hot(30), "hot")])
def test_a_detector_that_has_failed_from_the_start_is_named_and_nothing_is_calibrated(fault, word):
    rig = Rig(after="squeezers")
    last = rig.run(50, fault)
    assert (last.status, last.drive, last.reason.startswith(f"detector D seems {word}")) == ("misfit", None, True)
    assert rig.lock()["actuator"]["calibrations"] == 1


@pytest.mark.parametrize("fault", [dead, hot(1000)], ids=["dead", "hot"])
def test_a_repair_is_noticed_though_the_light_comes_back_far_fainter(fault):
    link, feed = SimulatedLink(SCENARIOS["still"], BB84, detections=30000), Feed(BB84)
    feed.add(*(link.step(before=np.eye(2)) for _ in range(50)))
    assert feed.add(*(fault(link.step(before=np.eye(2))) for _ in range(20)))["status"] == "misfit"
    link.detections = 600
    assert "detector" not in feed.add(*(link.step(before=np.eye(2)) for _ in range(20)))["reason"]
    assert feed.add(*(link.step(before=np.eye(2)) for _ in range(300)))["status"] == "ok"


def test_a_detector_that_grows_hot_slowly_is_named_too():
    rig, start = locked()
    last = rig.run(800, lambda message: hot((message["seq"] - start + 1) / 200)(message))
    assert last.reason.startswith("detector D seems hot")
    assert_left_alone(rig, start)


@pytest.mark.parametrize("seed", range(3))
def test_unequal_detectors_behind_a_biased_splitter_are_not_hot(seed):
    rig, rng = Rig(after="squeezers", seed=seed, detections=5000), np.random.default_rng(seed)
    rig.run(300, lambda each: each | {"counts": rng.binomial(each["counts"], [1, 0.3, 0.1, 0.1]).tolist()})
    assert changes([each["status"] for each in rig.estimates]) == ["calibrating", "ok"]


def test_a_hot_detector_whose_dark_counts_are_given_is_no_failure():
    link = SimulatedLink(SCENARIOS["still"], BB84)
    feed = Feed(BB84, dark_counts=np.array([0, 0, 10 * 600 / 4 / link.dt, 0]))
    assert feed.add(*(hot(10)(link.step(before=np.eye(2))) for _ in range(100)))["status"] == "ok"


def test_a_weak_detector_that_is_repaired_is_not_hot():
    link, feed = SimulatedLink(Scenario(depolarising=0.8), BB84, detections=5000), Feed(BB84)
    for _ in range(200):
        feed.add((message := link.step()) | {"counts": (np.array(message["counts"]) * [1, 1, 0.25, 1]).tolist()})
    assert not any("hot" in (feed.add(link.step())["reason"] or "") for _ in range(50))


def test_a_misfit_does_not_make_the_stages_stuck():
    rig, start = locked(labels="HVDARL")

    def spoil(message):
        counts = np.array(message["counts"])
        counts[2, 4:] = counts[2, 4:].sum() * np.array([0.95, 0.05])
        return message | {"counts": counts.tolist()}

    last = rig.run(700, spoil)
    assert (last.status, last.drive) == ("misfit", None)
    assert {state for each in rig.estimates[start:] for state in states(each)} == {"ok"}


@pytest.mark.parametrize("dimmed", [0, 0.1])
@pytest.mark.parametrize("actuator", [False, True])
def test_the_error_rate_is_right_as_soon_as_the_light_is_back(dimmed, actuator):
    dark, rng = np.full(4, 12.0), np.random.default_rng(0)
    rig = Rig("still", after="squeezers")
    actuators = rig.driver.actuators if actuator else (None, None)
    rig.link.dt, rig.stream = 1.0, Stream(BB84, actuators=actuators, dark_counts=dark)

    def with_dark_counts(message):
        return message | {"counts": (message["counts"] + rng.poisson(dark / 4, (4, 4))).tolist(), "sent": None}

    assert rig.run(250, with_dark_counts).status == "ok"
    rig.link.detections = 600 * dimmed
    last = rig.run(300, with_dark_counts)
    assert dimmed or (last.status, last["key_fraction"]["bb84"]) == ("coasting", None)
    rig.link.detections = 600
    for _ in range(20):
        estimate = rig.run(1, with_dark_counts)
        truth = sifted_rates(rig.link.expect(after=rig.device) + dark / 4)
        errors = np.array([estimate["standard_error"]["qber_applied"][basis] for basis in "ZX"])
        assert estimate.status == "ok"
        assert np.all(np.abs([estimate["qber_applied"][basis] for basis in "ZX"] - truth) < 4 * errors)
        assert errors.max() < 0.05
    assert not actuator or rig.excess(5) < FLOOR


def jumping(seed, count):
    """Sifted counts of a channel that has another rotation in each batch, with the true error rates."""
    rng = np.random.default_rng(seed)
    for seq in range(count):
        z, x = rng.uniform(0.02, 0.98, 2)
        p = np.array([[1 - z, z, 0, 0], [z, 1 - z, 0, 0], [0, 0, 1 - x, x], [0, 0, x, 1 - x]])
        yield batch(seq, t=25.0 * seq, dt=25.0, counts=rng.poisson(300 * p).tolist()), (z, x)


@pytest.mark.parametrize("seed", range(3))
def test_a_sifted_link_that_jumps_gives_its_error_rates_or_says_why_not(seed):
    feed = Feed(BB84, sifted=True)
    for message, truth in jumping(seed, 100):
        estimate = feed.add(message)
        for basis, rate in zip("ZX", truth, strict=True):
            assert estimate["qber"][basis] == pytest.approx(rate, abs=4 * estimate["standard_error"]["qber"][basis])
        assert estimate["reason"] or max(estimate["standard_error"]["qber"][basis] for basis in "ZX") < 0.1
    assert (estimate["status"], "changes too much" in estimate["reason"]) == ("warming_up", True)


def verdicts(messages, every, **options):
    feed = Feed(**options)
    return [feed.add(*messages[start : start + every]) for start in range(0, len(messages), every)]


@pytest.mark.parametrize("case", ["jumping", "a passing misfit", "faint"])
def test_a_status_does_not_depend_on_which_estimates_were_worked_out(case):
    options, link = {}, SimulatedLink(SCENARIOS["fibre"], detections=2 if case == "faint" else 600, link="a")
    messages = [link.step() for _ in range(210)]
    if case == "jumping":
        options, messages = {"setting": BB84, "sifted": True}, [message for message, _ in jumping(0, 210)]
    for message in messages[60:90] if case == "a passing misfit" else ():
        message["counts"] = np.array(message["counts"])[:, [0, 1, 2, 3, 5, 4]].tolist()
    each = [(estimate["status"], estimate["reason"]) for estimate in verdicts(messages, 1, **options)]
    assert len(changes([status for status, _ in each])) > 1
    for every in (7, 30, 210):
        assert [(e["status"], e["reason"]) for e in verdicts(messages, every, **options)] == each[every - 1 :: every]
