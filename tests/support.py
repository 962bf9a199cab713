"""What several test files share."""

import importlib
import json
import os
import shutil
import signal
import sqlite3
import subprocess
import sys
import time
import urllib.error
import urllib.request
from contextlib import closing
from pathlib import Path

import msgpack
import numpy as np
import pytest
import zmq
from prometheus_client.parser import text_string_to_metric_families

from qptd import Setting
from qptd.channel.random import random_channel
from qptd.client.connection import connect
from qptd.config.examples import ACTUATORS
from qptd.protocol.batch import read_batch
from qptd.protocol.wire import decode_matrix
from qptd.stream.estimator import Estimator
from qptd.stream.link import Link
from qptd.stream.options import LinkOptions
from tests.forking import run_forked

ROOT = Path(__file__).parent.parent
RELEASES = sorted((ROOT / "tests" / "fixtures" / "releases").glob("*"))
TABLES = ROOT / "tests" / "fixtures" / "tables"
SIX = list("HVDARL")
QUBIT = Setting(SIX, SIX)
BB84 = Setting(list("HVDA"), list("HVDA"), partial=True)
NUMBA_CHANGED = "import numba.core.codegen as codegen; del codegen.JITCodeLibrary"  # for `starting_with`
PATIENCE = 30  # seconds; only a failing test waits this long


def link_table(name="a", prepare=SIX, measure=SIX, **more):
    keys = {"prepare": list(prepare), "measure": list(measure), **more}
    return f"[links.{json.dumps(name)}]\n" + "".join(f"{key} = {json.dumps(value)}\n" for key, value in keys.items())


def actuator_table(name, side, kind):
    return f"[links.{json.dumps(name)}.actuator.{side}]\n{ACTUATORS[kind]}"


def driven_link(name="a", kind="squeezers", sides=("after",), **more):
    """The tables of a BB84 link with an actuator."""
    tables = "".join(actuator_table(name, side, kind) for side in sides)
    return link_table(name, "HVDA", "HVDA", partial=True, **more) + tables


def setting_table(name, setting, **more):
    """The table of a link whose states and effects have no labels."""
    text = f"[links.{json.dumps(name)}]\n" + "".join(f"{key} = {json.dumps(value)}\n" for key, value in more.items())
    for side, matrices in (("prepare", setting.states), ("measure", setting.effects)):
        text += f"{side} = [{', '.join(f'{{re = {m.real.tolist()}, im = {m.imag.tolist()}}}' for m in matrices)}]\n"
    return text


LINK = link_table()


def measured_data(name):
    """Other people's measurements are not part of the project. QPTD_DATA names the directory that holds them.

    A test skips without its file. In CI, once that directory is named, that is a failure.
    """
    if not (directory := os.environ.get("QPTD_DATA")):
        pytest.skip(f"needs the measured data {name}; set QPTD_DATA")
    if not (path := Path(directory, name)).exists():
        (pytest.fail if os.environ.get("QPTD_REQUIRE_TOOLS") else pytest.skip)(f"needs the measured data {path}")
    return path


def channel(rng, d, noise):
    return (1 - noise) * random_channel(rng, d, rank=1) + noise * random_channel(rng, d)


def unphysicality(chi):
    d = round(len(chi) ** 0.5)
    marginal = np.trace(chi.reshape(d, d, d, d), axis1=0, axis2=2)
    return max(-np.linalg.eigvalsh(chi)[0], abs(marginal - np.eye(d)).max(), abs(chi - chi.conj().T).max())


def chi_of(message):
    return decode_matrix(message["chi"])


def batch(seq=0, **keys):
    counts = (100 * QUBIT.probabilities(0.9 * np.outer([1, 0, 0, 1], [1, 0, 0, 1]) + 0.05 * np.eye(4))).round()
    message = {"v": 1, "link": "a", "source": "s", "seq": seq, "t": 1000 + 0.1 * seq, "dt": 0.1}
    return message | ({} if "cells" in keys else {"counts": counts.tolist()}) | keys


class Feed:
    """An estimator that takes messages."""

    def __init__(self, setting=QUBIT, **options):
        self.options = LinkOptions(setting, **options)
        self.estimator = Estimator("a", self.options)

    def add(self, *messages):
        for message in messages:
            self.estimator.add(read_batch(message, {message["link"]: self.options.layout}))
        return self.estimator.estimate().message()


class Stream:
    """A whole link that takes messages: with its ledger and its clocks, as in a daemon."""

    def __init__(self, setting=QUBIT, **options):
        self.link = Link("a", LinkOptions(setting, **options))

    def take(self, *messages):
        for message in messages:
            self.link.take(read_batch(message, {message["link"]: self.link.options.layout}))

    def add(self, *messages):
        self.take(*messages)
        return self.link.estimate().message()

    def restart(self):
        stored = msgpack.packb(self.link.checkpoint(self.link.admissions(), forced=True))
        self.link = Link("a", self.link.options)
        self.link.resume(msgpack.unpackb(stored))


class Peer:
    def __init__(self, daemon, topic=b"chi/", kind=zmq.DEALER, keys=None):
        context = zmq.Context.instance()
        self.sender, self.feed = context.socket(kind), context.socket(zmq.SUB)
        for socket, endpoint in ((self.sender, daemon.ingest), (self.feed, daemon.publish)):
            socket.linger, socket.rcvtimeo, socket.sndtimeo = 0, 1000 * PATIENCE, 1000 * PATIENCE
            connect(socket, endpoint, keys)
        self.feed.subscribe(topic)

    def send(self, message):
        self.sender.send(message if isinstance(message, bytes) else msgpack.packb(message))

    def reply(self):
        return msgpack.unpackb(self.sender.recv())

    def ask(self, message):
        self.send(message)
        return self.reply()

    def estimate(self, **wanted):
        end = time.monotonic() + PATIENCE
        while time.monotonic() < end:
            topic, frame = self.feed.recv_multipart()
            message = msgpack.unpackb(frame)
            assert topic == f"chi/{message['link']}/".encode()
            if all(message[key] == value for key, value in wanted.items()):
                return message
        raise AssertionError(f"no estimate with {wanted}; the last was {message}")

    def close(self):
        self.sender.close()
        self.feed.close()


def same_ports(daemon):
    return f'[endpoints]\ningest = "{daemon.ingest}"\npublish = "{daemon.publish}"\nhttp = "{daemon.http}"\n'


def get(address, path):
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    try:
        with opener.open(f"http://{address}{path}", timeout=PATIENCE) as response:
            return response.status, response.read().decode()
    except urllib.error.HTTPError as error:
        return error.code, error.read().decode()


def metric(daemon, name, **labels):
    """The sum of the matching samples, or None if there are none."""
    families = text_string_to_metric_families(get(daemon.http, "/metrics")[1])
    values = [s.value for f in families for s in f.samples if s.name == name and labels.items() <= s.labels.items()]
    return sum(values) if values else None


def eventually(condition):
    end = time.monotonic() + PATIENCE
    while not (value := condition()):
        assert time.monotonic() < end, "the condition never came true"
        time.sleep(0.05)
    return value


def qptd(*arguments, status=0, **keywords):
    """Run a command. With any of the keywords of `subprocess.run`, Python itself is started afresh."""
    if keywords:
        command = [sys.executable, "-m", "qptd", *map(str, arguments)]
        result = subprocess.run(command, capture_output=True, text=True, timeout=200, **keywords)
    else:
        result = run_forked(arguments, timeout=200)
    assert result.returncode == status, result.stderr
    assert "Traceback" not in result.stderr
    return result


def logged(daemon, event):
    """The daemon's log entries of this kind, so far."""
    entries = (json.loads(line) for line in list(daemon.log) if line.startswith("{"))
    return [entry for entry in entries if entry["event"] == event]


def reload(daemon):
    """Whether it was accepted."""
    before = [len(logged(daemon, event)) for event in ("reloaded", "reload_failed")]
    daemon.process.send_signal(signal.SIGHUP)
    eventually(lambda: len(logged(daemon, "reloaded") + logged(daemon, "reload_failed")) > sum(before))
    return len(logged(daemon, "reloaded")) > before[0]


def kill(daemon):
    daemon.process.kill()
    daemon.process.wait()


def execute(path, statement):
    with closing(sqlite3.connect(path, isolation_level=None)) as database:
        return database.execute(statement).fetchall()


def starting_with(code, directory):
    """An environment in which Python runs this code first."""
    (directory / "sitecustomize.py").write_text(code)
    return os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, [str(directory), os.environ.get("PYTHONPATH")]))}


def write_lines(path, messages):
    path.write_text("".join(json.dumps(message) + "\n" for message in messages))
    return path


def need(*tools):
    """Skip without these programs or files. In CI, which installs them, that is a failure."""
    if missing := [tool for tool in tools if not (shutil.which(tool) or os.path.isfile(tool))]:
        (pytest.fail if os.environ.get("QPTD_REQUIRE_TOOLS") else pytest.skip)(f"needs {', '.join(missing)}")


def library(name):
    """Import an optional library, or skip as `need` does."""
    return importlib.import_module(name) if os.environ.get("QPTD_REQUIRE_TOOLS") else pytest.importorskip(name)


def bridging(directory):
    """The arguments of a bridge that prints the batches of a small file of tags."""
    times = np.random.default_rng(0).integers(100, 10_000, 3000).cumsum()
    (path := directory / "tags").write_text("time,channel\n" + "".join(f"{t},0\n{t},2\n" for t in times))
    channels = "--prepare", "H=0,V=1", "--measure", "H=2,V=3"
    return ["bridge", "a", path, *channels, "--tick", 1e-9, "--window", 2e-9, "--dt", 1e-3, "--print"]


SECURED = f"""{LINK}{link_table("b", stale_after=0.2)}
[security]
server_key = "keys/server.key_secret"
clients.alice = {{ key = "keys/alice.key", links = ["a"] }}
clients.wall = {{ key = "keys/wall.key", send = false }}
"""
