"""The negative log-likelihood of a tally, in nats, as the compiled solver sees it:

    − Σ n log(slack)  +  Σ N log(Σ_group e (p + floor))  +  ½ (θ − mean)ᵀ precision (θ − mean)

A slack is p + floor for counts that clicked, and 1/gain − p for trials that did not. The floor stands for dark
counts. The second sum is what remains of each unknown intensity once it is maximised away. It is constant, and
left out, for a complete basis whose cells were exposed alike. The third holds whatever is known as a Gaussian.

With trials, the first sum is the paper's binomial functional (24), times N. The third is half its Gaussian one (26).
"""

from typing import NamedTuple

import numpy as np

from qptd.arrays import Index, Real
from qptd.compiled import routine
from qptd.compiled.pool import take
from qptd.measurement.design import GAIN, GROUP, IDENTITY, Design, group_count
from qptd.measurement.tally import EXPOSURE, HIT_DARK, HITS, MISSES, SHARE_DARK, SHARES, dark_floor
from qptd.protocol.counts import MOST_COUNTS

_NONE = 1e-30  # counts that have faded below this are dropped
NATS = 1e-3
XI = 1e-5  # the paper's accuracy, in nats for each trial of a cell


class Terms(NamedTuple):
    """The logarithms with n > 0. Each has slack = sign p[cell] + offset."""

    cell: Index  # [terms, 2]: state and effect
    counts: Real
    sign: Real
    offset: Real


class Intensities(NamedTuple):
    """The groups whose total probability depends on θ."""

    place: Index  # [groups, 2]: state and group
    total: Real  # N
    exposure: Real  # [states, effects]: e, with the gain
    floor: Real  # [states, effects]


class Census(NamedTuple):
    terms: int
    tolerance: float  # the gap at which a solve stops; NaN if the relative counts are not valid
    even: bool  # whether all relative cells are in complete bases and were exposed alike, as they usually are


@routine
def take_census(traits: Real, tally: Real, quadratic: Real) -> Census:
    events, relative, valid, even = 0.0, 0.0, True, True
    for s in range(tally.shape[1]):
        for m in range(tally.shape[2]):
            valid &= (tally[SHARES, s, m] >= 0) & (tally[SHARES, s, m] <= 1e6 * MOST_COUNTS)
            even &= (tally[EXPOSURE, s, m] * traits[GAIN, m] == tally[EXPOSURE, s, 0]) & (traits[IDENTITY, m] == 1)
            events, relative = events + tally[HITS, s, m] + tally[MISSES, s, m], relative + tally[SHARES, s, m]
    terms, even, events = 0, even or relative == 0, (events + relative) / (tally.shape[1] * tally.shape[2])
    for s in range(tally.shape[1]):
        for m in range(tally.shape[2]):
            shares = tally[SHARES, s, m] if even else _shares(traits, tally, s, m)
            terms += int(tally[HITS, s, m] + shares > _NONE) + int(tally[MISSES, s, m] > _NONE)
    for a in range(quadratic.shape[1]):
        events += quadratic[a, a] / quadratic.shape[1]
    return Census(terms, np.nan if not valid else min(NATS, XI * events) if events > _NONE else XI, bool(even))


@routine
def _shares(traits: Real, tally: Real, s: int, m: int) -> float:
    """A cell's relative counts. They say nothing unless another cell of its group was measured."""
    for k in range(tally.shape[2]):
        if k != m and traits[GROUP, k] == traits[GROUP, m] and tally[EXPOSURE, s, k] > 0:
            return tally[SHARES, s, m]
    return 0.0


@routine
def new_lists(pool: Real, states: int, effects: int) -> tuple[Terms, Intensities]:
    """Room for the most that a tally can hold."""
    most = 2 * states * effects
    places, numbers = take(pool, (2, most, 2), np.uint64), take(pool, (4, most), np.float64)
    cells = take(pool, (2, states, effects), np.float64)
    return Terms(places[0], numbers[0], numbers[1], numbers[2]), Intensities(places[1], numbers[3], cells[0], cells[1])


@routine
def read_tally(design: Design, tally: Real, even: bool, terms: Terms, groups: Intensities) -> tuple[Terms, Intensities]:
    """Fill the lists, and cut them to length."""
    n, g = _list_terms(design, tally, even, terms, groups), 0 if even else _list_intensities(design, tally, groups)
    return (
        Terms(terms.cell[:n], terms.counts[:n], terms.sign[:n], terms.offset[:n]),
        Intensities(groups.place[:g], groups.total[:g], groups.exposure, groups.floor),
    )


@routine
def _list_terms(design: Design, tally: Real, even: bool, terms: Terms, groups: Intensities) -> int:
    n = 0
    for s in range(tally.shape[1]):
        for m in range(tally.shape[2]):
            floor = dark_floor(design, tally, s, m) if tally[HIT_DARK, s, m] + tally[SHARE_DARK, s, m] else 0.0
            groups.floor[s, m] = floor
            groups.exposure[s, m] = tally[EXPOSURE, s, m] * design.traits[GAIN, m]
            for count, sign, offset in (
                (
                    tally[HITS, s, m] + (tally[SHARES, s, m] if even else _shares(design.traits, tally, s, m)),
                    1.0,
                    floor,
                ),
                (tally[MISSES, s, m], -1.0, 1 / design.traits[GAIN, m]),
            ):
                if count > _NONE:
                    terms.cell[n, 0], terms.cell[n, 1] = s, m
                    terms.counts[n], terms.sign[n], terms.offset[n] = count, sign, offset
                    n += 1
    return n


@routine
def _list_intensities(design: Design, tally: Real, groups: Intensities) -> int:
    n, count = 0, group_count(design)
    for s in range(tally.shape[1]):
        for g in range(count):
            total, lowest, highest = 0.0, np.inf, 0.0
            for m in range(tally.shape[2]):
                if design.traits[GROUP, m] == g:
                    total += _shares(design.traits, tally, s, m)
                    ratio = groups.exposure[s, m] / max(design.traits[IDENTITY, m], 1e-100)
                    lowest, highest = min(lowest, ratio), max(highest, ratio)
            if total > _NONE and highest - lowest > 1e-13 * highest:  # else Σ e Π is a multiple of I
                groups.place[n, 0], groups.place[n, 1], groups.total[n] = s, g, total
                n += 1
    return n


@routine
def subtract_intensity_gradient(design: Design, groups: Intensities, p: Real, out: Real) -> None:
    """out[states, effects] −= the derivative of the second sum with respect to each probability."""
    for i in range(len(groups.total)):
        s, g = groups.place[i, 0], groups.place[i, 1]
        seen = 0.0
        for m in range(len(design.outputs)):
            if design.traits[GROUP, m] == g:
                seen += groups.exposure[s, m] * (p[s, m] + groups.floor[s, m])
        for m in range(len(design.outputs)):
            if design.traits[GROUP, m] == g:
                out[s, m] -= groups.total[i] * groups.exposure[s, m] / seen
