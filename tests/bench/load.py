"""Daemons on loopback, and bounded load for them."""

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
from tests.support import Peer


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
            yield SimpleNamespace(ingest=process.stdout.readline().strip(), publish=process.stdout.readline().strip())
        finally:
            process.kill()


@contextmanager
def connected(daemon, topic=b"chi/a/"):
    with closing(Peer(daemon, topic)) as peer:
        time.sleep(0.3)  # for the subscription to arrive
        yield peer


class Source:
    """Packed batches without end: a stretch of a simulated fibre, played forwards and backwards."""

    def __init__(self, link="a", setting=None, length=1000, **options):
        simulated = SimulatedLink(SCENARIOS["fibre"], setting, link=link, **options)
        batches = [simulated.step() for _ in range(length)]
        self.batches, self.seq = batches + batches[::-1], 0

    def __next__(self):
        batch = self.batches[self.seq % len(self.batches)]
        self.seq += 1
        return msgpack.packb(batch | {"seq": self.seq - 1, "t": 1.8e9 + batch["dt"] * self.seq})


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
