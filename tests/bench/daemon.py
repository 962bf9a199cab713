"""The daemon with default settings, beside the bare process."""

import multiprocessing
import subprocess
import sys
import time
from collections import deque
from contextlib import ExitStack, contextmanager
from types import SimpleNamespace

import msgpack
import numpy as np

from tests.bench.load import (
    CALIBRATION,
    Source,
    bare,
    closed_loop,
    connected,
    fibre,
    flood,
    processor_seconds,
    round_trips,
    running,
)
from tests.bench.solver import setting_for
from tests.support import LINK, driven_link, link_table, metric

RATE = 20  # batches a second, of each of many links
TURNS = 10  # that the daemon and the bare process take, so that both meet the same load on the machine


def summary(times):
    return 1e6 * np.percentile(times, [50, 99])


@contextmanager
def side_by_side(table, batches, names=("a",), topic=b"chi/"):
    """The daemon and the bare process, each with a peer and a source for every link. The links have settled."""
    with running("".join(map(table, names))) as daemon, bare() as floor, ExitStack() as stack:
        sides = []
        for server in (daemon, floor):
            sources = [Source(batches, name) for name in names]
            with connected(server, b"-") as peer:
                for source in sources:
                    flood(peer, source, CALIBRATION, window=CALIBRATION)
            sides.append((server, stack.enter_context(connected(server, topic)), sources))
        yield sides


def latency(table, batches):
    for pause in (0, 0.002):
        times = [], []
        with side_by_side(table, batches) as sides:
            for _ in range(TURNS):
                for (_, peer, [source]), found in zip(sides, times, strict=True):
                    found += round_trips(peer, source, 300, pause)
        (median, tail), (bare_median, bare_tail) = map(summary, times)
        print(
            f"latency, {1e3 * pause:.0f} ms pauses: median {median:.0f} µs, {median / bare_median:.1f}x bare "
            f"({bare_median:.0f}); 99th percentile {tail:.0f} µs, {tail / bare_tail:.1f}x bare ({bare_tail:.0f})"
        )


def throughput(table, batches):
    count = (len(batches) - CALIBRATION) // 3
    with side_by_side(table, batches, topic=b"-") as sides:
        rate, limit = np.median([[flood(peer, source, count) for _, peer, [source] in sides] for _ in range(3)], 0)
        daemon, _, [source] = sides[0]
        lost = source.seq - metric(daemon, "qptd_batches_accepted_total")
    print(f"flat out: {rate:,.0f} batches/s, {rate / limit:.2f} of bare ({limit:,.0f}); {lost:.0f} lost")


def paced(peer, sources, rate):
    """For one second, send each source's batches at this rate. Returns the seconds from each to its estimate."""
    frames = [(source.link, source.seq, next(source)) for _ in range(rate) for source in sources]
    waiting = {source.link: deque() for source in sources}
    ages, estimates, sent, started = [], 0, 0, time.perf_counter()
    while len(ages) < len(frames):
        while sent < min(len(frames), (time.perf_counter() - started) * len(frames)):
            link, seq, frame = frames[sent]
            waiting[link].append((seq, time.perf_counter()))
            peer.sender.send(frame)
            sent += 1
        if peer.feed.poll(1):
            estimate = msgpack.unpackb(peer.feed.recv_multipart()[1])
            queue, now = waiting[estimate["link"]], time.perf_counter()
            estimates += bool(queue and queue[0][0] < estimate["batches"])
            while queue and queue[0][0] < estimate["batches"]:
                ages.append(now - queue.popleft()[1])
        assert time.perf_counter() - started < 60, "the estimates have stopped"
    for _ in frames:
        assert peer.reply()["ok"]
    return ages, estimates


def steady_load(table, batches, links, rate=RATE):
    ages, estimates, busy = ([], []), [0, 0], [0.0, 0.0]
    with side_by_side(table, batches, [f"n{i}" for i in range(links)]) as sides:
        for _ in range(TURNS):
            for i, (server, peer, sources) in enumerate(sides):
                before, (more, count) = processor_seconds(server), paced(peer, sources, rate)
                busy[i] += (processor_seconds(server) - before) / TURNS
                ages[i].extend(more)
                estimates[i] += count
    median, tail = summary(ages[0]) / 1e3
    print(
        f"{links} × {rate} batches/s: {busy[0]:.2f} cores, {busy[0] / busy[1]:.1f}x bare ({busy[1]:.2f}); "
        f"{estimates[0] / len(ages[0]):.2f} estimates a batch, after {median:.1f} ms (99th percentile {tail:.1f} ms)"
    )


def feed_two_qubits(endpoints, go):
    source = Source(fibre(100, setting_for(4), detections=20_000), "big")
    with connected(endpoints, b"-") as peer:
        for _ in range(5000):
            go.wait()
            peer.ask(next(source))
            time.sleep(0.02)


def neighbour():
    setting, context = setting_for(4), multiprocessing.get_context("spawn")
    with running(LINK + link_table("big", setting.prepare, setting.measure)) as daemon, connected(daemon) as peer:
        go, source, times = context.Event(), Source(), ([], [])
        endpoints = SimpleNamespace(ingest=daemon.ingest, publish=daemon.publish)
        other = context.Process(target=feed_two_qubits, args=(endpoints, go), daemon=True)
        other.start()
        time.sleep(4)
        round_trips(peer, source, 300)
        for turn in range(16):
            (go.set if turn % 2 else go.clear)()
            time.sleep(0.1)
            times[turn % 2].extend(round_trips(peer, source, 500, 0.001))
        other.kill()
        fed = metric(daemon, "qptd_batches_accepted_total", link="big")
    alone, beside = (summary(found)[1] for found in times)
    print(
        f"beside a d = 4 link ({fed:.0f} batches): "
        f"99th percentile {beside:.0f} µs, {beside / alone:.2f}x alone ({alone:.0f})"
    )


def start_up():
    started = time.perf_counter()
    subprocess.run([sys.executable, "-m", "qptd", "--help"], stdout=subprocess.DEVNULL, check=True)
    helped = time.perf_counter()
    with running(LINK):
        print(f"--help {helped - started:.2f} s; ready {time.perf_counter() - helped:.2f} s")


def main():
    with running(LINK):  # fills the cache
        pass
    start_up()
    for name, table, batches, crowds in (
        ("six states", link_table, fibre(15_000), (50, 100, 150, 200)),
        ("BB84 with fibre squeezers", driven_link, closed_loop(15_000), (50, 100)),
    ):
        print(f"\n{name}")
        latency(table, batches)
        throughput(table, batches)
        steady_load(table, batches, 1, rate=1000)
        for links in crowds:
            steady_load(table, batches, links)
    print()
    neighbour()
