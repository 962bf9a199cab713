"""A warm `qptd.fit` beside its peers, on a slowly turning channel. Each update keeps 90% of the last one's counts."""

import time
import warnings

import numpy as np

import qptd
from qptd.channel.random import random_channel
from qptd.channel.rotations import surround, unitary_from_turn
from qptd.channel.states import spanning_kets, words
from tests.bench.peers import PEERS

UPDATES = {2: 300, 3: 100, 4: 25, 8: 2}


def setting_for(d):
    if d != 3:
        return qptd.Setting(words("HVDR", int(np.log2(d))), words("HVDARL", int(np.log2(d))))
    x = np.arange(3)
    unbiased = [np.exp(2j * np.pi * (a * x**2 + b * x) / 3) for a in x for b in x]
    return qptd.Setting(spanning_kets(3), [*np.eye(3), *unbiased])


def tables(setting, kind, seed=0):
    d, rng = setting.dimension, np.random.default_rng(seed)
    noise, rank = {"noisy": (0.3, None), "near-unitary": (0.01, 1)}[kind]
    chi = (1 - noise) * random_channel(rng, d, rank) + noise * np.eye(d * d) / d
    axis = rng.normal(size=d * d - 1)
    turn, counts = unitary_from_turn(0.004 * axis / np.linalg.norm(axis)), 0
    for update in range(UPDATES[d] + 1):
        chi = surround(chi, after=turn)
        counts = 0.9 * counts + rng.poisson((100 if update else 1000) * setting.probabilities(chi))
        yield counts


def qptd_fitter(setting, warm=True, results=None):
    results = [] if results is None else results

    def fit(counts):
        results.append(qptd.fit(setting, counts, start=results[-1] if warm and results else None))
        return results[-1].chi

    return fit


def race(setting, stream, fitters):
    """For each fitter: median seconds, and the worst likelihood gap, lowest eigenvalue and TP error."""
    d, rows = setting.dimension, [[] for _ in fitters]
    for counts in stream:
        found = []
        for fitter in fitters:
            started = time.perf_counter()
            found.append((fitter(counts), time.perf_counter() - started))
        best = setting.probabilities(found[0][0])[counts > 0]
        for row, (chi, seconds) in zip(rows, found, strict=True):
            gap = counts[counts > 0] @ np.log(best / setting.probabilities(chi)[counts > 0].clip(1e-12))
            trace = abs(np.trace(chi.reshape(d, d, d, d), axis1=0, axis2=2) - np.eye(d)).max()
            row.append((seconds, gap, np.linalg.eigvalsh(chi)[0], trace))
    return [(np.median(r[1:, 0]), r[:, 1].max(), r[:, 2].min(), r[:, 3].max()) for r in map(np.array, rows)]


def row(d, kind, name, result, ours):
    seconds, gap, lowest, trace = result
    print(
        f"| {d} | {kind} | {name} | {1e3 * seconds:.3f} | {seconds / ours:.1f} "
        f"| {gap:.0e} | {lowest:.0e} | {trace:.0e} |"
    )


def main():
    warnings.simplefilter("ignore")
    print("| d | channel | fitter | ms | times qptd's | nats behind qptd | lowest eigenvalue | TP error |")
    steps = []
    for d in (2, 3, 4):
        setting = setting_for(d)
        for kind in ("noisy", "near-unitary"):
            stream, warm, cold = list(tables(setting, kind)), [], []
            for name, make in PEERS.items():
                ours, theirs = race(
                    setting, stream if name == "SCS" else stream[:6], [qptd_fitter(setting), make(setting)]
                )
                if name == "SCS":
                    row(d, kind, "qptd", ours, ours[0])
                    reference = ours[0]
                row(d, kind, name, theirs, reference)
            _, (seconds, *_) = race(
                setting, stream, [qptd_fitter(setting, True, warm), qptd_fitter(setting, False, cold)]
            )
            steps.append((d, kind, np.array([[r.steps for r in results[1:]] for results in (warm, cold)]), seconds))
    print("\n| d | channel | warm steps, median (worst) | cold steps | µs a cold step |")
    for d, kind, (warm, cold), seconds in steps:
        print(
            f"| {d} | {kind} | {np.median(warm):.0f} ({warm.max()}) | {np.median(cold):.0f} ({cold.max()}) "
            f"| {1e6 * seconds / np.median(cold):.0f} |"
        )
