"""False alarms on healthy links, coverage on mixed streams, and flawed optics.

With QPTD_PLOT set to a file name, also the picture for the documentation.
"""

import itertools
import os
from dataclasses import replace

import numpy as np

from qptd import Estimate, Setting
from qptd.channel import qber
from qptd.plots import new_figure
from qptd.simulation import SCENARIOS, Scenario, SimulatedLink
from tests.stream.mixed_streams import InProcess, scores
from tests.support import QUBIT, Feed, chi_of
from tests.tracking.scenario import decibels, scored_loop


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
    false_alarms()
    mixed_streams()
    flawed_optics()
