"""Two-basis links in closed loop, beside a hill climber. QPTD_PLOT names a file for the picture of a pass."""

import itertools
import os
from dataclasses import dataclass, replace
from multiprocessing import Pool

import numpy as np
from scipy.spatial.transform import Rotation

from qptd import Setting
from qptd.channel.rotations import unitary_from_turn
from qptd.simulation import SCENARIOS, Scenario, SimulatedActuator, SimulatedLink
from qptd.stream.rehearsal import rehearse
from tests.support import Feed
from tests.tracking.scenario import Controller, Driver, close_loop, sifted_rates

BATCHES, SEEDS = 3000, range(3)
SCORED = slice(BATCHES // 4, None)
FIBRE, PASS = SCENARIOS["fibre"], SCENARIOS["satellite"]
FLAWS = {"pdl": 2, "tilt": 5, "mismatch": 0.4, "background": 0.03, "sky_polarisation": 0.7}
LOCKED = 0.02  # QBER above the least


@dataclass(frozen=True)
class Case:
    scenario: Scenario = FIBRE
    prepare: str = "HVDA"
    detections: float = 600
    delay: int = 0
    sifted: bool = False
    side: str = "before"
    measure: str = "HVDA"
    actuator: str | None = None  # or else the controller is ideal

    def start(self, seed):
        setting = Setting(list(self.prepare), list(self.measure), partial=True)
        link = SimulatedLink(self.scenario, setting, seed=seed, detections=self.detections, sifted=self.sifted)
        if not self.actuator:
            return link, Feed(setting, sifted=self.sifted), Controller(self.side, delay=self.delay)
        driver = Driver(delay=self.delay, **{self.side: SimulatedActuator(self.actuator, seed=seed)})
        return link, Feed(setting, sifted=self.sifted, actuators=driver.actuators), driver


CASES = {
    "still": Case(SCENARIOS["still"]),
    "fibre": Case(),
    "satellite": Case(PASS),
    "knocks": Case(SCENARIOS["knocks"]),
    "pass with wander and knocks": Case(SCENARIOS["mixed"]),
    "satellite, 40 detections": Case(PASS, detections=40),
    "fibre, 40,000 detections": Case(detections=40_000),
    "fibre, 10 batches late": Case(delay=10),
    "fibre, three states": Case(prepare="HVD"),
    "fibre, sifted": Case(sifted=True),
    "fibre, flawed": Case(replace(FIBRE, **FLAWS)),
    "satellite, flawed, corrected after": Case(replace(PASS, **FLAWS), side="after"),
    "dawn": Case(SCENARIOS["dawn"]),
}

# Mean counts are affine in the applied rotation's nine entries, so ten rotations give them for any other.
_SAMPLES = Rotation.random(10, random_state=0)
_UNITARIES = [unitary_from_turn(turn) for turn in _SAMPLES.as_rotvec()]


def _terms(rotations):
    return np.column_stack([np.ones(len(rotations)), rotations.reshape(-1, 9)])


_SOLVE = np.linalg.inv(_terms(_SAMPLES.as_matrix()))


def least_rates(responses):
    """For each batch's response[10, states, effects], the least mean error rate, and the rotation that gives it."""

    def rate(rotations):
        return sifted_rates(np.einsum("bk,bksm->bsm", _terms(rotations), responses)).mean(-1)

    best = np.zeros((len(responses), 3, 3))
    for _ in range(5):  # the rate is nearly linear, so the best rotation is the nearest to minus its slope
        slopes = np.stack([rate(best + 1e-6 * unit.reshape(3, 3)) - rate(best) for unit in np.eye(9)], -1)
        left, _, right = np.linalg.svd(-slopes.reshape(-1, 3, 3))
        left[..., 2] *= np.linalg.det(left @ right)[:, None]
        best = left @ right
    return rate(best), best


def climb(responses, start, delay, seed):
    """Each batch's error rate under simultaneous-perturbation descent on the sifted counts.

    It starts at the optimum, and its probe and gain are the best of 48, chosen in hindsight.
    """
    probes, gains = np.array(list(itertools.product(np.geomspace(0.02, 0.4, 6), np.geomspace(0.003, 4, 8)))).T[
        ..., None
    ]
    rng, centre, rates = np.random.default_rng(seed), Rotation.from_matrix([start] * len(probes)), []
    steps = [np.zeros((len(probes), 3))] * (delay // 2)
    for pair in responses.reshape(-1, 2, *responses.shape[1:]):
        way, counted = rng.normal(size=(len(probes), 3)), []
        way /= np.linalg.norm(way, axis=1, keepdims=True)
        for sign, response in zip((1, -1), pair, strict=True):
            means = np.tensordot(_terms((Rotation.from_rotvec(sign * probes * way) * centre).as_matrix()), response, 1)
            rates.append(sifted_rates(means).mean(-1))
            counted.append(sifted_rates(rng.poisson(means.clip(0))).mean(-1, keepdims=True))
        steps.append(gains * (counted[1] - counted[0]) / (2 * probes) * way)
        centre = Rotation.from_rotvec(steps.pop(0)) * centre
    return np.array(rates)[:, np.mean(rates[SCORED], 0).argmin()]


def race(case, seed):
    """Each batch's error rate with qptd, with the climber and at best, and the share of honest error bars."""
    (link, feed, controller), ours, responses, honest = case.start(seed), [], [], []
    for _ in range(BATCHES):
        estimate = feed.add(link.step(**controller.applied))
        ours.append(truth := sifted_rates(link.expect(**controller.applied)))
        responses.append(np.tensordot(_SOLVE, [link.expect(**{case.side: unitary}) for unitary in _UNITARIES], 1))
        rates, errors = estimate["qber_applied"] or {}, (estimate["standard_error"] or {}).get("qber_applied")
        pairs = zip("ZX", truth, strict=True)
        honest.append([rates.get(b) is not None and abs(rates[b] - rate) < 2 * errors[b] for b, rate in pairs])
        controller.obey(estimate)
    least, best = least_rates(np.array(responses))
    return np.mean(ours, 1), climb(np.array(responses), best[0], case.delay, seed), least, np.mean(honest[SCORED])


def detections_to_lock(sifted, event, seed):
    """Those of the batches up to the first that runs within LOCKED of the floor. Of sifted ones, half are known."""
    link, feed, controller = Case(SCENARIOS["still"], detections=100, sifted=sifted).start(seed)
    if event != "start":
        close_loop(link, 200, feed, controller)
        if event == "outage":
            link.detections = 0
            close_loop(link, 100, feed, controller)
        link.detections = 100
        link.knock(45 if event == "knock" else 120)
    rates, _ = close_loop(link, 100, feed, controller)
    return 100 * np.argmax([*(rates < 0.012 + LOCKED), True])


def plot(path, ours, climber, least):
    from matplotlib.figure import Figure

    def smooth(rates):
        return 100 * rates.reshape(-1, 25).mean(1)

    figure, seconds = Figure(figsize=(8, 3.4), layout="constrained"), 0.5 * np.arange(BATCHES // 25) + 0.25
    axes = figure.subplots()
    axes.plot(seconds, smooth(climber), color="tab:orange", label="hill climber, tuned in hindsight")
    axes.plot(seconds, smooth(ours), color="tab:blue", label="qptd, probes included")
    axes.plot(seconds, smooth(least), color="0.3", linestyle=":", label="the best rotation")
    axes.set(xlabel="seconds", ylabel="QBER, mean of Z and X (%)", xlim=(0, 60), ylim=(0, 1.15 * smooth(climber).max()))
    axes.set_title("A BB84 link through a satellite pass that peaks at 20°/s", loc="left")
    axes.legend(frameon=False, loc="lower center", ncols=3)
    axes.spines[["top", "right"]].set_visible(False)
    figure.savefig(path, dpi=110)


def compare(pool, cases):
    """Prints a row for each. Returns the runs, and the ratios to the climber."""
    runs, ratios = {}, {}
    print("points of QBER above the least:      qptd  climber  ratio  honest")
    for name, case in cases.items():
        runs[name] = pool.starmap(race, [(case, seed) for seed in SEEDS])
        ours, climber, least = (100 * np.mean([run[k][SCORED] for run in runs[name]]) for k in range(3))
        ratios[name], honest = (ours - least) / (climber - least), np.mean([run[3] for run in runs[name]])
        print(f"{name:35} {ours - least:5.3f}  {climber - least:7.3f}  {ratios[name]:5.2f}  {honest:6.2f}", flush=True)
    return runs, ratios


def main():
    rehearse()
    with Pool() as pool:
        runs, by_name = compare(pool, CASES)
        if path := os.environ.get("QPTD_PLOT"):
            plot(path, *runs["satellite"][0][:3])
        ratios = [ratio for name, ratio in by_name.items() if name not in ("still", "dawn")]
        print(f"geometric mean of the ratios on moving links: {np.exp(np.mean(np.log(ratios))):.2f}")
        for sifted, event in itertools.product((False, True), ("start", "knock", "outage")):
            spent = pool.starmap(detections_to_lock, [(sifted, event, seed) for seed in range(60)])
            print(
                f"lock after {event}{', sifted' * sifted}: median {np.median(spent):.0f} detections, "
                f"90% within {np.quantile(spent, 0.9):.0f}, worst {max(spent)}"
            )
