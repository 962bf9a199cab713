"""The commands without Unix, and with text that would steer a terminal."""

import json
import os
import pty
import re
import subprocess
import sys
from contextlib import suppress

import pytest

from tests.support import LINK, SIX, TABLES, batch, bridging, driven_link, link_table, qptd, starting_with, write_lines

# What Python lacks on Windows. The standard library, which knows where it is, is imported first.
WINDOWS = """
import asyncio, multiprocessing.util, os, shutil, signal, socket, socketserver, subprocess, sys, tempfile, uuid
for module in ("fcntl", "grp", "pty", "pwd", "resource", "syslog", "termios", "tty"):
    sys.modules[module] = None
for module, names in {
    os: "fork forkpty getuid geteuid getgid killpg mkfifo nice pread setpriority setsid statvfs sysconf O_NONBLOCK",
    signal: "SIGHUP SIGALRM SIGKILL SIGPIPE SIGQUIT SIGTTOU SIGUSR1 SIGCHLD alarm pause pthread_sigmask setitimer",
    socket: "AF_UNIX MSG_DONTWAIT",
}.items():
    for name in names.split():
        delattr(module, name)
"""


@pytest.mark.long
def test_what_runs_beside_a_detector_needs_nothing_of_unix(serve, tmp_path):
    daemon, environment = serve(LINK + driven_link("b")), starting_with(WINDOWS, tmp_path)
    recording, config = write_lines(tmp_path / "run.jsonl", map(batch, range(3))), tmp_path / "qptd.toml"
    control = "control", "b", "--simulated", "--publish", daemon.publish, "--listen", "tcp://127.0.0.1:0"
    for command, text in (
        (["replay", recording, "--config", config], "batches 3"),
        (["replay", recording, "--send", daemon.ingest], "3 batches sent"),
        (["replay", tmp_path / "state"], "batches 3"),
        (["fit", TABLES / "column-names.csv", "--json"], '"chi"'),
        (bridging(tmp_path), '"counts"'),
        ([*control, "--duration", 2], "driving 'b'"),
        (["watch", "a", "--publish", daemon.publish, "--count", 1], "batches 3"),
    ):
        result = qptd(*command, env=environment)
        assert text in result.stdout + result.stderr, command
    assert "needs Linux" in qptd("serve", "--config", config, env=environment, status=1).stderr
    client = f"""
from qptd.client import Detector, Subscriber
with Detector("a", "{daemon.ingest}") as detector, Subscriber("a", "{daemon.publish}") as feed:
    detector.send({batch()["counts"]}, t=1000.3, dt=0.1)
    detector.flush(30)
    print(next(estimate for estimate in feed if estimate.batches == 4).link)
"""
    assert subprocess.check_output([sys.executable, "-c", client], env=environment, text=True, timeout=100) == "a\n"


def on_a_terminal(*arguments):
    terminal, inside = pty.openpty()
    with subprocess.Popen([sys.executable, "-m", "qptd", *map(str, arguments)], stdout=inside, stderr=inside):
        os.close(inside)
        shown = b""
        with suppress(OSError):  # which is how a terminal ends
            while part := os.read(terminal, 65536):
                shown += part
    os.close(terminal)
    return shown.decode()


def test_escape_codes_in_labels_and_names_are_shown_and_not_obeyed(serve, peer, tmp_path):
    label, link = "\x1b]0;owned\x07H", "a\x9b2J"
    named = ", ".join(f'{json.dumps(label if name == "H" else name)} = "{name}"' for name in SIX)
    daemon = serve(link_table(link).replace(f"measure = {json.dumps(SIX)}", f"measure = {{ {named} }}"))
    counts = [[0, *row[1:]] for row in batch()["counts"]]  # a dead detector, which the reason names
    one = peer(daemon)
    assert all(one.ask(batch(seq, link=link, counts=counts))["ok"] for seq in range(60))
    (table := tmp_path / "\x1b[2Jtable.csv").write_text(f"prepare,measure,counts\nH,{label},5\nH,V,x\n")
    (mistyped := tmp_path / "mistyped.toml").write_text(f"{LINK}{json.dumps(label)} = 1\n")
    for command in (
        ["status", "--http", daemon.http],
        ["watch", "--publish", daemon.publish, "--count", 1],
        ["replay", tmp_path / "state"],
        ["check", "--config", tmp_path / "qptd.toml"],
        ["check", "--config", mistyped],
        ["fit", table],
    ):
        shown = on_a_terminal(*command)
        assert re.search(r"\\x(1b|9b)", shown), shown
        assert not re.search("\x1b]|\x1b\\[2J|[\x07\x9b]", shown), shown
