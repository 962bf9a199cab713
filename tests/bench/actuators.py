"""Links that are held through uncalibrated actuators, beside a hill climber that has a perfect one."""

from dataclasses import replace
from multiprocessing import Pool

import numpy as np

from qptd.stream.rehearsal import rehearse
from tests.actuators.rig import FLOOR, Rig
from tests.bench.two_bases import FIBRE, FLAWS, LOCKED, PASS, Case, compare

CASES = {
    "squeezers, satellite": Case(PASS, actuator="squeezers", side="after"),
    "squeezers, fibre": Case(actuator="squeezers", side="after"),
    "squeezers, satellite, 40 detections": Case(PASS, detections=40, actuator="squeezers", side="after"),
    "squeezers, fibre, sifted": Case(sifted=True, actuator="squeezers", side="after"),
    "crystals, fibre, flawed": Case(replace(FIBRE, **FLAWS), actuator="crystals", side="after"),
    "plates, satellite": Case(PASS, actuator="plates"),
    "plates, satellite, six states": Case(PASS, "HVDARL", measure="HVDARL", actuator="plates"),
}
STARTS = {
    "squeezers": {"after": "squeezers"},
    "crystals": {"after": "crystals"},
    "plates": {"before": "plates"},
    "squeezers, sifted": {"after": "squeezers", "sifted": True},
    "squeezers, 10 batches late": {"after": "squeezers", "delay": 10},
    "squeezers at both ends of a pair": {"before": "squeezers", "after": "squeezers", "pair": "phi+"},
}


def seconds_to_lock(options, seed):
    rig = Rig(seed=seed, **options)
    rig.run(1500, until=lambda estimate: estimate["status"] == "ok" and rig.rates[-1] < FLOOR + LOCKED)
    return rig.link.t


def main():
    rehearse()
    with Pool() as pool:
        compare(pool, CASES)
        for name, options in STARTS.items():
            seconds = pool.starmap(seconds_to_lock, [(options, seed) for seed in range(30)])
            print(f"lock with {name}: median {np.median(seconds):.1f} s, worst {max(seconds):.1f} s", flush=True)
