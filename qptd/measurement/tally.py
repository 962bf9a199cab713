"""Counts in a form that adds up: tally[layer, state, effect]. Old counts are forgotten by scaling it."""

import numpy as np

from qptd.arrays import Index, Mask, Real
from qptd.compiled import direct, kernel, routine
from qptd.compiled.pool import flat
from qptd.measurement.design import GAIN, GROUP, IDENTITY, Design
from qptd.protocol.counts import MOST_COUNTS

HITS = 0  # binomial cells: the trials that clicked
MISSES = 1  # and those that did not
HIT_DARK = 2  # how many of the hits are expected to be dark counts
SHARES = 3  # relative cells: counts at an unknown intensity
EXPOSURE = 4  # how long each was counted; 0 where it was not measured
SHARE_DARK = 5
READINGS = 6  # Gaussian cells: the frequency, times its weight
WEIGHT = 7  # 1/variance. The solver takes these two as a quadratic term.
LAYERS = 8
_NAMES = ("hits", "misses", "hit_dark", "shares", "exposure", "share_dark", "readings", "weight")  # when stored

NOTHING: Real = np.empty((0, 0))


def named_layers(tally: Real) -> dict[str, Real]:
    return dict(zip(_NAMES, tally, strict=True))


def tally_from_layers(layers: dict[str, Real]) -> Real:
    return np.array([layers[name] for name in _NAMES])


@direct
@kernel
def tabulate(basis: Index, counts: Real, trials: Real, exposure: Real, dark: Real) -> tuple[Real, float, bool]:
    """The tally of one table, and its number of events (NaN if it is not valid), and whether most of it was left out.

    All arrays but basis[effects] are [states, effects]. `trials` and `dark` may be NOTHING, and so may `exposure`
    if every cell was measured alike.
    """
    states, effects = counts.shape
    tally = np.zeros((LAYERS, states, effects))
    shared = len(trials) > 0 and _share_trials(basis, counts, trials)
    events = 0.0
    for s in range(states):
        for m in range(effects):
            count, background = counts[s, m], dark[s, m] if len(dark) else 0.0
            if not 0 <= count <= MOST_COUNTS or (len(trials) and not count <= trials[s, m] <= MOST_COUNTS):
                return tally, np.nan, False
            if len(trials) and not (shared and _is_whole(basis, trials, s, basis[m])):
                tally[HITS, s, m], tally[MISSES, s, m] = count, trials[s, m] - count
                tally[HIT_DARK, s, m] = background if trials[s, m] > 0 else 0.0
                events += trials[s, m]
            else:
                tally[SHARES, s, m], tally[SHARE_DARK, s, m] = count, background
                tally[EXPOSURE, s, m] = exposure[s, m] if len(exposure) else 1.0
                events += count
    filled = 0
    for s in range(states):
        for m in range(effects if 2 * filled <= counts.size else 0):
            filled += 1 if counts[s, m] > 0 else _has_chances(basis, tally, s, m)
    return tally, events, 0 < 2 * filled <= counts.size and events >= 10 * filled


@direct
@kernel
def known_background(tally: Real) -> float:
    """The counts of the relative cells that are expected without any signal."""
    total = 0.0
    for counts in flat(tally[SHARE_DARK]):
        total += counts
    return total


@routine
def dark_clicks(tally: Real, s: int, m: int) -> float:
    """What a cell is expected to count without any signal. A trial clicks once at most: N (1 − exp(−dark/N))."""
    trials = tally[HITS, s, m] + tally[MISSES, s, m]
    return tally[SHARE_DARK, s, m] - (trials * np.expm1(-tally[HIT_DARK, s, m] / trials) if trials > 0 else 0.0)


@routine
def dark_floor(design: Design, tally: Real, s: int, m: int) -> float:
    """The dark counts of one cell, as an addition to its probability."""
    trials = tally[HITS, s, m] + tally[MISSES, s, m]
    if tally[HIT_DARK, s, m] > 0 and trials > 0:
        return np.expm1(min(tally[HIT_DARK, s, m] / trials, 10.0)) / design.traits[GAIN, m]
    if tally[SHARE_DARK, s, m] <= 0 or tally[EXPOSURE, s, m] <= 0:
        return 0.0
    intensity = variance = 0.0
    for k in range(len(design.outputs)):
        if design.traits[GROUP, k] == design.traits[GROUP, m] and tally[EXPOSURE, s, k] > 0:
            weight = design.traits[IDENTITY, k] / (tally[EXPOSURE, s, k] * design.traits[GAIN, k])
            intensity += weight * (tally[SHARES, s, k] - tally[SHARE_DARK, s, k])
            variance += weight**2 * tally[SHARE_DARK, s, k]
    # A signal below the noise of the dark counts is not known to be any smaller than that noise.
    return tally[SHARE_DARK, s, m] / (
        max(intensity, np.sqrt(variance), 1e-100) * tally[EXPOSURE, s, m] * design.traits[GAIN, m]
    )


@routine
def _has_chances(basis: Index, tally: Real, s: int, m: int) -> bool:
    chances = tally[HITS, s, m] + tally[MISSES, s, m]
    for k in range(len(basis)):
        chances += tally[SHARES, s, k] if basis[k] == basis[m] or basis[m] < 0 else 0.0
    return bool(chances > 0)


def filled_cells(basis: Index, tally: Real) -> Mask:
    """[states, effects]: the cells in which some event could have fallen."""
    together = (basis[:, None] == basis) | (basis < 0)
    return (tally[HITS] + tally[MISSES] > 0) | ((tally[SHARES] @ together > 0) & (tally[EXPOSURE] > 0))


@routine
def _is_whole(basis: Index, trials: Real, s: int, b: int) -> bool:
    """Whether every outcome of a basis was listed."""
    whole = b >= 0
    for m in range(len(basis)):
        whole = whole and (basis[m] != b or trials[s, m] > 0)
    return whole


@routine
def _share_trials(basis: Index, counts: Real, trials: Real) -> bool:
    """Whether the outcomes of each whole basis sum to its trials. They are then the same trials, to count once."""
    for s in range(len(counts)):
        for m in range(len(basis)):
            if _is_whole(basis, trials, s, basis[m]):
                total = 0.0
                for k in range(len(basis)):
                    total += counts[s, k] if basis[k] == basis[m] else 0.0
                if abs(total - trials[s, m]) > 1e-9 * trials[s, m]:
                    return False
    return True
