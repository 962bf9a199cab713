"""The tutorial's own commands, run as it says: in real processes, with a terminal for each program that stays."""

import json
import os
import re
import secrets
import shutil
import signal
import subprocess
import sys
import time
from contextlib import suppress

import pytest

from tests.support import ROOT, get, need

LIMIT = 120  # seconds; only a failing step waits this long


def steps():
    """The shell blocks of each numbered section, without those that the page marks as not run."""
    parts = re.split(r"(?m)^## (\d)\. ", (ROOT / "docs" / "tutorial.md").read_text())
    blocks = r"(?ms)^(<!-- not run:[^\n]*\n)?```sh\n(.*?)^```"
    return {
        int(number): [block for skipped, block in re.findall(blocks, text) if not skipped]
        for number, text in zip(parts[1::2], parts[2::2], strict=True)
    }


def hear_ctrl_c():
    """It is ignored in the children of a test run that was started in the background."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)


class Reader:
    """It keeps the tutorial's ports, but on a loopback address of its own, so that it meets no other daemon."""

    def __init__(self, directory):
        self.directory, self.terminals = directory, {}
        self.host = f"127.{1 + secrets.randbelow(250)}.{secrets.randbelow(250)}.{1 + secrets.randbelow(250)}"
        (program := directory / "qptd").write_text(f'#!/bin/sh\nexec "{sys.executable}" -m qptd "$@"\n')
        program.chmod(0o755)
        self.environment = os.environ | {"PATH": f"{directory}:{os.environ['PATH']}", "no_proxy": self.host}
        shutil.copytree(ROOT / "deploy" / "prometheus", directory / "deploy" / "prometheus")
        scrapes = directory / "deploy" / "prometheus" / "prometheus.yml"
        scrapes.write_text(self.moved(scrapes.read_text()).replace("scrape_interval: 5s", "scrape_interval: 1s"))

    def moved(self, text):
        return text.replace("127.0.0.1", self.host)

    def follow(self, blocks):
        """What the last block that finishes by itself has printed."""
        said = ""
        for block in blocks:
            terminal = match[1] if (match := re.match(r"# (terminal \d)", block)) else "spare"
            self.interrupt(terminal)
            with (log := self.directory / f"{terminal}.log").open("w") as file:
                self.terminals[terminal] = process = subprocess.Popen(
                    ["bash", "-e", "-o", "pipefail", "-c", self.moved(block)],
                    cwd=self.directory, env=self.environment, stdin=subprocess.DEVNULL, stdout=file, stderr=file,
                    start_new_session=True, preexec_fn=hear_ctrl_c,
                )  # fmt: skip
            if not match:
                assert process.wait(LIMIT) == 0, block
                said = log.read_text()
            if "qptd init" in block:
                config = self.directory / "qptd.toml"
                config.write_text(self.moved(re.sub(r"(?m)^# (?=.*127\.0\.0\.1)", "", config.read_text())))
        return said

    def interrupt(self, terminal):
        if (process := self.terminals.get(terminal)) and process.poll() is None:
            os.killpg(process.pid, signal.SIGINT)
            process.wait(LIMIT)

    def link(self):
        return json.loads(get(f"{self.host}:9555", "/status")[1])["links"][0]

    def await_lock(self):
        """A QBER near the link's floor of 1.2%, for at least 25 batches and one move of the drives."""
        end, since = time.monotonic() + LIMIT, None
        while time.monotonic() < end:
            link = self.link()
            rates = link["qber_applied"] or {}
            if link["status"] != "ok" or link["reason"] or not rates or max(rates["Z"], rates["X"]) > 0.04:
                since = None
            else:
                since = since or link
                has_moved = link["actuator"]["after"]["drive"] != since["actuator"]["after"]["drive"]
                if has_moved and link["batches"] > since["batches"] + 25:
                    assert link["key"]["made"]
                    return
            time.sleep(0.1)
        raise AssertionError(f"no lock: {link}")

    def leave(self):
        for terminal, process in self.terminals.items():
            if process.poll() is None:
                with suppress(ProcessLookupError):
                    os.killpg(process.pid, signal.SIGKILL)
            process.wait()
            print(f"--- {terminal}\n{(self.directory / f'{terminal}.log').read_text()[-3000:]}")  # shown on failure


@pytest.fixture
def reader(tmp_path):
    made = Reader(tmp_path)
    yield made
    made.leave()


def test_the_tutorial_locks_a_link_and_puts_it_on_a_dashboard(reader):
    blocks = steps()
    reader.follow(blocks.pop(1))
    assert "NO KEY" in reader.follow(blocks.pop(2))

    assert len(re.findall(r"after\[\d\].* gain \d", reader.follow(blocks.pop(3)))) == 4
    reader.await_lock()

    dashboard = blocks.pop(4)
    if has_prometheus := shutil.which("prometheus") and shutil.which("promtool"):
        assert sorted(re.findall(r'basis="(.)".* => 0\.\d', reader.follow(dashboard))) == ["X", "Z"]

    reader.follow(blocks.pop(5))
    account = reader.follow(blocks.pop(6))
    assert re.search(r"Counted [23]\d,\d{3} coincidences", account) and "Warning" not in account
    reader.await_lock()
    assert "following: ok" in (reader.directory / "terminal 3.log").read_text()
    assert not blocks
    if not has_prometheus:
        need("prometheus", "promtool")
