"""Every kernel compiled plainly, as with a Numba that has changed inside, beside the usual compilation."""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from qptd.stream.rehearsal import rehearse
from tests.actuators.rig import Rig
from tests.bench.load import closed_loop, fibre
from tests.bench.solver import setting_for
from tests.support import NUMBA_CHANGED, Stream, chi_of, starting_with


def measure():
    """Print the seconds of the start, and for each link the median of a batch and its estimate, and the last chi."""
    started = time.perf_counter()
    rehearse()
    results = {"start": time.perf_counter() - started}
    links = {f"d = {d}": (Stream(setting_for(d)), fibre(100, setting_for(d), detections=20_000)) for d in (2, 3, 4)}
    for name, (stream, batches) in (links | {"actuator": (Rig(after="squeezers").stream, closed_loop(100))}).items():
        times = []
        for batch in batches:
            started, estimate = time.perf_counter(), stream.add(batch)
            times.append(time.perf_counter() - started)
        results[name] = np.median(times[-100:]), estimate
    print(json.dumps(results))


def main():
    runs = {}
    for name, change in (("usual", ""), ("plain", NUMBA_CHANGED)):
        with tempfile.TemporaryDirectory() as directory:
            environment = starting_with(change, Path(directory)) | {"NUMBA_CACHE_DIR": directory}
            command = [sys.executable, "-c", f"from {__name__} import measure; measure()"]
            runs[name] = json.loads(subprocess.run(command, env=environment, stdout=subprocess.PIPE, check=True).stdout)
        start = runs[name].pop("start")
        updates = ", ".join(f"{link} {1e3 * seconds:.2f} ms" for link, (seconds, _) in runs[name].items())
        print(f"{name}: first start {start:.0f} s; {updates}", flush=True)
    for link, (_, usual) in runs["usual"].items():
        distance = np.linalg.norm(chi_of(usual) - chi_of(runs["plain"][link][1])) / usual["error_95"]
        print(f"{link}: the two estimates are {distance:.1g} error bars apart")
