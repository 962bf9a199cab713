import gzip
import json
import shutil

import numpy as np
import pytest

from qptd import InputError, replay
from qptd.simulation import SCENARIOS, SimulatedLink
from tests.support import LINK, ROOT, SIX, batch, chi_of, link_table, qptd, same_ports, write_lines

FIXTURES = ROOT / "tests" / "fixtures" / "v1"


def test_export_and_replay_beside_a_running_daemon(serve, peer, config, tmp_path):
    link, daemon = SimulatedLink(SCENARIOS["mixed"], link="a", start=1.8e9), serve(LINK + link_table("b"))
    one = peer(daemon)
    for seq in range(200):
        assert one.ask(link.step() | {"raw": b"\xff"})["ok"] and one.ask(batch(seq, link="b"))["ok"]
    live, path = one.estimate(link="a", batches=200), tmp_path / "a.jsonl.gz"
    qptd("export", "--config", tmp_path / "qptd.toml", "--link", "a", "-o", path)
    for source in (path, tmp_path / "state", tmp_path / "state" / "qptd.sqlite"):
        estimates = list(replay(source, link="a"))
        assert len(estimates) == 200
        assert np.linalg.norm(estimates[-1].chi - chi_of(live)) < 0.02 * live["error_95"]
    assert json.loads(qptd("replay", path, "--json", "--memory", 0.5).stdout.splitlines()[-1])["memory"]["noise"] == 0.5
    part = qptd("export", tmp_path / "state", "--since", "2027-01-15T08:00:01.01", "--until", 1.8e9 + 2.01).stdout
    assert [json.loads(line).get("seq") for line in part.splitlines()] == [None, *range(50, 100)]
    assert "no batch of link 'c'" in qptd("export", tmp_path / "state", "--link", "c", status=1).stderr


@pytest.mark.parametrize(("name", "is_misleading"), [("x.csv", True), ("x.CSV.gz", True), ("x.jsonl.gz", False)])
def test_an_export_says_when_its_name_belies_it_and_still_replays(tmp_path, name, is_misleading):
    header = {"qptd_recording": 1, "link": "a", "options": {"prepare": SIX, "measure": SIX}}
    said = qptd("export", write_lines(tmp_path / "run.jsonl", [header, batch(0), batch(1)]), "-o", tmp_path / name)
    assert ("holds JSON Lines" in said.stderr) == is_misleading
    assert len([*replay(tmp_path / name)]) == 2


def test_a_recording_can_feed_a_daemon(serve, peer, tmp_path):
    daemon, path = serve(), write_lines(tmp_path / "run.jsonl", map(batch, range(20)))
    for options, total in ((["--pace", 10], 20), (["--pace", 0], 20), (["--pace", 0, "--now"], 38)):
        skip = ["--skip-bad"] * (total == 38)  # from t = 1000 to today is a step that takes three batches to believe
        qptd("replay", path, "--send", daemon.ingest, *options, *skip)
        assert peer(daemon).estimate(batches=total)["chi"]


def test_a_replay_that_runs_ahead_of_the_clock_says_so(serve, tmp_path):
    path = write_lines(tmp_path / "run.jsonl", [batch(seq, t=100.0 * seq) for seq in range(10)])
    assert "count as late" in qptd("replay", path, "--send", serve().ingest, "--pace", 0, "--now").stderr


@pytest.mark.parametrize("zipped", [False, True])
def test_a_torn_end_is_reported_and_the_rest_used(tmp_path, config, zipped):
    link = SimulatedLink(SCENARIOS["still"], link="a")
    path = write_lines(tmp_path / "run", [link.step() for _ in range(300)])
    path.write_bytes((gzip.compress(path.read_bytes()) if zipped else path.read_bytes())[:-40])
    result = qptd("replay", path, "--config", config(), "--json")
    assert 250 < len(result.stdout.splitlines()) < 300
    assert ("cut short" if zipped else "line 300: the last line is torn") in result.stderr


@pytest.mark.parametrize(
    ("line", "text"),
    [
        ('{"v": 1, "li', "line 2: not JSON"),
        (json.dumps(batch(1, t=float("nan"))), "line 2: t must be a finite number"),
        (json.dumps(batch(1, link="b")), "line 2: unknown link 'b'"),
        ("[" * 100_000, "line 2"),
        ('{"qptd_recording": 2}', "line 2: format version 2"),
    ],
    ids=range(5),
)
def test_a_bad_line_in_the_middle_is_an_error(tmp_path, config, line, text):
    (path := tmp_path / "run.jsonl").write_text("\n".join([json.dumps(batch(0)), line, json.dumps(batch(2))]))
    with pytest.raises(InputError, match=text):
        list(replay(path, config()))


def test_files_of_format_1_still_open(serve, peer, tmp_path):
    """The fixtures were written by the first release. They are never to be made again."""
    expected = json.loads((FIXTURES / "expected.json").read_text())
    shutil.copytree(FIXTURES / "state", tmp_path / "state")
    daemon = serve((FIXTURES / "links.toml").read_text())
    for name, known in expected.items():
        replays = [
            list(replay(source, link=name))[-1] for source in (FIXTURES / "recording.jsonl.gz", tmp_path / "state")
        ]
        for estimate in (peer(daemon, f"chi/{name}/".encode()).estimate(), *replays):
            assert (estimate["batches"], estimate["t"]) == (known["batches"], known["t"])
            assert np.linalg.norm(chi_of(estimate) - chi_of(known)) < 0.3 * known["error_95"]


@pytest.mark.parametrize("indent", [None, 2])
def test_an_array_of_batches_is_not_mistaken_for_a_log(tmp_path, config, indent):
    (path := tmp_path / "run.json").write_text(json.dumps([batch(0), batch(1)], indent=indent))
    with pytest.raises(InputError, match=r"line 1: (a recording has one batch on each line|a batch must be a map)"):
        list(replay(path, config()))


def test_sending_a_recording_needs_only_the_endpoints_of_a_configuration(serve, peer, tmp_path):
    daemon, path = serve(), write_lines(tmp_path / "run.jsonl", map(batch, range(3)))
    (config := tmp_path / "client.toml").write_text(same_ports(daemon) + '[security]\nserver_key = "not/here"\n')
    qptd("replay", path, "--config", config, "--pace", 0, "--send")
    assert peer(daemon).estimate(batches=3)["chi"]
