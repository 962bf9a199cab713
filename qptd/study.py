"""The three numerical experiments of Zorzi, Ticozzi and Ferrante. Errors are relative, in Frobenius norm."""

from collections.abc import Callable, Sequence
from itertools import product

import numpy as np

from qptd.arrays import Complex
from qptd.channel.conversions import from_kraus
from qptd.channel.random import random_channel, random_isometry
from qptd.errors import InputError
from qptd.fitting.inversion import invert
from qptd.fitting.likelihood import fit
from qptd.measurement.setting import Setting
from qptd.protocol.wire import Message, encode_matrix

__all__ = ["compare_methods", "compare_settings", "mean_estimate"]

Progress = Callable[[float], None]
TOTAL_TRIALS = 3600


def compare_methods(
    seed: int = 0,
    channels: int = 100,
    trials: Sequence[int] = (10, 20, 50, 100, 200, 500, 1000, 5000),
    rank: int = 4,
    progress: Progress = lambda _: None,
) -> list[Message]:
    """Inversion against maximum likelihood in the minimal setting, on random qubit channels of this Kraus rank."""
    rng, setting, rows = np.random.default_rng([seed, 1, rank]), Setting.minimal(2), []
    truths = [random_channel(rng, 2, rank) for _ in range(channels)]
    for done, n in enumerate(trials):
        outcomes = []
        for chi in truths:
            counts = rng.binomial(n, setting.probabilities(chi).clip(0, 1))
            inverted = invert(setting, counts, n)
            outcomes.append(
                (_error(inverted.chi, chi), _error(fit(setting, counts, n).chi, chi), not inverted.positive)
            )
        inversion, likelihood, failed = np.mean(outcomes, 0).tolist()
        rows.append(
            {"trials": n, "inversion": inversion, "likelihood": likelihood, "not_positive": round(failed * channels)}
        )
        progress((done + 1) / len(trials))
    return rows


def compare_settings(
    seed: int = 0, settings: int = 100, runs: int = 50, progress: Progress = lambda _: None
) -> list[Message]:
    """For M projectors and L states, the mean error of the best of many random settings, with 3,600 trials in all.

    `repeated` is that setting's error on fresh counts, which is free of the luck that made it the best.
    """
    shapes, rows = list(product(range(3, 7), range(4, 7))), []
    for done, (effects, states) in enumerate(shapes):
        rng, setting, error, median = _best_setting(seed, effects, states, settings, runs, lambda _: None)
        progress((done + 1) / len(shapes))
        repeated = _mean_error(_estimates(rng, setting, 4 * runs))
        rows.append({"projectors": effects, "states": states, "best": error, "repeated": repeated, "median": median})
    return rows


def mean_estimate(seed: int = 0, settings: int = 100, runs: int = 50, progress: Progress = lambda _: None) -> Message:
    """The true chi, and the mean of its estimates in the best minimal setting of `compare_settings`."""
    rng, setting, _, _ = _best_setting(seed, 3, 4, settings, runs, progress)
    mean, truth = _estimates(rng, setting, runs).mean(0), _damping()
    largest = {"real": float(np.abs((mean - truth).real).max()), "imaginary": float(np.abs(mean.imag).max())}
    return {"true": encode_matrix(truth), "mean": encode_matrix(mean), "largest_difference": largest}


def _damping() -> Complex:
    """The paper's perturbed amplitude damping channel."""
    return 0.9 * from_kraus([[[0, 0.5**0.5], [0, 0]], [[1, 0], [0, 0.5**0.5]]]) + 0.1 * np.eye(4) / 2


def _best_setting(
    seed: int, effects: int, states: int, settings: int, runs: int, progress: Progress
) -> tuple[np.random.Generator, Setting, float, float]:
    rng = np.random.default_rng([seed, 2, effects, states])
    scored: list[tuple[float, Setting]] = []
    while len(scored) < settings:
        try:
            setting = Setting(*([random_isometry(rng, 2, 1) for _ in range(count)] for count in (states, effects)))
        except InputError:  # nearly dependent, by chance
            continue
        scored.append((_mean_error(_estimates(rng, setting, runs)), setting))
        progress(len(scored) / settings)
    error, setting = min(scored, key=lambda pair: pair[0])
    return rng, setting, error, float(np.median([score for score, _ in scored]))


def _estimates(rng: np.random.Generator, setting: Setting, runs: int) -> Complex:
    p = setting.probabilities(_damping())
    return np.array(
        [fit(setting, rng.binomial(TOTAL_TRIALS // p.size, p), TOTAL_TRIALS // p.size).chi for _ in range(runs)]
    )


def _mean_error(estimates: Complex) -> float:
    return float(np.linalg.norm(estimates - _damping(), axis=(1, 2)).mean() / np.linalg.norm(_damping()))


def _error(estimate: Complex, chi: Complex) -> float:
    return float(np.linalg.norm(estimate - chi) / np.linalg.norm(chi))
