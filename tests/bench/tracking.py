"""The tracker beside fixed windows, false alarms on healthy links, coverage on mixed streams, and flawed optics.

With QPTD_PLOT set to a file name, also the picture for the documentation.
"""

import itertools
import os
from dataclasses import replace
from multiprocessing import Pool

import numpy as np
from scipy.signal import lfilter

from qptd import Estimate, Setting, fit
from qptd.channel import qber
from qptd.plots import new_figure
from qptd.simulation import SCENARIOS, Scenario, SimulatedLink
from qptd.stream.rehearsal import rehearse
from tests.stream.mixed_streams import InProcess, scores
from tests.support import QUBIT, Feed, chi_of
from tests.tracking.scenario import decibels, scored_loop

BATCHES, SEEDS = 3000, range(3)
SCORED = slice(200, None, 7)
WINDOWS = 2 ** np.arange(-1, 13.5, 0.5)  # time constants, in batches
CONDITIONS = {
    "600 detections": {},
    "12": {"detections": 12},
    "40,000": {"detections": 40_000},
    "600, of 120 ms": {"dt": 0.12},
}


def against_windows(name, conditions, seed):
    """The tracker's RMS error of chi over that of the best window, and the share of its errors within error_95.

    A window is the maximum-likelihood fit to the counts so far, weighted by exp(−age/τ). Its τ is chosen in hindsight.
    """
    link, feed, rows = SimulatedLink(SCENARIOS[name], seed=seed, **conditions), Feed(), []
    for _ in range(BATCHES):
        estimate = feed.add(batch := link.step())
        rows.append((batch["counts"], link.chi, estimate))
    counts, truths, estimates = zip(*rows, strict=True)

    def errors(chis):
        return np.linalg.norm(np.subtract(chis, truths[SCORED]), axis=(1, 2))

    def window(tau):
        last = None
        tables = lfilter([1], [1, -np.exp(-1 / tau)], np.array(counts, float), axis=0)[SCORED]
        return [(last := fit(QUBIT, table, start=last)).chi for table in tables]

    ours = errors([chi_of(estimate) for estimate in estimates[SCORED]])
    best = min(np.mean(errors(window(tau)) ** 2) for tau in WINDOWS)
    return np.sqrt(np.mean(ours**2) / best), np.mean(ours <= [each["error_95"] for each in estimates[SCORED]])


def fixed_windows():
    names, cells = ("still", "fibre", "satellite", "knocks", "dawn", "mixed"), []
    print("error over the best fixed window's, and in brackets the worst seed's share within error_95")
    print(" " * 10 + "".join(f"{title:>16}" for title in CONDITIONS))
    rehearse()
    with Pool() as pool:
        for name in names:
            jobs = [(name, conditions, seed) for conditions in CONDITIONS.values() for seed in SEEDS]
            cells.append(row := np.reshape(pool.starmap(against_windows, jobs), (len(CONDITIONS), len(SEEDS), 2)))
            print(f"{name:10}" + "".join(f"{c[:, 0].mean():9.2f} ({c[:, 1].min():.2f})" for c in row), flush=True)
    ratios, coverage = np.mean(cells, 2).T
    print("geometric mean of the ratios:", *(f"{mean:.2f}" for mean in np.exp(np.log(ratios).mean(1))))
    print("mean share within error_95:  ", *(f"{mean:.2f}" for mean in coverage.mean(1)), flush=True)


def false_alarms():
    estimates = jumps = misfits = flawed = 0
    names = "still", "fibre", "satellite", "dawn"
    conditions = itertools.product(names, (12, 600, 1e5), (0, 0.02), (QUBIT, Setting.minimal(2)))
    for seed, (name, detections, noise, setting) in enumerate(conditions):
        scenario = replace(SCENARIOS[name], depolarising=noise, damping=noise / 4)
        for looped in (False, True):
            link = SimulatedLink(scenario, setting, seed=seed, detections=detections)
            feed, unitary = Feed(setting), None
            for _ in range(2000):
                estimate = Estimate(feed.add(link.step(before=unitary)))
                unitary = estimate.correction() if looped else None
                misfits += estimate.status == "misfit"
                flawed += estimate["flaws"] is not None
            estimates, jumps = estimates + 2000, jumps + estimate["jumps"]
    print(f"{jumps} false jumps, {misfits} false misfits and {flawed} with false flaws in {estimates:,} estimates")


def plot(path):
    link, feed, rows = SimulatedLink(Scenario(sweep=25, period=40, fading=0.6), seed=5), Feed(), []
    for i in range(2400):
        link.detections = 0 if 1100 <= i < 1200 else 600
        if i == 1900:
            link.knock(35)
        estimate = feed.add(link.step())
        error, spread = np.linalg.norm(chi_of(estimate) - link.chi), estimate["standard_error"]["qber"]["Z"]
        bar, memory = estimate["error_95"], estimate["memory"].values()
        rows.append((link.t, qber(link.chi)["Z"], estimate["qber"]["Z"], spread, error, bar, *memory))
    t, truth, found, spread, error, bar, rotation, noise = np.array(rows)[10:].T
    figure = new_figure(9, 7)
    top, middle, bottom = figure.subplots(3, sharex=True, height_ratios=(2, 1.3, 1))
    top.fill_between(t, 100 * (found - 2 * spread), 100 * (found + 2 * spread), alpha=0.3, linewidth=0, label="±2σ")
    top.plot(t, 100 * found, linewidth=1, label="estimate")
    top.plot(t, 100 * truth, "k--", linewidth=1, label="truth")
    top.set(ylabel="QBER Z, %", title="Still, then a pass with a cloud at 22 s, then a knock at 38 s")
    middle.semilogy(t, bar, label="error_95")
    middle.semilogy(t, error, "k", linewidth=0.6, label="true error")
    middle.set(ylabel="error of chi")
    bottom.semilogy(t, rotation, label="rotation")
    bottom.semilogy(t, noise, label="noise")
    bottom.set(ylabel="memory, s", xlabel="seconds", ylim=(0.01, 100))
    for axes in figure.axes:
        axes.legend(ncols=3, loc="upper left")
        axes.grid(alpha=0.3)
    figure.savefig(path)


def mixed_streams():
    runs = [scores(InProcess(), seed) for seed in range(1000, 1200)]
    ok, chi, qber = np.concatenate(runs).T
    chi, qber, worst = chi[ok > 0], qber[ok > 0], min(np.mean(run[run[:, 0] > 0, 1] < 1) for run in runs)
    print(
        f"mixed streams: {ok.mean():.1%} of {len(ok):,} estimates are ok. Of those, {np.mean(chi < 1):.1%} are within "
        f"error_95 ({worst:.0%} in the worst stream), and {np.mean(chi > 3):.2%} beyond three times that. "
        f"qber_applied is within two standard errors in {np.mean(qber < 2):.1%}."
    )


def flawed_optics():
    """Closed loops of 30 s on the scenario "flawed", with other motions, losses and tilts."""
    motions = {}, {"sweep": 0}, {"sweep": 0, "wander": 3}, {"sweep": 0, "knock_every": 10}
    rows = []
    for seed, (motion, pdl, tilt) in enumerate(itertools.product(motions, (0.5, 1, 3, 6), (1, 2, 5))):
        link = SimulatedLink(replace(SCENARIOS["flawed"], fading=0, period=30, pdl=pdl, tilt=tilt, **motion), seed=seed)
        run = scored_loop(link, 1500)
        found, error = run.last["pdl"]["db"], run.last["standard_error"]["pdl"]
        rows.append((run.excess, run.ok, run.honest, run.coverage, abs(found - decibels(link)) < 2 * error, error))
    excess, ok, honest, coverage, within, error = np.mean(rows, 0)
    print(
        f"{len(rows)} flawed links: excess {100 * excess:.3f} points, {ok:.1%} ok, qber_applied within two standard "
        f"errors in {honest:.0%}, chi within error_95 in {coverage:.0%}, and PDL within two in {within:.0%}, "
        f"at a mean standard error of {error:.2f} dB"
    )


def main():
    if path := os.environ.get("QPTD_PLOT"):
        plot(path)
    fixed_windows()
    false_alarms()
    mixed_streams()
    flawed_optics()
