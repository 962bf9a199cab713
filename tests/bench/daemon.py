"""The daemon with default settings, beside the bare process."""

import multiprocessing
import subprocess
import sys
import time
from types import SimpleNamespace

import msgpack
import numpy as np

from tests.bench.load import Source, bare, connected, flood, round_trips, running
from tests.bench.solver import setting_for
from tests.support import LINK, link_table, metric


def summary(times):
    return 1e6 * np.percentile(times, [50, 99])


def latency():
    for pause in (0, 0.002):
        with running(LINK) as daemon, bare() as floor, connected(daemon) as ours, connected(floor) as theirs:
            sources, times = (Source(), Source()), ([], [])
            for _ in range(11):
                for peer, source, found in zip((ours, theirs), sources, times, strict=True):
                    found += round_trips(peer, source, 300, pause)
        (median, tail), (bare_median, bare_tail) = (summary(found[300:]) for found in times)
        print(
            f"latency, {1e3 * pause:.0f} ms pauses: median {median:.0f} µs, {median / bare_median:.1f}x bare "
            f"({bare_median:.0f}); 99th percentile {tail:.0f} µs, {tail / bare_tail:.1f}x bare ({bare_tail:.0f})"
        )


def throughput():
    with running(LINK) as daemon, bare() as floor, connected(daemon, b"-") as ours, connected(floor, b"-") as theirs:
        sources = Source(), Source()
        rate, limit = np.median(
            [(flood(ours, sources[0], 20_000), flood(theirs, sources[1], 20_000)) for _ in range(3)], 0
        )
        lost = sources[0].seq - metric(daemon, "qptd_batches_accepted_total")
    print(f"throughput: {rate:,.0f} batches/s, {rate / limit:.2f} of bare ({limit:,.0f}); {lost:.0f} lost")


def many_links(count, rate=20, seconds=5):
    names, template = [f"n{i}" for i in range(count)], Source(length=rate * seconds, dt=1 / rate).batches
    with running("".join(map(link_table, names))) as daemon, connected(daemon, b"chi/") as peer:
        sent, newest, ages, total = {}, dict.fromkeys(names, 0), [], count * rate * seconds
        busy, started = metric(daemon, "process_cpu_seconds_total"), time.perf_counter()
        while len(ages) < total and time.perf_counter() - started < 3 * seconds:
            while len(sent) < min(total, (time.perf_counter() - started) * count * rate):
                seq, i = divmod(len(sent), count)
                sent[names[i], seq] = time.perf_counter()
                peer.send(template[seq] | {"link": names[i]})
            if peer.feed.poll(1):
                estimate = msgpack.unpackb(peer.feed.recv_multipart()[1])
                name, now = estimate["link"], time.perf_counter()
                ages += [now - sent[name, seq] for seq in range(newest[name], estimate["batches"])]
                newest[name] = estimate["batches"]
        busy = (metric(daemon, "process_cpu_seconds_total") - busy) / (time.perf_counter() - started)
    median, tail = summary(ages[total // 5 :]) / 1e3
    print(
        f"{count} links at {rate}/s: {len(ages)} of {total} batches published, after {median:.1f} ms "
        f"(99th percentile {tail:.1f} ms), using {busy:.2f} cores"
    )


def feed_two_qubits(endpoints, go):
    source = Source("big", setting_for(4), length=100, detections=20_000)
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
    latency()
    throughput()
    for count in (100, 200):
        many_links(count)
    neighbour()
