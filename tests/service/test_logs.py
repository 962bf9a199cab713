"""A log that cannot be written costs its lines, and nothing else."""

import itertools
import json
import os
import pty
import signal
import subprocess
import sys
from contextlib import contextmanager, suppress
from types import SimpleNamespace

import pytest

from tests.support import PATIENCE, batch, driven_link, eventually, metric, starting_with, write_lines


@pytest.fixture
def start(config, tmp_path):
    """A daemon whose log goes to this descriptor. Its sockets are files, since it cannot say which ports it took."""

    @contextmanager
    def running(log, **keywords):
        daemon = SimpleNamespace(ingest=f"ipc://{tmp_path}/in", publish=f"ipc://{tmp_path}/out")
        endpoints = f'[endpoints]\ningest = "{daemon.ingest}"\npublish = "{daemon.publish}"\nhttp = "127.0.0.1:0"\n'
        command = [sys.executable, "-m", "qptd", "serve", "--config", config(endpoints=endpoints)]
        closed = ["sh", "-c", 'exec "$@" >&- 2>&-', "sh"] * (log is None)
        with subprocess.Popen([*closed, *command], stderr=log, **keywords) as daemon.process:
            try:
                yield daemon
                daemon.process.terminate()
                assert daemon.process.wait(PATIENCE) == 0
            finally:
                daemon.process.kill()
                if log is not None:
                    os.close(log)

    return running


def carries_on(daemon, peer):
    one = peer(daemon)
    for seq in range(3):
        assert not one.ask(batch(seq, v=2))["ok"]  # which is logged
        assert one.ask(batch(seq))["ok"] and one.estimate(batches=seq + 1)


def dropped(daemon, tmp_path):
    daemon.http = (tmp_path / "state" / "lock").read_text().strip()
    return metric(daemon, "qptd_log_lines_dropped_total")


def full_pipe():
    reader, writer = os.pipe()
    os.set_blocking(writer, False)
    with suppress(BlockingIOError):
        while True:
            os.write(writer, b"\n")
    os.set_blocking(writer, True)
    return reader, writer


def test_on_a_full_disk(start, peer, tmp_path):
    with start(os.open("/dev/full", os.O_WRONLY)) as daemon:
        carries_on(daemon, peer)
        eventually(lambda: dropped(daemon, tmp_path))


@pytest.mark.parametrize("make", [os.pipe, pty.openpty], ids=["pipe", "terminal"])
def test_when_the_reader_has_gone(start, peer, tmp_path, make):
    reader, writer = make()
    with start(writer) as daemon:
        said = b""
        while b"ready" not in said:
            said += os.read(reader, 4096)
        os.close(reader)
        carries_on(daemon, peer)
        eventually(lambda: dropped(daemon, tmp_path))


def test_without_a_log_at_all(start, peer):
    with start(None) as daemon:
        carries_on(daemon, peer)


def test_a_full_pipe_stalls_neither_the_loop_nor_the_stop(start, peer):
    reader, writer = full_pipe()
    with start(writer) as daemon:
        carries_on(daemon, peer)
    os.close(reader)


def test_a_pipe_that_is_read_again_gets_whole_lines_and_the_number_of_those_lost(start, peer, tmp_path):
    reader, writer = full_pipe()
    short_queue = starting_with("import qptd.streams; qptd.streams._MOST_WAITING = 1", tmp_path)
    with start(writer, env=short_queue) as daemon, open(reader, "rb") as lines:
        carries_on(daemon, peer)
        lost = eventually(lambda: dropped(daemon, tmp_path))
        entries = (json.loads(line) for line in lines if line.strip())
        assert next(entry for entry in entries if entry["event"] == "log_lines_dropped")["lines"] >= lost


def test_a_command_whose_remarks_cannot_be_written_still_does_its_work(tmp_path, config):
    recording = write_lines(tmp_path / "run.jsonl", [batch(0), batch(1, v=2), batch(2)])
    reader, writer = os.pipe()
    os.close(reader)
    command = [sys.executable, "-m", "qptd", "replay", recording, "--config", config(), "--skip-bad"]
    assert "batches 2" in subprocess.check_output(command, stderr=writer, text=True)
    os.close(writer)


def test_a_controller_outlives_its_terminal_and_its_drivers_prints(serve, peer, tmp_path):
    (driver := tmp_path / "driver.py").write_text(
        "class Chatty:\n"
        "    def read(self): return [60] * 4\n"
        f"    def set(self, drives): print(drives, flush=True); print(file=open({str(tmp_path / 'moves')!r}, 'a'))\n"
    )
    daemon, (terminal, inside) = serve(driven_link()), pty.openpty()
    command = [sys.executable, "-m", "qptd", "control", "a", "--driver", f"{driver}:Chatty", "--retries", "0"]
    command += ["--publish", daemon.publish, "--listen", "tcp://127.0.0.1:0"]
    with subprocess.Popen(command, stdout=inside, stderr=inside) as controller:
        try:
            said = b""
            while b"driving" not in said:
                said += os.read(terminal, 4096)
            os.close(terminal)
            controller.send_signal(signal.SIGHUP)  # as the shell does to its jobs
            one, numbers, moves = peer(daemon), itertools.count(), tmp_path / "moves"
            before = moves.stat().st_size if moves.exists() else 0

            def has_moved():
                assert one.ask(batch(next(numbers), counts=[[50] * 4] * 4, drive={"after": [60] * 4}))["ok"]
                return moves.exists() and moves.stat().st_size > before

            eventually(has_moved)
        finally:
            controller.terminate()
            os.close(inside)
    assert controller.returncode == 0
