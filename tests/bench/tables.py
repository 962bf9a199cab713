"""Reading tables, logs and recordings: processor time and peak memory at a usual size, and at ten times that."""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from tests.support import QUBIT, SIX, batch, channel
from tests.tables.forms import CELLS, matrix

# Each file is read in a new process, which reports what the reading added to its own peak. Nothing is fitted.
MEASURED = """
import sys, time
from qptd import read_table
from qptd.storage.recordings import Recording

def peak():
    return next(int(line.split()[1]) for line in open("/proc/self/status") if "VmHWM" in line) / 1024

before, started = peak(), time.process_time()
read_table(sys.argv[2]) if sys.argv[1] == "table" else sum(1 for _ in Recording(sys.argv[2]))
print(f"{time.process_time() - started:.1f} s, {peak() - before:.0f} MB beyond the {before:.0f} MB of starting")
"""


def cells(counts):
    return ((k, SIX[s], SIX[m], n) for (k, s, m), n in np.ndenumerate(counts))


def three_columns(counts):
    return ["prepare,measure,counts", *(f"{s},{m},{n}" for _, s, m, n in cells(counts))]


def with_runs_and_dates(counts):
    rows = (
        f"{k},{np.datetime64(1_800_000_000 + i, 's')},{s},{m},{n},1.0" for i, (k, s, m, n) in enumerate(cells(counts))
    )
    return ["run,when,input,output,counts,duration", *rows]


def quoted_with_decimal_commas(counts):
    rows = (f'"{s}";"{m}";{n},{i * 7919 % 10**4:04}' for i, (_, s, m, n) in enumerate(cells(counts)))
    return ["input;output;power", *rows]


def json_records(counts):
    return [json.dumps([{"prepare": s, "measure": m, "counts": int(n)} for _, s, m, n in cells(counts)])]


def captioned_matrices(counts):
    return [matrix(corner=f"run {k}", counts=each) for k, each in enumerate(counts)]


def wide_log(counts):
    rows = (",".join(map(str, [k, *each.ravel().tolist()])) for k, each in enumerate(counts))
    return [",".join(["time (s)", *CELLS]), *rows]


def recording(counts):
    return [json.dumps(batch(k, counts=each.tolist())) for k, each in enumerate(counts)]


# What writes the lines, how they are read, and the usual number of repeats of 36 cells.
FORMS = [
    (three_columns, "table", 1000),
    (with_runs_and_dates, "table", 1000),
    (quoted_with_decimal_commas, "table", 1000),
    (json_records, "table", 1000),
    (captioned_matrices, "table", 1000),
    (wide_log, "series", 10_000),
    (recording, "series", 10_000),
]


def main():
    rng = np.random.default_rng(0)
    means = 3000 * QUBIT.probabilities(channel(rng, 2, 0.1))
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "table")
        for lines, kind, usual in FORMS:
            for repeats in (usual, 10 * usual):
                path.write_text("\n".join(lines(rng.poisson(means, (repeats, 6, 6)))) + "\n")
                command = [sys.executable, "-W", "ignore", "-c", MEASURED, kind, path]
                figures = subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True).stdout
                print(f"{lines.__name__.replace('_', ' ')}, {36 * repeats:,} counts: {figures}", end="", flush=True)
