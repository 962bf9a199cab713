import argparse
import io
import json
import re
import subprocess
import sys

import numpy as np
import pytest

from clients.bridge import RECORD, Binner, read_binary, read_text, run
from clients.controller import PlateStack, steer
from qptd import Estimate
from tests.support import QUBIT, ROOT, SIX, Feed, batch, channel, chi_of


def client(name, *arguments, **keywords):
    command = [sys.executable, ROOT / "clients" / f"{name}.py", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, timeout=100, **keywords)


def test_the_controller_closes_the_loop(serve):
    daemon = serve()
    result = client(
        "controller", "a", "--ingest", daemon.ingest, "--publish", daemon.publish, "--duration", 3, text=True
    )
    corrected, bare = map(float, re.findall(r"([\d.]+)%", result.stdout.splitlines()[-1]))
    assert corrected < 3 < 10 < bare


@pytest.mark.parametrize("status", ["stale", "misfit", "coasting", "warming_up", None])
def test_the_controller_holds_unless_all_is_well(status):
    plates, message = PlateStack(speed=10), Feed().add(batch()) | {"correction": {"waveplates": [170, 20, 0]}}
    steer(plates, Estimate(message))
    plates.move(0.5)
    assert plates.angles.tolist() == [-5, 5, 0]
    steer(plates, status and Estimate(message | {"status": status}))
    plates.move(0.5)
    assert plates.angles.tolist() == [-5, 5, 0]


def test_binning_does_not_depend_on_how_events_are_cut_up():
    rng = np.random.default_rng(0)
    times = np.sort(np.concatenate([rng.integers(0, 300, 500), rng.integers(600, 1000, 500)])) + 10**18
    states, detectors, binner, found = rng.integers(4, size=1000), rng.integers(6, size=1000), Binner(4, 6, 100), []
    for part in np.array_split(np.arange(1000), np.sort(rng.integers(1000, size=30))):
        found += binner.add(times[part], states[part], detectors[part])
    expected = np.zeros((10, 4, 6), int)
    np.add.at(expected, ((times - 10**18) // 100, states, detectors), 1)
    ends, counts = zip(*found, *binner.close(), strict=True)
    assert np.array_equal(counts, expected)
    assert ends == tuple(range(10**18 + 100, 10**18 + 1001, 100))


def test_the_bridge_feeds_a_daemon_from_a_pipe(serve, peer):
    rng, daemon, records = np.random.default_rng(0), serve(), np.zeros(200_000, RECORD)
    chi = channel(rng, 2, 0.1)
    records["time"] = np.sort(rng.integers(0, 10**12, len(records)))
    records["state"], records["detector"] = divmod(
        rng.choice(36, len(records), p=QUBIT.probabilities(chi).ravel() / 18), 6
    )
    assert client("bridge", "a", "--binary", "--ingest", daemon.ingest, input=records.tobytes()).returncode == 0
    assert np.linalg.norm(chi_of(peer(daemon).estimate(batches=50)) - chi) < 0.03


def test_the_bridge_reads_text_and_names_a_bad_line(tmp_path):
    path = tmp_path / "events.csv"
    path.write_text("time,state,detector\n0.001,H,V\n0.002,0,1\n0.045,L,D\n")
    lines = client("bridge", "a", path, "--print", "--origin", 100, text=True).stdout.splitlines()
    assert [(m["t"], np.sum(m["counts"])) for m in map(json.loads, lines)] == [(100.02, 2), (100.04, 0), (100.06, 1)]
    assert json.loads(lines[2])["counts"][SIX.index("L")][SIX.index("D")] == 1
    assert "line 2: expected" in client("bridge", "a", "--print", input="0.1 H V\n0.2 Q V\n", text=True).stderr


def test_options_may_stand_before_the_file(tmp_path):
    (path := tmp_path / "events.txt").write_text("H V 0.001\nD D 0.002\n")  # the time stands last
    result = client("bridge", "a", "--print", "--dt", 1, path, text=True)
    counts = np.array(json.loads(result.stdout)["counts"])
    assert counts[0, 1] == counts[2, 2] == 1
    assert "Counted 2 events" in result.stderr


def test_a_file_without_events_is_refused():
    result = client("bridge", "a", "--print", input="t0.1 H V\nt0.2 V V\n", text=True)
    assert result.returncode == 1
    assert "passed over 2 lines, the first being line 1, 't0.1 H V'" in result.stderr


def test_a_taggers_own_records_are_not_taken_for_paired_events():
    records = np.zeros(100, [("time", "<i8"), ("channel", "<u2")])
    records["time"], records["channel"] = np.arange(100), np.arange(100) % 4
    result = client("bridge", "a", "--print", "--binary", input=records.tobytes())
    assert (result.returncode, result.stdout) == (1, b"")
    assert b"--layout time:int64,channel:uint16" in result.stderr
    stated = client("bridge", "a", "--print", "--layout", "time:i8,state:u1,detector:u1", input=records.tobytes())
    assert np.sum(json.loads(stated.stdout)["counts"]) == 100


def test_the_released_functions_of_the_bridge_work(tmp_path, capsys):
    def stream(data):
        return io.BufferedReader(io.BytesIO(data))

    assert np.array_equal(*read_binary(stream(np.array([(5, 1, 2)], RECORD).tobytes())), [[5], [1], [2]])
    assert np.array_equal(*read_text(stream(b"detector;time;state\nD;0,5;V\n"), SIX, SIX), [[0.5], [1], [2]])
    (path := tmp_path / "events.txt").write_text("0.03 H V\n0.05 H V\n")
    run(argparse.Namespace(link="a", events=str(path), print=True, origin=0.0))
    assert [json.loads(line)["t"] for line in capsys.readouterr().out.splitlines()] == [0.04, 0.06]
