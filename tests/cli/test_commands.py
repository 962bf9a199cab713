import json
import re
import subprocess
import sys
import time

import numpy as np

from tests.support import chi_of, link_table, qptd


def test_help_imports_nothing_heavy():
    result = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "qptd", "--help"], capture_output=True, text=True
    )
    assert "simulate" in result.stdout
    assert "numpy" not in result.stderr


def test_a_missing_file_is_one_line():
    assert qptd("fit", "absent.csv", status=1).stderr == "qptd: cannot read absent.csv: No such file or directory\n"


def test_commands_that_need_a_configuration_find_the_one_that_init_wrote(tmp_path):
    for command in ("check", "serve", "export"):
        assert "required" in qptd(command, status=2, cwd=tmp_path).stderr
    assert qptd("init", cwd=tmp_path).stderr.endswith("Next: qptd serve\n")
    checked = qptd("check", "--restart", cwd=tmp_path)
    assert checked.stdout.startswith("qptd.toml is valid") and checked.stderr == f"Using {tmp_path / 'qptd.toml'}\n"
    (tmp_path / "qptd.toml").write_text("mistyped = 1\n")
    for command in ("serve", "export"):
        assert "mistyped" in qptd(command, status=1, cwd=tmp_path).stderr


def test_simulate_then_replay(config, tmp_path):
    recording, truth, path = tmp_path / "run.jsonl", tmp_path / "truth.jsonl", config(link_table("sim"))
    qptd("simulate", "--scenario", "still", "--duration", 2, "--output", recording, "--truth", truth)
    lines = qptd("replay", recording, "--config", path, "--json").stdout.splitlines()
    assert lines == qptd("replay", recording, "--config", path, "--json").stdout.splitlines()
    assert len(lines) == 100
    assert np.linalg.norm(chi_of(json.loads(lines[-1])) - chi_of(json.loads(truth.read_text().splitlines()[-1]))) < 0.06


def test_simulate_into_a_daemon(serve, peer):
    daemon = serve()
    qptd("simulate", "--link", "a", "--duration", 0.4, "--send", daemon.ingest)
    assert peer(daemon).estimate()["batches"] == 20


def test_a_simulator_that_falls_behind_the_clock_says_so_once():
    command = [sys.executable, "-m", "qptd", "simulate", "--tags", "--duration", "1"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as simulator:
        simulator.stdout.readline()
        time.sleep(2)  # its tags fill the pipe, and it waits
        assert simulator.communicate()[1].count("behind the clock") == 1


def test_demo_prints_plain_lines():
    lines = qptd("demo", "--duration", 5.5).stdout.splitlines()
    assert [line.split()[2] for line in (lines[2], lines[-1])] == ["calibrating", "ok"]
    uncorrected, corrected = map(float, re.findall(r"([\d.]+)%", lines[-1]))
    assert corrected < 5 < uncorrected
    assert "\x1b" not in "".join(lines)
