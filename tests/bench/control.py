"""The closed loop: against a controller that knows the truth, and against a hill climber."""

import itertools

import numpy as np

from qptd import Estimate
from qptd.channel import process_fidelity, waveplate_unitary
from qptd.channel.rotations import surround, unitary_from_turn
from qptd.control.correction import best_unitary
from qptd.simulation import Scenario, SimulatedLink
from tests.support import Feed

RECOVERED = 0.005  # QBER above the floor
BATCH = 30  # detections, so that the count is fine-grained


def mean_qber(chi):
    return 2 * (1 - process_fidelity(chi)) / 3


def sweep(seed, fading, period):
    """Mean excess QBER over a pass: with the published wave plate angles, and with the correction 10 ms ahead."""
    excess = []
    for ahead in (False, True):
        link = SimulatedLink(Scenario(sweep=40, fading=fading, period=period), seed=seed)
        feed, unitary, lost = Feed(), np.eye(2), []
        for _ in range(round(period / link.dt)):
            estimate = Estimate(feed.add(link.step(before=unitary)))
            lost.append(mean_qber(link.seen) - mean_qber(surround(link.seen, best_unitary(link.seen))))
            if estimate.status == "ok":
                unitary = (
                    estimate.correction(0.01) if ahead else waveplate_unitary(estimate["correction"]["waveplates"])
                )
        excess.append(np.mean(lost[50:]))
    return excess


def knocked(seed):
    link = SimulatedLink(Scenario(), seed=seed, detections=BATCH)
    return link, best_unitary(link.chi), mean_qber(surround(link.chi, best_unitary(link.chi)))


def recover_with_qptd(seed):
    (link, unitary, floor), feed = knocked(seed), Feed()
    feed.add(*(link.step(before=unitary) for _ in range(1000)))
    link.knock(45)
    for batches in itertools.count(1):
        if (estimate := Estimate(feed.add(link.step(before=unitary)))).status == "ok":
            unitary = estimate.correction()
        if mean_qber(surround(link.chi, unitary)) < floor + RECOVERED:
            return batches * BATCH


def recover_by_climbing(seed, detections, probe, gain, probes_count):
    """Simultaneous-perturbation descent on the sifted QBER of all three bases. It starts at the knock itself.

    A climber never stops probing, so the link runs at the QBER of its probes. Without `probes_count` it is instead
    credited as soon as the point between them is good enough, though the link never runs there.
    """
    (link, unitary, floor), rng = knocked(seed), np.random.default_rng(seed)
    link.knock(45)
    for spent in range(2 * detections, 100_000, 2 * detections):
        direction = rng.normal(size=3)
        direction /= np.linalg.norm(direction)
        sifted = rng.binomial(detections, 1 / 3, 2).clip(1)
        rates = [
            mean_qber(surround(link.chi, unitary @ unitary_from_turn(sign * probe * direction))) for sign in (1, -1)
        ]
        if probes_count and np.mean(rates) < floor + RECOVERED:
            return spent
        up, down = rng.binomial(sifted, rates) / sifted
        unitary = unitary @ unitary_from_turn(-gain * (up - down) / (2 * probe) * direction)
        if not probes_count and mean_qber(surround(link.chi, unitary)) < floor + RECOVERED:
            return spent
    return 100_000


def main():
    for period, fading in itertools.product((60, 24), (0, 0.6)):
        plates, ahead = 100 * np.array([sweep(seed, fading, period) for seed in range(5)]).T
        print(
            f"40°/s pass of {period} s, fading {fading}: {plates.mean():.4f} points of QBER above perfect "
            f"(worst seed {plates.max():.4f}); {ahead.mean():.4f} with the correction ahead"
        )

    ours = np.median([recover_with_qptd(seed) for seed in range(60)])
    print(f"45° knock: qptd needs {ours:.0f} detections")
    for counted, probes in ((True, (0.08, 0.11, 0.14)), (False, (0.4, 0.7, 1.0))):
        grid = itertools.product((30, 150), probes, (0.1, 0.3, 1, 2.4, 5), [counted])
        tuned = min(grid, key=lambda tuning: np.median([recover_by_climbing(s, *tuning) for s in range(100, 107)]))
        theirs = np.median([recover_by_climbing(seed, *tuned) for seed in range(40)])
        print(f"  hill climber {tuned}: {theirs:.0f}, {theirs / ours:.1f} times as many")
