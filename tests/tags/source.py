"""A simulated source of entangled pairs, on one tagger."""

import numpy as np

PREPARE, MEASURE = [0, 1, 2, 3], [4, 5, 6, 7]
LABELS = ["--prepare", "H=0,V=1,D=2,A=3", "--measure", "H=4,V=5,D=6,A=7"]
PERFECT = np.array([[2, 0, 1, 1], [0, 2, 1, 1], [1, 1, 2, 0], [1, 1, 0, 2]]) / 16  # Φ+, in H, V, D, A
DELAYS = np.array([0, 3_100, -12_400, 800, 4_000_000, 4_007_700, 3_950_000, 4_000_900])  # picoseconds


def simulate(
    seed=0, seconds=0.1, pairs=1e5, singles=2e4, tick=1e-12, jitter=100e-12, delays=DELAYS, period=0, dark=0,
    cells=PERFECT,
):  # fmt: skip
    """Sorted times in ticks, and channels. `singles` and `dark` are rates on each channel. Dark counts are steady."""
    rng = np.random.default_rng(seed)

    def moments(rate, period):
        times = rng.uniform(0, seconds, rng.poisson(rate * seconds))
        return np.floor(times / period) * period if period else times

    born, lone, stray = moments(pairs, period), moments(8 * singles, period), moments(8 * dark, 0)
    rows, columns = divmod(rng.choice(16, len(born), p=cells.ravel() / cells.sum()), 4)
    channels = np.concatenate([rows, 4 + columns, rng.integers(8, size=len(lone) + len(stray))])
    times = np.concatenate([born, born, lone, stray]) + 1e-12 * delays[channels] + rng.normal(0, jitter, len(channels))
    order = np.argsort(times)
    return np.rint(times[order] / tick).astype(np.int64), channels[order]


def brute_force(times, channels, delays, reach):
    table = np.zeros((4, 4), int)
    for a in PREPARE:
        for b in MEASURE:
            first, second = times[channels == a] - delays[a], np.sort(times[channels == b]) - delays[b]
            ends = np.searchsorted(second, first + reach, "right")
            table[a, b - 4] = (ends - np.searchsorted(second, first - reach)).sum()
    return table
