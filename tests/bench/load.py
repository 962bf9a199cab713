"""Daemons on loopback, and bounded load for them."""

import os
import subprocess
import sys
import tempfile
import time
from contextlib import closing, contextmanager
from pathlib import Path
from types import SimpleNamespace

import msgpack

from qptd.service.child import FREE_PORTS, ChildDaemon
from qptd.simulation import SCENARIOS, SimulatedLink
from tests.actuators.rig import Rig
from tests.support import Peer

CALIBRATION = 400  # batches, by which an actuator has been learnt


@contextmanager
def running(links):
    with tempfile.TemporaryDirectory() as directory:
        Path(directory, "qptd.toml").write_text(FREE_PORTS + links)
        with ChildDaemon(Path(directory, "qptd.toml")) as daemon:
            daemon.directory = Path(directory, "state")
            yield daemon


@contextmanager
def bare():
    with subprocess.Popen([sys.executable, "-m", "tests.bench.bare"], stdout=subprocess.PIPE, text=True) as process:
        try:
            ingest, publish = (process.stdout.readline().strip() for _ in range(2))
            yield SimpleNamespace(ingest=ingest, publish=publish, process=process)
        finally:
            process.kill()


@contextmanager
def connected(daemon, topic=b"chi/a/"):
    with closing(Peer(daemon, topic)) as peer:
        time.sleep(0.3)  # for the subscription to arrive
        yield peer


class Source:
    """Packed batches without end: a stretch of them, played forwards and backwards."""

    def __init__(self, batches=None, link="a"):
        batches = batches or fibre(1000)
        self.batches, self.link, self.seq = batches + batches[::-1], link, 0

    def __next__(self):
        batch = self.batches[self.seq % len(self.batches)]
        self.seq += 1
        return msgpack.packb(batch | {"link": self.link, "seq": self.seq - 1, "t": 1.8e9 + batch["dt"] * self.seq})


def fibre(length, setting=None, **options):
    """The batches of a simulated fibre, with six states by default."""
    simulated = SimulatedLink(SCENARIOS["fibre"], setting, **options)
    return [simulated.step() for _ in range(length)]


def closed_loop(length, **options):
    """The batches of a BB84 link that locks through fibre squeezers, and stays locked for so many more.

    The drives depend on the batches alone, so a daemon that is sent these closes the same loop.
    """
    rig, batches = Rig(after="squeezers", **options), []
    rig.run(CALIBRATION + length, reshape=lambda batch: batches.append(batch) or batch)
    assert rig.estimates[CALIBRATION]["status"] == "ok"
    return batches


def processor_seconds(server):
    """That all its threads have used, in user space and in the kernel."""
    user, system = Path(f"/proc/{server.process.pid}/stat").read_text().rpartition(")")[2].split()[11:13]
    return (int(user) + int(system)) / os.sysconf("SC_CLK_TCK")


def round_trips(peer, source, count, pause=0.0):
    """Seconds from each batch sent to its estimate received."""
    times = []
    for _ in range(count):
        frame, started = next(source), time.perf_counter()
        peer.sender.send(frame)
        while msgpack.unpackb(peer.feed.recv_multipart()[1])["batches"] < source.seq:
            pass
        times.append(time.perf_counter() - started)
        peer.sender.recv()
        if pause:
            time.sleep(pause)
    return times


def flood(peer, source, count, window=1000):
    """Batches a second, with every one acknowledged."""
    frames, started = [next(source) for _ in range(count)], time.perf_counter()
    for i in range(count + window):
        if i < count:
            peer.sender.send(frames[i])
        if i >= window:
            assert peer.reply()["ok"]
    return count / (time.perf_counter() - started)
