import csv
import json
import signal
import socket
from contextlib import ExitStack
from dataclasses import replace

import numpy as np
import pytest
import zmq

import qptd as package
from qptd.channel.figures import process_fidelity
from qptd.channel.states import words
from qptd.client import Detector
from qptd.simulation import SCENARIOS, SimulatedLink
from tests.support import (
    LINK,
    SIX,
    batch,
    chi_of,
    eventually,
    get,
    link_table,
    measured_data,
    metric,
    qptd,
    same_ports,
    write_lines,
)


def test_batches_in_replies_and_estimates_out(serve, peer):
    daemon = serve(LINK + link_table("ab"))
    one = peer(daemon, b"chi/a/")
    first = one.estimate()
    assert (first["status"], first["chi"], first["batches"]) == ("warming_up", None, 0)
    for message in (batch(0), batch(0), batch(0, source="other"), batch(0, run="again"), batch(0, link="ab")):
        assert one.ask(message) == {"ok": True, "seq": 0}
    estimate = one.estimate(batches=3)
    assert estimate["status"] == "ok"
    assert estimate["qber"] == pytest.approx({"Z": 0.05, "X": 0.05, "Y": 0.05}, abs=5e-3)
    assert peer(daemon, kind=zmq.REQ).ask(batch(1)) == {"ok": True, "seq": 1}
    assert peer(daemon, b"chi/a/").estimate()["batches"] == 4
    assert metric(daemon, "qptd_batches_accepted_total", link="a") == 4
    assert [get(daemon.http, path)[0] for path in ("/healthz", "/readyz", "/other")] == [200, 200, 404]
    assert all("event" in json.loads(line) for line in list(daemon.log))


def test_a_silent_link_goes_stale_and_comes_back(serve, peer):
    daemon = serve(link_table(stale_after=0.5))
    one = peer(daemon)
    one.ask(batch(0))
    stale = one.estimate(status="stale", batches=1)
    assert stale["chi"] is not None
    assert metric(daemon, "qptd_chi_error_95") is None
    assert one.estimate(status="stale")["published"] >= stale["published"]
    one.ask(batch(1))
    assert one.estimate(batches=2)["status"] == "ok"


@pytest.mark.parametrize(("qubits", "count", "memory"), [(1, 3000, "auto"), (1, 3000, 5), (2, 100, "auto")])
def test_under_load_no_count_is_lost_and_a_replay_agrees(serve, peer, config, tmp_path, qubits, count, memory):
    setting = package.Setting(words("HVDR", qubits), words("HVDARL", qubits))
    table = link_table("sim", setting.prepare, setting.measure, memory=memory)
    link = SimulatedLink(SCENARIOS["mixed"], setting, detections=600 * qubits**4)
    batches, one = [link.step() for _ in range(count)], peer(serve(table))
    for message in batches:
        one.send(message)
    assert [one.reply()["seq"] for _ in batches] == list(range(count))
    live = one.estimate(batches=count)
    *_, replayed = package.replay(write_lines(tmp_path / "run.jsonl", batches), config(table))
    assert replayed.t == live["t"]
    assert np.linalg.norm(replayed.chi - chi_of(live)) < 0.02 * live["error_95"]


@pytest.mark.parametrize("memory", ["auto", "all"])
@pytest.mark.parametrize(
    ("table", "target", "fidelity"),
    [
        ("ion-rx90/counts.csv", np.array([[1, -1j], [-1j, 1]]) / np.sqrt(2), 0.7815),
        ("kwiat-polarisation/rl-swapped.csv", np.eye(2), 0.415),
    ],
)
def test_real_measurements_give_their_known_fidelity(serve, peer, table, target, fidelity, memory):
    rows = list(csv.DictReader(measured_data(table).read_text().splitlines()))
    prepare = list(dict.fromkeys(row["prepare"] for row in rows))
    one = peer(serve(link_table(prepare=prepare, memory=memory)))
    outcomes = np.zeros((2, len(prepare), 6), int)
    for row in rows:
        place = prepare.index(row["prepare"]), SIX.index(row["measure"])
        outcomes[:, *place] = int(row["counts"]), int(row["trials"]) - int(row["counts"])
    hits, misses = np.moveaxis(np.random.default_rng(0).multinomial(outcomes, [0.05] * 20), -1, 1)
    for seq in range(20):
        assert one.ask(
            batch(seq, t=seq / 1000, dt=0.001, counts=hits[seq].tolist(), trials=(hits + misses)[seq].tolist())
        )["ok"]
    assert process_fidelity(chi_of(one.estimate(batches=20)), target) == pytest.approx(fidelity, abs=6e-4)


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
def test_signals_end_it_cleanly(serve, number):
    daemon = serve()
    daemon.process.send_signal(number)
    assert daemon.process.wait(30) == 0


def test_a_port_in_use_is_one_line(serve, tmp_path):
    daemon, path = serve(), tmp_path / "second" / "qptd.toml"
    path.parent.mkdir()
    path.write_text(same_ports(daemon) + LINK)
    error = qptd("serve", "--config", path, status=1).stderr
    assert error == f"qptd: cannot listen on {daemon.ingest} (ingest): Address already in use\n"


def test_flaws_are_named_in_the_status_and_the_metrics(serve, peer):
    link = SimulatedLink(replace(SCENARIOS["flawed"], accidentals=0.1), link="a", detections=1e4)
    one = peer(daemon := serve())
    with Detector("a", daemon.ingest) as detector:
        for batch_sent in (link.step() for _ in range(70)):
            detector.send(**{key: batch_sent[key] for key in ("counts", "t", "dt", "background")})
    estimate = one.estimate(batches=70, status="ok")
    assert metric(daemon, "qptd_pdl_decibels") == estimate["pdl"]["db"] == pytest.approx(2.8, abs=0.7)
    assert metric(daemon, "qptd_detector_efficiency_ratio", detector="A") == estimate["flaws"]["efficiency"]["A"]
    assert metric(daemon, "qptd_tilt_radians", part="state", label="H") > 0
    assert metric(daemon, "qptd_polarised_background_ratio") > 0
    assert f"optics: PDL {estimate['pdl']['db']:.1f} ±" in qptd("status", "--http", daemon.http).stdout
    assert not one.ask(batch(background=[[-1] * 6] * 6))["ok"]
    assert metric(daemon, "qptd_batches_refused_total", reason="background") == 1


@pytest.mark.parametrize("said", [b"", b"GET /metrics HTTP/1.1\r\nHost: "], ids=["silent", "unfinished"])
def test_idle_http_connections_keep_no_one_out(serve, said):
    daemon = serve()
    host, port = daemon.http.split(":")
    with ExitStack() as stack:
        for _ in range(200):
            stack.enter_context(socket.create_connection((host, int(port)))).sendall(said)
        assert [get(daemon.http, path)[0] for path in ("/healthz", "/metrics", "/readyz")] == [200] * 3
        eventually(lambda: metric(daemon, "process_open_fds") < 120)
