"""What lasts is stored by name. The filter's inner state is only a cache of it."""

from dataclasses import replace

import msgpack
import numpy as np
import pytest

from qptd import Setting
from qptd.protocol.batch import Refusal, read_batch, read_stored_batch
from qptd.simulation import SCENARIOS, Scenario, SimulatedLink
from qptd.stream.checkpoint import pack_state, unpack_state
from qptd.stream.link import Link
from qptd.tracking import bank
from tests.support import QUBIT, SIX, Stream, batch, chi_of

FLAWED = replace(SCENARIOS["flawed"], sweep=0, spin=10, fading=0)
CASES = [
    (FLAWED, QUBIT, "auto"),
    (replace(FLAWED, spin=0), QUBIT, "all"),
    (Scenario(spin=10), QUBIT, "auto"),
    (Scenario(), QUBIT, "all"),
    (Scenario(wander=1), Setting(SIX[:4], SIX[:4], partial=True), "auto"),
    (Scenario(spin=5), Setting.minimal(3), "auto"),
]


def resumed(stream, edit=lambda state: None):
    checkpoint = stream.link.checkpoint(stream.link.admissions(), forced=True)
    edit(state := unpack_state(checkpoint["tracker"]))
    other = Stream()
    other.link = Link("a", stream.link.options)
    other.link.resume(msgpack.unpackb(msgpack.packb(checkpoint | {"tracker": pack_state(state)})))
    return other


def started(scenario, setting, memory):
    link, stream = SimulatedLink(scenario, setting, link="a", detections=3000), Stream(setting, memory=memory)
    stream.take(*(link.step() for _ in range(230)))
    return link, stream


def assert_close(estimate, known):
    assert (estimate["status"], estimate["batches"]) == (known["status"], known["batches"])
    assert np.linalg.norm(chi_of(estimate) - chi_of(known)) < 0.5 * known["error_95"]
    assert estimate["error_95"] == pytest.approx(known["error_95"], rel=0.3)
    assert (estimate["pdl"] or {"db": 0})["db"] == pytest.approx((known["pdl"] or {"db": 0})["db"], abs=0.15)


@pytest.mark.parametrize(("scenario", "setting", "memory"), CASES)
def test_the_cache_is_exact_and_one_that_does_not_match_is_rebuilt(scenario, setting, memory):
    def spoil(state):
        state["cache"] = {"fingerprint": "another filter's", "buffer": state["cache"]["buffer"][::-1]}

    link, stream = started(scenario, setting, memory)
    exact, rebuilt = resumed(stream), resumed(stream, spoil)
    for later in ([], [link.step() for _ in range(60)]):
        known = stream.add(*later)
        assert chi_of(exact.add(*later)) == pytest.approx(chi_of(known), abs=1e-4)
        assert_close(rebuilt.add(*later), known)


def test_weights_follow_their_models_to_another_grid():
    def coarser(state):
        """As a filter with other models, in another order, would have stored it."""
        state["cache"]["fingerprint"] = ""
        for motion in state["channel"]["motion"].values():
            motion["gains"], motion["weights"] = 1.2 * motion["gains"][::-1], motion["weights"][::-1]

    _, stream = started(Scenario(spin=10), QUBIT, "auto")
    old, new = (
        each.link.timeline.estimator.tracker.filter.belief.rotation for each in (stream, resumed(stream, coarser))
    )
    alike = (bank.GAINS[:, None] == bank.GAINS).all(2)  # an axial model goes to its twin: the axes are chosen afresh
    assert alike @ new.w[: bank.STEADY] == pytest.approx(alike @ old.w[: bank.STEADY], abs=0.01)
    assert new.w[: bank.STEADY] @ (bank.GAINS[:, 1] > 0) > 0.99


def test_the_fingerprint_changes_with_the_grid(monkeypatch):
    _, stream = started(Scenario(), QUBIT, "auto")
    prints = []
    for gains in (bank.GAINS, bank.GAINS[::-1]):
        monkeypatch.setattr(bank, "GAINS", gains)
        resumed(stream, lambda state: prints.append(state["cache"]["fingerprint"]))
    assert prints[0] != prints[1]


@pytest.mark.parametrize("background", ["sky", -1, [[1, 2]], float("nan"), [[10**400] * 6] * 6])
def test_a_bad_background_is_refused_unless_an_old_daemon_has_stored_it(background):
    layouts = {"a": Stream().link.options.layout}
    with pytest.raises(Refusal, match="background"):
        read_batch(batch(background=background), layouts)
    assert read_stored_batch(batch(background=background), layouts).background is None
