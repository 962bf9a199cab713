"""The lock filter's mathematics, and its state."""

import json

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from qptd import Estimate, replay
from qptd.channel.random import random_isometry
from qptd.locking import stored
from qptd.locking.hypothesis import HYPOTHESIS, OFFSETS, RATE, VISIBILITY, WITH_Y, WITHOUT_Y, WORK, View, expect
from qptd.locking.search import mirror
from qptd.protocol.wire import encode_matrix
from qptd.simulation import SCENARIOS, SimulatedLink
from tests.support import BB84, Feed, Stream, batch, chi_of, link_table, metric, qptd, unphysicality
from tests.tracking.scenario import Controller, close_loop


def contrast(h, view, i, j):
    work = np.zeros(1, WORK)[0]
    work["RB"] = h["R"] @ view.B
    return expect(h, view, i, j, work)[0], work


def some_hypothesis(size=WITHOUT_Y):
    h, (R, B, A) = np.zeros(1, HYPOTHESIS)[0], Rotation.random(3, random_state=1).as_matrix()
    h["size"] = h["device"] = size
    h["R"], h["x"][RATE:size] = R, np.random.default_rng(1).normal(0, 0.1, size - RATE)
    h["x"][VISIBILITY : VISIBILITY + 2] = 0.9, 0.8
    return h, View(B, A, 0.5, 1.0)


@pytest.mark.parametrize(("i", "j"), [(0, 0), (0, 2), (2, 0), (2, 2), (1, 0), (2, 1), (1, 1)])
@pytest.mark.parametrize("size", [WITHOUT_Y, WITH_Y])
def test_the_slopes_are_those_of_the_contrast(i, j, size):
    h, view = some_hypothesis(size)

    def moved(change):
        other = h.copy()
        other["R"], other["x"][3:size] = (
            Rotation.from_rotvec(change[:3]).as_matrix() @ h["R"],
            h["x"][3:size] + change[3:],
        )
        return contrast(other, view, i, j)[0]

    slopes = [(moved(1e-6 * unit) - moved(-1e-6 * unit)) / 2e-6 for unit in np.eye(size)]
    assert contrast(h, view, i, j)[1]["g"][:size] == pytest.approx(slopes, abs=1e-7)
    h["x"][OFFSETS] = 0  # the Hessian leaves out the small curvature of the offsets' own term
    turn = 1e-4 * np.array([1, -2, 3] + [0] * (size - 3))
    curvature = moved(turn) + moved(-turn) - 2 * moved(0 * turn)
    assert turn[:3] @ contrast(h, view, i, j)[1]["H"] @ turn[:3] == pytest.approx(curvature, rel=1e-4)


def test_a_mirror_image_gives_the_same_counts_as_it_turns():
    h, view = some_hypothesis()
    image = h.copy()
    mirror(image, np.array([view.B, view.A]), 1, np.zeros(1, WORK)[0])
    assert np.linalg.det(image["R"]) == pytest.approx(1)
    assert not np.allclose(image["R"], h["R"], atol=0.1)
    for each in (h, image):
        each["R"] = Rotation.from_rotvec(each["x"][RATE : RATE + 3]).as_matrix() @ each["R"]
    for i, j in ((0, 0), (0, 2), (2, 0), (2, 2)):
        assert contrast(image, view, i, j)[0] == pytest.approx(contrast(h, view, i, j)[0])


def steered(stream, link, controller, batches):
    for _ in range(batches):
        controller.obey(estimate := stream.add(link.step(**controller.applied)))
    return estimate


@pytest.mark.parametrize("restart_at", [1, 40])
def test_a_restart_changes_no_probe(restart_at):
    """The first falls within the search."""
    corrections = []
    for restarts in (False, True):
        stream, link, controller = Stream(BB84), SimulatedLink(SCENARIOS["satellite"], BB84), Controller()
        steered(stream, link, controller, restart_at)
        if restarts:
            stream.restart()
        corrections.append(steered(stream, link, controller, 30)["correction"]["unitary"])
    assert corrections[0] == corrections[1]


def test_a_later_filter_is_rebuilt_from_what_is_named(monkeypatch):
    stream, link, controller = Stream(BB84), SimulatedLink(SCENARIOS["fibre"], BB84), Controller()
    before = steered(stream, link, controller, 100)
    checkpoint = stream.link.checkpoint(stream.link.admissions(), forced=True)
    monkeypatch.setattr(stored, "_FINGERPRINT", "another")
    stream = Stream(BB84)
    stream.link.resume(checkpoint)
    after = stream.link.estimate().message()
    assert np.linalg.norm(chi_of(after) - chi_of(before)) < 0.01
    assert after["error_95"] == pytest.approx(before["error_95"], rel=0.1)
    assert steered(stream, link, controller, 30)["qber_applied"]["Z"] < 0.02


def test_a_replay_has_the_probes_of_the_live_run(serve, peer, tmp_path):
    """The daemon gets five batches at a time, and so skips estimates."""
    daemon = serve(link_table("a", "HVDA", "HVDA", sifted=True))
    link, one = SimulatedLink(SCENARIOS["fibre"], BB84, link="a", start=1.8e9, sifted=True), peer(daemon)
    controller, live = Controller(), {}
    for batches in range(5, 151, 5):
        for _ in range(5):
            one.send(link.step(**controller.applied))
        live[batches] = one.estimate(batches=batches)
        controller.obey(live[batches])
    assert metric(daemon, "qptd_probe_qber_ratio", basis="Z") == pytest.approx(live[150]["probe"]["qber"]["Z"])
    daemon.stop()
    qptd("export", tmp_path / "state", "-o", tmp_path / "run.jsonl")
    replayed = {estimate.batches: estimate for estimate in replay(tmp_path / "run.jsonl")}
    for batches, estimate in live.items():
        assert np.abs(np.vdot(replayed[batches].correction(), Estimate(estimate).correction())) == pytest.approx(
            2, abs=1e-9
        )
        assert replayed[batches]["probe"]["degrees"] == estimate["probe"]["degrees"]


@pytest.mark.parametrize("seed", range(10))
def test_wild_batches_leave_a_link_that_locks(seed):
    rng, feed, t = np.random.default_rng(seed), Feed(BB84, sifted=seed % 2 == 1), 0.0
    for seq in range(25):
        t, dt = t + rng.choice([0, 1e-9, 0.02, -0.03, 1e5]), rng.choice([0, 1e-6, 0.02, 100]).item()
        counts = rng.random((4, 4)) ** rng.choice([1, 20]) * rng.choice([0, 1e-3, 3, 600, 1e11])
        applied = {"before": encode_matrix(random_isometry(rng, 2, 2))}
        estimate = feed.add(batch(seq, counts=counts.tolist(), t=float(t), dt=dt, applied=applied))
        json.dumps(estimate, allow_nan=False)
        assert estimate["chi"] is None or unphysicality(chi_of(estimate)) < 1e-9
    link = SimulatedLink(SCENARIOS["still"], BB84, start=float(t) + 1, detections=1e11)
    assert close_loop(link, 200, feed)[0][-20:].mean() < 0.05
