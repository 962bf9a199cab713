"""Reading long tables."""

import tempfile
import time
from pathlib import Path

import numpy as np

from qptd import read_table
from tests.support import QUBIT, SIX, channel

REPEATS = 10_000  # of 36 cells


def main():
    rng = np.random.default_rng(0)
    counts = rng.poisson(3000 * QUBIT.probabilities(channel(rng, 2, 0.1)), (REPEATS, 6, 6))
    cells = [(k, SIX[s], SIX[m], n) for (k, s, m), n in np.ndenumerate(counts)]
    forms = {
        "three columns": ["prepare,measure,counts", *(f"{s},{m},{n}" for _, s, m, n in cells)],
        "with runs, dates and times": [
            "run,when,input,output,counts,duration",
            *(f"{k},{np.datetime64(1_800_000_000 + i, 's')},{s},{m},{n},1.0" for i, (k, s, m, n) in enumerate(cells)),
        ],
        "quoted readings, decimal commas": [
            "input;output;power",
            *(f'"{s}";"{m}";{n + rng.random():.4f}'.replace(".", ",") for _, s, m, n in cells),
        ],
    }
    with tempfile.TemporaryDirectory() as folder:
        for name, lines in forms.items():
            (path := Path(folder, "table.csv")).write_text("\n".join(lines))
            started = time.perf_counter()
            read_table(path)
            print(f"{len(cells):,} rows, {name}: {time.perf_counter() - started:.1f} s")
