import os
import resource
import threading
import time

import numpy as np
import pytest

from qptd import Setting, replay
from qptd.client import BufferFull, Detector, Subscriber
from qptd.simulation import SCENARIOS, SimulatedLink
from tests.support import (
    LINK,
    PATIENCE,
    SIX,
    Feed,
    batch,
    chi_of,
    eventually,
    execute,
    kill,
    link_table,
    metric,
    qptd,
    same_ports,
    setting_table,
)


@pytest.mark.long
def test_twenty_kills_under_load_lose_nothing(serve, peer):
    link, rng, daemon = SimulatedLink(SCENARIOS["mixed"]), np.random.default_rng(0), serve()
    sent, enough, ports = [], threading.Event(), same_ports(daemon)

    def send():
        with Detector("a", daemon.ingest) as detector:
            while not enough.is_set() and len(sent) < 200_000:
                sent.append(message := link.step())
                detector.send(message["counts"], t=message["t"], dt=message["dt"])
                time.sleep(0.002 if detector.pending > 50 else 0)
            detector.flush(PATIENCE)

    sender = threading.Thread(target=send)
    sender.start()
    try:
        for _ in range(20):
            time.sleep(rng.uniform(0.05, 0.5))
            kill(daemon)
            daemon = serve(endpoints=ports)
    finally:
        enough.set()
        sender.join()
    broken, unbroken = peer(daemon).estimate(), Feed().add(*sent)
    assert broken["batches"] == len(sent) > 2000
    assert broken["jumps"] == unbroken["jumps"]
    assert np.linalg.norm(chi_of(broken) - chi_of(unbroken)) < 0.01 * unbroken["error_95"]


@pytest.mark.parametrize("stop", [kill, lambda daemon: daemon.stop()], ids=["killed", "stopped"])
@pytest.mark.parametrize(("d", "memory"), [(2, 0.5), (3, "auto")])
def test_what_was_acknowledged_survives_and_counts_once(serve, peer, stop, d, memory):
    setting = Setting.minimal(d)
    table = setting_table("sim", setting, memory=memory)
    link, daemon = SimulatedLink(SCENARIOS["fibre"], setting, detections=3000), serve(table)
    one, batches = peer(daemon), [link.step(before=np.eye(d)[::-1]) for _ in range(30)]
    assert all(one.ask(message)["ok"] for message in batches)
    before = one.estimate(batches=30)
    stop(daemon)
    two = peer(serve(table))
    after = two.estimate()
    assert (after["status"], after["batches"], after["t"]) == ("stale", 30, before["t"])
    assert np.linalg.norm(chi_of(after) - chi_of(before)) < 0.02 * before["error_95"]
    assert all(two.ask(message)["ok"] for message in [*batches, link.step()])
    assert two.estimate(status="ok")["batches"] == 31


@pytest.mark.parametrize("stop", [kill, lambda daemon: daemon.stop()], ids=["killed", "stopped"])
def test_a_changed_setting_starts_afresh_and_a_changed_memory_does_not(serve, peer, tmp_path, stop):
    for seq, table, kept in (
        (0, LINK, False),
        (1, link_table(memory=9), True),
        (2, link_table(measure=SIX[::-1]), False),
    ):
        daemon = serve(table)
        one = peer(daemon)
        assert (one.estimate()["chi"] is not None) == kept
        assert one.ask(batch(seq))["ok"]
        last = one.estimate(batches=seq + 1)
        stop(daemon)
    assert last["qber"]["Z"] == pytest.approx(0.5, abs=0.1)
    assert np.linalg.norm(list(replay(tmp_path / "state"))[-1].chi - chi_of(last)) < 0.01


def test_a_second_daemon_is_refused(serve, config):
    serve()
    assert "another daemon is using" in qptd("serve", "--config", config(), status=1).stderr


@pytest.mark.parametrize(
    ("harm", "text"),
    [
        (lambda path: execute(path, "PRAGMA user_version = 99"), "version 99, newer than"),
        (lambda path: execute(path, "PRAGMA application_id = 1"), "not a database of qptd"),
        (lambda path: execute(path, "UPDATE checkpoints SET state = x'00'"), "damaged"),
        (lambda path: path.write_bytes(b"junk" * 5000), "damaged"),
        (lambda path: os.truncate(path, 9000), "damaged"),
    ],
)
def test_a_damaged_or_newer_database_is_named_and_left_alone(serve, peer, config, tmp_path, harm, text):
    daemon, path = serve(), tmp_path / "state" / "qptd.sqlite"
    peer(daemon).ask(batch())
    daemon.stop()
    harm(path)
    content = path.read_bytes()
    error = qptd("serve", "--config", config(), status=1).stderr
    assert text in error
    assert len(error.splitlines()) == 1
    assert path.read_bytes() == content


def test_on_a_full_disk_it_keeps_estimating_and_promises_nothing(serve, peer, tmp_path):
    daemon = serve()
    one, unlimited = peer(daemon), resource.getrlimit(resource.RLIMIT_FSIZE)
    assert one.ask(batch(0))["ok"]
    resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE, (1, unlimited[1]))  # no file can grow
    padding = "x" * 500_000  # enough to overflow the backlog
    for seq in [*range(1, 100), 1]:
        reply = one.ask(batch(seq, padding=padding))
        assert (reply["ok"], reply["counted"]) == (False, True)
    assert "not stored" in reply["error"]
    assert one.estimate(batches=100)["status"] == "ok"
    assert metric(daemon, "qptd_storage_failing") == 1
    eventually(lambda: any("storage_failing" in line for line in list(daemon.log)))
    with pytest.warns(RuntimeWarning, match="not stored"), Detector("a", daemon.ingest) as detector:
        detector.send(batch()["counts"], t=1011, dt=0.1)
        detector.flush(PATIENCE)

    resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE, unlimited)
    eventually(lambda: one.ask(batch(99))["ok"])
    assert metric(daemon, "qptd_storage_dropped_batches_total") > 0
    kill(daemon)
    assert peer(serve()).estimate()["batches"] == 101


@pytest.mark.parametrize("limit", ["max_megabytes = 0.5", "max_days = 1e-6"])
def test_retention_drops_old_batches_but_not_the_estimate(serve, peer, tmp_path, limit):
    table = f"{LINK}[storage]\nfull_sync = true\n{limit}\n"
    daemon, path = serve(table), tmp_path / "state" / "qptd.sqlite"
    one = peer(daemon)
    for start in range(0, 6000, 100):
        for seq in range(start, start + 100):
            one.send(batch(seq))
        assert all(one.reply()["ok"] for _ in range(100))
    eventually(lambda: execute(path, "SELECT ifnull(sum(length(frames)), 0) FROM batches")[0][0] < 500_000)
    kill(daemon)
    assert peer(serve(table)).estimate()["batches"] == 6000


def test_clients_ride_out_a_restart(serve):
    daemon, counts = serve(), batch()["counts"]
    with Detector("a", daemon.ingest, buffer=5) as detector, Subscriber("a", daemon.publish) as subscriber:
        first = subscriber.receive(PATIENCE)
        with Subscriber("a", daemon.publish) as other:  # makes the daemon repeat itself
            other.receive(PATIENCE)
        daemon.stop()
        assert subscriber.receive(PATIENCE)["published"] > first["published"]
        for _ in range(5):
            detector.send(counts, dt=0.1)
        with pytest.raises(BufferFull, match="5 batches"):
            detector.send(counts, dt=0.1)
        serve(endpoints=same_ports(daemon))
        detector.flush(PATIENCE)
        eventually(lambda: subscriber.newest(PATIENCE).batches == 5)


def test_closing_without_a_daemon_says_what_was_left(tmp_path):
    detector = Detector("a", f"ipc://{tmp_path}/nobody")
    detector.send(batch()["counts"], dt=0.1)
    with pytest.warns(RuntimeWarning, match="1 batches unacknowledged"):
        assert detector.close(timeout=0.1) == 1
