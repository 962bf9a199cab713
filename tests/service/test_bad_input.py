import contextlib
import json

import msgpack
import numpy as np
import pytest
import zmq
from hypothesis import example, given, settings
from hypothesis import strategies as st

from qptd import InputError
from qptd.protocol import wire
from qptd.protocol.batch import read_batch
from qptd.service.child import ChildDaemon
from qptd.simulation import SCENARIOS, SimulatedLink
from qptd.stream.options import LinkOptions
from tests.bench.fuzz import survive
from tests.support import LINK, QUBIT, Feed, batch, chi_of, eventually, link_table, metric, starting_with, unphysicality

LAYOUTS = {"a": LinkOptions(QUBIT).layout}
IDENTITY = {"re": [[1, 0], [0, 1]], "im": [[0, 0], [0, 0]]}


def counts_with(value):
    return [[value] + [1] * 5] + [[1] * 6] * 5


BAD = [
    (b"\xc1junk", "not a msgpack map"),
    (b"", "not a msgpack map"),
    (json.dumps(batch()).encode(), "looks like JSON"),
    (b"\x91" * 50_000 + b"\x00", "nested too deeply"),
    (b"\xdd\xff\xff\xff\xff", "not a msgpack map"),
    (b"\x82\xa1v\x01\xa1v\x01", "given twice"),
    (
        msgpack.packb(batch(9, t=msgpack.ExtType(1, b"x"))),
        "t cannot be read, since it is a msgpack timestamp or other extension",
    ),
    ([1, 2], "must be a map"),
    (batch(9, v=2), "v must be 1"),
    (batch(9, link="b"), "unknown link 'b'"),
    (batch(9, link=["a"]), "link must be text"),
    (batch(-1), "seq must be"),
    (batch(9, source="x" * 1000), "at most 200"),
    (batch(9, t=float("nan")), "t must be"),
    (batch(9, t=1.8e12), "is it in seconds"),
    (batch(9, dt=-1), "dt must be"),
    (batch(9, counts=counts_with(float("nan"))), "not a number"),
    (batch(9, counts=counts_with(-1)), "negative"),
    (batch(9, counts=counts_with(1e300)), "above 1e+15"),
    (batch(9, counts=counts_with("7")), "must hold numbers"),
    (batch(9, counts=counts_with(True)), "must hold numbers"),
    (batch(9, counts=[[1] * 6] * 5), "6 rows of 6"),
    (batch(9, trials=10), "exceed trials"),
    (batch(9, trials=float("nan")), "not a number"),
    (batch(9, sent=[1, 2]), "sent must be 6"),
    (batch(9, cells=[["H", "Q", 1]]), "not in this link's measure"),
    (batch(9, applied={"before": IDENTITY | {"re": [[1, 1], [0, 1]]}}), "not unitary"),
    (batch(9, applied={"around": IDENTITY}), "before, after or both"),
]


def test_each_fault_gets_its_reason_and_leaves_the_estimate_alone(serve, peer):
    daemon = serve()
    one = peer(daemon)
    assert one.ask(batch(0))["ok"] and one.ask(batch(1))["ok"]
    for _ in range(3):
        for message, text in BAD:
            reply = one.ask(message)
            assert reply["ok"] is False
            assert text in reply["error"]
    one.sender.send_multipart([b"x"] * 5000)
    assert "one frame, not 5000" in one.reply()["error"]
    assert one.ask(batch(9))["ok"]
    assert np.allclose(chi_of(one.estimate(batches=3)), chi_of(Feed().add(batch(0), batch(1), batch(9))), atol=2e-3)
    assert metric(daemon, "qptd_batches_refused_total") == 3 * len(BAD) + 1
    assert metric(daemon, "qptd_batches_missed_total") == 7
    assert eventually(lambda: sum("batch_refused" in line for line in list(daemon.log))) < len(BAD)


def test_the_log_warns_of_a_misspelt_key(serve, peer):
    one = peer(daemon := serve())
    for message in (batch(0, temperature=4), batch(1, aplied={})):
        assert one.ask(message)["ok"]
    eventually(lambda: any("key_ignored" in line for line in list(daemon.log)))
    (ignored,) = (line for line in list(daemon.log) if "key_ignored" in line)
    assert "aplied" in ignored and "applied" in ignored


def test_an_oversize_frame_harms_no_one_else(serve, peer):
    daemon = serve()
    peer(daemon).send(b"x" * (wire.LARGEST_FRAME + 1))
    assert peer(daemon).ask(batch())["ok"]


@pytest.mark.long
def test_peers_that_never_read_cost_bounded_memory_and_hold_no_one_up(serve, peer):
    daemon = serve(LINK + link_table("b"))
    deaf, good = peer(daemon), peer(daemon, b"chi/b/")
    sizes = []
    for seq in range(8000):  # one estimate each, which the first peer never reads, as it never reads its replies
        deaf.send(batch(seq))
        assert good.ask(batch(seq, link="b"))["ok"]
        good.estimate(batches=seq + 1)
        if seq % 2000 == 1999:
            sizes.append(metric(daemon, "process_resident_memory_bytes"))
    assert sizes[-1] - sizes[1] < 6e6
    eventually(lambda: metric(daemon, "qptd_batches_accepted_total", link="a") == 8000)


def test_a_solver_failure_keeps_the_last_estimate_and_spares_other_links(config, peer, tmp_path, monkeypatch):
    fault = (
        "from qptd.stream.estimator import Estimator\n"
        "estimate = Estimator.estimate\n"
        "Estimator.estimate = lambda self: 1 / 0 if (self.name, self.batches) == ('a', 2) else estimate(self)\n"
    )
    monkeypatch.setenv("PYTHONPATH", starting_with(fault, tmp_path)["PYTHONPATH"])
    with ChildDaemon(config(LINK + link_table("b"))) as daemon:
        one, seen = peer(daemon), []
        for seq in range(3):
            for link in "ab":
                assert one.ask(batch(seq, link=link))["ok"]
                seen.append(one.estimate(link=link, batches=seq + 1))
        assert metric(daemon, "qptd_solver_failures_total") == 1
    assert [each["status"] for each in seen] == ["ok", "ok", "solver_failed", "ok", "ok", "ok"]
    assert seen[2]["chi"] == seen[0]["chi"]


def test_a_real_daemon_survives_milliseconds_and_follows_a_step(serve, peer):
    one = peer(daemon := serve(link_table(memory=5)))
    times = [1.8e9, 1.8e9 + 1, 1.8e12, 1.8e9 + 2, 1.8e9 - 600, 1.8e9 - 599, 1.8e9 - 598]
    assert [one.ask(batch(seq, t=t))["ok"] for seq, t in enumerate(times)] == [True, True, False, *[True] * 4]
    assert one.estimate(batches=6)["t"] == times[-1]
    assert metric(daemon, "qptd_clock_steps_total") == 1


SCALARS = (
    st.none()
    | st.booleans()
    | st.integers(-(2**63), 2**64 - 1)
    | st.floats()
    | st.text(max_size=3)
    | st.binary(max_size=3)
)
VALUES = st.recursive(
    SCALARS, lambda inner: st.lists(inner, max_size=6) | st.dictionaries(st.sampled_from(["re", "im", "before"]), inner)
)
NUMBERS = st.sampled_from([0, 0, 1, 1e-300, 1e15]) | st.floats(0, 1e15) | st.integers(0, 100)
TABLES = st.lists(st.lists(NUMBERS, min_size=6, max_size=6), min_size=6, max_size=6)
ONE_CELL = np.diag([0, 0, 0, 0, 1, 1e15]).tolist()


@settings(max_examples=300)
@given(
    st.dictionaries(
        st.sampled_from([*batch(), "run", "trials", "cells", "sent", "applied", "background"]), VALUES, max_size=2
    ),
    st.binary(max_size=4),
    st.integers(0, 400),
)
def test_fuzzed_messages_are_read_or_refused(changes, junk, place):
    frame = msgpack.packb(batch() | changes)
    for candidate in (frame, frame[:place] + junk + frame[place + len(junk) :]):
        with contextlib.suppress(InputError):
            counts = read_batch(wire.unpack(candidate), LAYOUTS).counts
            assert ((counts >= 0) & (counts <= 1e15)).all()


@pytest.mark.long
@settings(max_examples=150)
@given(
    st.sampled_from(["auto", 1.0]),
    st.lists(st.tuples(TABLES, st.floats(-1e6, 1e6), st.floats(0, 1e6), st.booleans()), min_size=1, max_size=5),
)
@example("auto", [((1e15 * np.eye(6)[[0, 0, 2, 4, 0, 1]]).tolist(), 0.0, 3e4, True)])
@example("auto", [(np.zeros((6, 6)).tolist(), 0.0, 1e-229, False)])
@example("auto", [(ONE_CELL, 0.0, 0.0, False), (ONE_CELL[::-1], 0.0, 1.0, False)])
def test_whatever_is_accepted_gives_a_physical_finite_estimate_and_is_outlived(memory, batches):
    feed = Feed(memory=memory)
    for seq, (counts, t, dt, trials) in enumerate(batches):
        estimate = feed.add(batch(seq, counts=counts, t=t, dt=dt, trials=1e15 if trials else None))
        json.dumps(estimate, allow_nan=False)
        assert estimate["chi"] is None or unphysicality(chi_of(estimate)) < 1e-9
        assert estimate["status"] != "ok" or estimate["solver"]["converged"]
    link = SimulatedLink(SCENARIOS["still"], start=3e6, detections=1e5)
    assert np.linalg.norm(chi_of(feed.add(*(link.step() for _ in range(40)))) - link.chi) < 0.1


def test_a_request_socket_gets_refusals_too(serve, peer):
    assert peer(serve(), kind=zmq.REQ).ask(b"\xc1")["seq"] is None


def test_a_real_daemon_answers_every_fuzzed_message_and_starts_again_from_what_it_took():
    assert 0 < survive(3000, seed=1)["accepted"] < 3000
