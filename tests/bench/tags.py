"""The bridge: tags a second from arrays and from files, and its memory on a long stream."""

import gzip
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from qptd.tags import Binner, CoincidenceCounter
from tests.tags.source import LABELS, MEASURE, PREPARE, simulate

OPTIONS = ["bridge", "a", "--print", *LABELS, "--tick", "1e-12", "--window", "1e-9"]
LAYOUT, RECORD = ["--layout", "time:int64,channel:uint16"], [("time", "<i8"), ("channel", "<u2")]
# A child's ru_maxrss starts from its parent's, which holds all the tags.
WITH_PEAK = (
    "import sys; from qptd.cli import main; main(sys.argv[1:]);"
    " print(*[line for line in open('/proc/self/status') if 'VmHWM' in line], file=sys.stderr)"
)


def report(name, count, work, *arguments):
    started = time.perf_counter()
    remark = work(*arguments) or ""
    print(f"{name}: {count / (time.perf_counter() - started) / 1e6:.1f} million a second{remark}", flush=True)


def in_blocks(counter, *columns):
    for part in range(0, len(columns[0]), 10**5):
        list(counter.add(*(column[part : part + 10**5] for column in columns)))
    list(counter.close())


def command(options, blocks=()):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", WITH_PEAK, *OPTIONS, *options], **pipes) as process:
        process.stdin.writelines(blocks)
        said = process.communicate()[1].decode()
    assert "qptd:" not in said, said
    return f", at most {int(said.split()[-2]) / 1024:.0f} MB"


def repeated(records, times):
    for _ in range(times):
        yield records.tobytes()
        records["time"] += 10**12


def main():
    times, channels = simulate(seconds=1, pairs=1e6, singles=1e6)
    print(f"{len(times):,} tags in one second. Finding the delays is included, and for files so is starting Python.\n")
    counter = CoincidenceCounter(PREPARE, MEASURE, tick=1e-12, window=1e-9, dt=0.02)
    report("arrays", len(times), in_blocks, counter, times, channels)
    report("paired events, as arrays", len(times), in_blocks, Binner(8, 8, 2 * 10**10), times, channels, channels)
    records = np.rec.fromarrays([times, channels], RECORD)
    with tempfile.TemporaryDirectory() as name:
        folder, text = Path(name), "".join(map("{},{}\n".format, channels.tolist(), times.tolist())).encode()
        np.save(folder / "tags.npy", records)
        (folder / "tags.csv").write_bytes(text)
        (folder / "tags.csv.gz").write_bytes(gzip.compress(text, 1))
        for path in sorted(folder.iterdir()):
            report(path.name, len(times), command, [path])
    for seconds in (1, 30):
        report(f"{seconds} s of records, piped", seconds * len(times), command, LAYOUT, repeated(records, seconds))
