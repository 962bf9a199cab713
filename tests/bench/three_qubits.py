"""d = 8: qptd alone, for its memory, and then beside SCS."""

import resource
import time

import qptd
from tests.bench.peers import scs_fitter
from tests.bench.solver import qptd_fitter, race, row, setting_for, tables


def main():
    setting = setting_for(8)
    counts, started = next(tables(setting, "near-unitary")), time.perf_counter()
    steps = qptd.fit(setting, counts).steps
    seconds, peak = time.perf_counter() - started, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    print(f"cold: {seconds:.1f} s, {steps} steps, {peak:.2f} GB at the peak")
    for kind in ("noisy", "near-unitary"):
        ours, theirs = race(setting, tables(setting, kind), [qptd_fitter(setting), scs_fitter(setting)])
        row(8, kind, "qptd", ours, ours[0])
        row(8, kind, "SCS", theirs, ours[0])
