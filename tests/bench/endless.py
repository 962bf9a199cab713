"""An hour of steady rotation, in simulated time, through each kind of actuator."""

from itertools import groupby
from multiprocessing import Pool

import numpy as np

from qptd.simulation import Scenario
from qptd.stream.rehearsal import rehearse
from tests.actuators.rig import FLOOR, Rig
from tests.bench.two_bases import LOCKED

MINUTES, SPIN = 60, 10  # degrees a second: a hundred turns


def hour(kind):
    rig, statuses, low, high = Rig(Scenario(spin=SPIN), seed=1, after=kind), set(), np.inf, -np.inf
    rig.lock()
    rig.rates.clear()
    for _ in range(MINUTES):
        rig.estimates.clear()
        last = rig.run(round(60 / rig.link.dt))
        statuses |= {estimate["status"] for estimate in rig.estimates}
        low, high = min(low, rig.goals().min()), max(high, rig.goals().max())
    is_off = np.array(rig.rates) > FLOOR + LOCKED
    longest = max((len(list(run)) for off, run in groupby(is_off) if off), default=0) * rig.link.dt
    return (
        f"{kind}: {100 * rig.excess(len(is_off)):.3f} points above the floor, {is_off.mean():.3%} of batches more than "
        f"{100 * LOCKED:g} above, for at most {longest:.2f} s; {last['actuator']['unwinds']} unwinds, "
        f"{last['actuator']['calibrations']} calibration, drives from {low:.2f} to {high:.2f}"
        f", status {sorted(statuses)}"
    )


def main():
    rehearse()
    with Pool(3) as pool:
        for line in pool.imap(hour, ["squeezers", "crystals", "plates"]):
            print(line, flush=True)
