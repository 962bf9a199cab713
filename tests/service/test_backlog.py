"""A link that is behind says so, and holds up nothing else."""

import re
import signal
import threading
import time

import msgpack
import numpy as np
import pytest

from qptd import Setting, replay
from qptd.channel import waveplate_unitary
from qptd.channel.states import words
from qptd.protocol.batch import Batch
from qptd.protocol.report import Report
from qptd.service.freshness import Freshness
from qptd.service.queues import Queues
from qptd.simulation import Scenario, SimulatedActuator, SimulatedLink
from tests.actuators.rig import states
from tests.support import (
    BB84,
    LINK,
    QUBIT,
    batch,
    channel,
    chi_of,
    driven_link,
    eventually,
    execute,
    link_table,
    metric,
    write_lines,
)

PAIR = Setting(words("HVDR", 2), words("HVDARL", 2))


def pair_table(**more):
    return link_table("pair", PAIR.prepare, PAIR.measure, **more)


def backlog(setting, name, count):
    chi = channel(np.random.default_rng(0), setting.dimension, 0.1)
    counts = (300 * setting.probabilities(chi)).round().astype(int).tolist()
    return [msgpack.packb(batch(seq, link=name, t=0.5 * seq, counts=counts)) for seq in range(count)]


def estimates_until(peer, batches):
    seen = [peer.estimate()]
    while (seen[-1]["batches"], seen[-1]["status"]) not in ((batches, "ok"), (batches, "stale")):
        seen.append(peer.estimate())
    return seen


@pytest.mark.parametrize(("setting", "count"), [(QUBIT, 5000), (PAIR, 200)])
def test_an_estimate_from_within_a_backlog_is_not_ok(serve, peer, setting, count):
    daemon = serve(link_table("a", setting.prepare, setting.measure))
    one, frames = peer(daemon), backlog(setting, "a", count)
    one.estimate()
    daemon.process.send_signal(signal.SIGSTOP)  # so that all of it is waiting, as after a network's outage
    for frame in frames[:900]:
        one.send(frame)
    daemon.process.send_signal(signal.SIGCONT)
    for frame in frames[900:]:
        one.send(frame)
    statuses = [each["status"] for each in estimates_until(one, count) if 50 < each["batches"] < count - 5]
    assert statuses.count("catching_up") > 0.8 * len(statuses)
    assert one.ask(msgpack.unpackb(frames[-1]) | {"seq": count, "t": 0.5 * count})
    assert one.estimate(batches=count + 1, status="ok")


@pytest.mark.parametrize("sockets", [1, 12], ids=["one socket", "a socket each"])
def test_every_link_of_an_overloaded_daemon_is_catching_up_and_has_no_drive(serve, peer, sockets):
    """Each link gets few turns between estimates. A stopped daemon stands in for one that is too slow."""
    names, count = [f"link {k}" for k in range(12)], 600  # over 10 s, after which a stage at rest is stuck
    daemon = serve("".join(driven_link(name, stale_after=600) for name in names))
    senders, feed = [peer(daemon, b"none") for _ in range(sockets)], peer(daemon)
    link, device = SimulatedLink(Scenario(), BB84), SimulatedActuator("squeezers")
    batches = [link.step(after=device) | {"reply": False} for _ in range(count + 1)]
    for k, name in enumerate(names):
        assert senders[k % sockets].ask(batches[0] | {"link": name, "reply": True})["ok"]
    daemon.process.send_signal(signal.SIGSTOP)
    threading.Timer(1.5, daemon.process.send_signal, [signal.SIGCONT]).start()
    for message in batches[1:count]:
        for k, name in enumerate(names):
            senders[k % sockets].send(message | {"link": name})
    behind, done = [], set()
    while len(done) < len(names):
        if 10 < (estimate := feed.estimate())["batches"] < count - 10:
            behind.append(estimate)
        elif estimate["batches"] == count and estimate["status"] != "catching_up":
            done.add(estimate["link"])
    assert {each["link"] for each in behind} == set(names)
    assert np.mean([(each["status"], each["drive"]) == ("catching_up", None) for each in behind]) > 0.95
    assert {states(each)[0] for each in behind if each["status"] == "catching_up"} == {"ok"}
    senders[0].send(batches[count] | {"link": names[0]})
    assert feed.estimate(batches=count + 1)["drive"]


def test_the_order_of_the_messages_shows_whose_queue_has_run_empty():
    caught_up = []
    queues = Queues(caught_up.append)

    def read(*senders):
        for sender in senders:
            queues.serve(sender.encode())
            queues.deliver(sender.encode(), {"a": "shared", "b": "shared", "c": "own"}[sender])

    read(*"abc" * 5, *"cab", *"bca", *"acb")  # the turns may come in any order
    assert (caught_up, set(queues.waiting)) == ([], {"shared", "own"})
    read(*"ac" * 4)
    assert caught_up == []  # its other sender still has more
    read(*"aaaa")
    assert (caught_up, set(queues.waiting)) == (["own"], {"shared"})
    queues.emptied()
    assert (caught_up, set(queues.waiting)) == (["own", "shared"], set())


@pytest.mark.parametrize(("seconds_to_read", "at_the_end"), [(30, "stale"), (2, None)])
def test_the_last_batch_of_a_backlog_is_as_old_as_it_has_waited(seconds_to_read, at_the_end):
    freshness, estimate = Freshness(now=0), Report("a", 0.0, 1, chi={})
    for seq in range(1, 501):  # 10 s of batches
        freshness.hear(arrival(0.02 * seq, 0.02), now := seconds_to_read * seq / 500)
        freshness.fall_behind()
    assert freshness.verdict(estimate, 10, 10, now, 600).status == "catching_up"
    freshness.catch_up(10)
    verdict = freshness.verdict(estimate, 10, 10, now, None)
    assert verdict == (at_the_end and (at_the_end, "no batch for 20 s"))


@pytest.mark.parametrize("pruned", [False, True])
def test_a_silence_is_counted_across_a_restart(serve, peer, tmp_path, pruned):
    daemon = serve()
    assert peer(daemon).ask(batch())["ok"]
    heard = eventually(lambda: metric(daemon, "qptd_last_batch_timestamp_seconds"))
    daemon.stop()
    earlier = "DELETE FROM batches" if pruned else "UPDATE batches SET received = received - 152"
    execute(tmp_path / "state" / "qptd.sqlite", earlier)
    daemon, heard = serve(), heard - (0 if pruned else 152)
    estimate = peer(daemon).estimate()
    (seconds,) = re.fullmatch(r"no batch for (\d+) s", estimate["reason"]).groups()
    assert (estimate["status"], int(seconds)) == ("stale", pytest.approx(estimate["published"] - heard, abs=2))
    assert metric(daemon, "qptd_last_batch_timestamp_seconds") == pytest.approx(heard, abs=2)


def arrival(t, dt, source="s"):
    return Batch("a", source, "", 0, t, dt, None)


def test_an_estimate_is_judged_by_what_waits_behind_it_and_by_its_age():
    freshness, estimate = Freshness(now=0), Report("a", 0.0, 1, chi={})

    def status(solved, admitted, now, stale_after=None):
        verdict = freshness.verdict(estimate, solved, admitted, now, stale_after)
        return verdict and verdict.status

    assert status(0, 0, 0) == "stale"
    freshness.hear(arrival(0.02, 0.02), now=0.02)
    assert [status(9.9, 10, 0.1), status(5, 10, 0.1), status(5, 10, 0.1, stale_after=6)] == [None, "catching_up", None]
    assert [status(5, 10, 40), status(10, 10, 40)] == ["catching_up", "stale"]
    freshness.hear(arrival(41, 15), now=41)
    assert status(10, 25, 41) is None


@pytest.mark.parametrize(
    ("start", "unit", "count"), [(1.8e12, 1e3, 1), (1.8e15, 1e6, 1), (0, 1e3, 2), (0, 1e6, 50), (1e9, 1e3, 2)]
)
def test_a_link_goes_stale_on_time_in_any_unit(start, unit, count):
    freshness, estimate = Freshness(now=0), Report("a", 0.0, 1, chi={})
    for seq in range(count):
        freshness.hear(arrival(start + 0.02 * unit * seq, 0.02 * unit), now := 0.02 * seq)
    assert freshness.verdict(estimate, 0, 0, now + 2.9, None) is None
    assert freshness.verdict(estimate, 0, 0, now + 3.1, None).status == "stale"


@pytest.mark.parametrize(
    ("is_unix_time", "arrivals"),
    [
        (False, [(0, 0, "s")]),
        (False, [(0, 0, "s"), (15, 15, "s")]),
        (False, [(0, 0, "s"), (0.001, 0.001, "r")]),
        (False, [(0, 0, "s")] * 36 + [(15, 15, "s")] * 36),
        (True, [(0.001 * cell, 0.001 * cell, "s") for cell in range(36)]),
        (True, [(0, 0, "s"), (15, 0, "s"), (30, 0, "s")]),
    ],
    ids=["first", "steady", "two sources", "bursts", "a burst stamped cell by cell", "backlog"],
)
def test_a_slow_link_is_not_stale_between_its_batches(is_unix_time, arrivals):
    freshness, estimate = Freshness(now=0), Report("a", 0.0, 1, chi={})
    for t, now, source in arrivals:
        freshness.hear(arrival(is_unix_time * time.time() + t, 15, source), now)
    assert freshness.verdict(estimate, 0, 0, now + 40, None) is None
    assert freshness.verdict(estimate, 0, 0, now + 46, None).status == "stale"


@pytest.mark.parametrize(
    "changed", [pair_table(memory=5), link_table("pair"), ""], ids=["retuned", "made a qubit", "removed"]
)
def test_a_reload_does_not_wait_for_a_backlog(serve, peer, config, changed):
    daemon, count = serve(LINK + pair_table()), 6000
    slow, quick = peer(daemon, b"chi/pair/"), peer(daemon, b"chi/a/")
    for frame in backlog(PAIR, "pair", count):
        slow.send(frame)
    assert all(slow.reply()["ok"] for _ in range(count))
    assert "of batches are still waiting" in slow.estimate(status="catching_up")["reason"]
    assert metric(daemon, "qptd_link_status", link="pair", status="catching_up") == 1
    assert metric(daemon, "qptd_chi_error_95", link="pair") is None

    config(LINK + changed)
    daemon.process.send_signal(signal.SIGHUP)
    eventually(lambda: any('"reloaded"' in line for line in list(daemon.log)))
    assert quick.ask(batch())["ok"] and quick.estimate(batches=1)["status"] == "ok"
    if changed == link_table("pair"):
        assert slow.ask(batch(count, link="pair"))["ok"]
        assert slow.estimate(batches=count + 1)["qber"]["Z"] == pytest.approx(0.05, abs=0.005)
    elif changed:
        still = peer(daemon, b"chi/pair/").estimate()
        assert (still["status"], still["batches"] < count) == ("catching_up", True)
    else:
        assert slow.estimate(reason="the link was removed from the daemon")["batches"] < count


def test_a_reload_takes_effect_after_the_batches_before_it(serve, peer, config):
    daemon = serve(pair_table())
    one = peer(daemon)
    for frame in backlog(PAIR, "pair", 100):
        one.send(frame)
    assert all(one.reply()["ok"] for _ in range(100))
    config(pair_table(memory=5))
    daemon.process.send_signal(signal.SIGHUP)
    retuned = one.estimate(memory={"rotation": 5, "noise": 5})
    assert retuned["batches"] == 100
    daemon.stop()
    assert np.linalg.norm(chi_of(peer(serve(pair_table(memory=5))).estimate()) - chi_of(retuned)) < 1e-3


def test_a_loaded_daemon_and_a_replay_give_the_same_correction(serve, peer, config, tmp_path):
    """Skipped solves may leave the plates at other angles, which make that same unitary."""
    link, one = SimulatedLink(Scenario(spin=90), link="a"), peer(serve())
    batches = [link.step() for _ in range(2000)]
    for message in batches:
        one.send(message)
    replayed = {each.batches: each for each in replay(write_lines(tmp_path / "run.jsonl", batches), config())}
    # Until the first batch comes, the daemon repeats its empty estimate each second.
    for live in [each for each in estimates_until(one, len(batches)) if each["batches"]]:
        twin = replayed[live["batches"]]
        overlap = abs(np.vdot(waveplate_unitary(live["correction"]["waveplates"]), twin.correction())) / 2
        assert 2 * np.degrees(np.arccos(min(overlap, 1))) < 7
