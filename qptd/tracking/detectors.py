"""Noticing a qubit's detector that has died or runs hot, before its counts can pass for the channel's or an actuator's.

Whatever the channel, two opposite states together give a basis the same total, which its two detectors share about
equally. A dead detector takes its half out of that total. A hot one adds to it, and counts for every state.
"""

import numpy as np

from qptd.arrays import Index, Mask, Real
from qptd.compiled import direct, kernel, routine
from qptd.measurement.model import SAME_AXIS, MeasurementModel
from qptd.measurement.tally import EXPOSURE, HITS, MISSES, SHARES, dark_clicks
from qptd.tracking import tuning
from qptd.tracking.silence import SilenceWatch

_SOUND, _DEAD, _HOT = range(3)  # these numbers are stored


class DetectorWatch:
    """Attributes:
    recent: [states, effects], the signal of the last few frames.
    background: [effects], the known background that was taken off that.
    usual: [effects], each detector's signal, summed over the many frames in which all were sound.
    conditions: [effects], whether each is sound, dead or hot.
    any_failed: whether any is not sound.
    """

    def __init__(self, model: MeasurementModel) -> None:
        self.recent: Real = np.zeros(model.shape)
        self.background: Real = np.zeros(model.shape[1])
        self.usual: Real = np.zeros(model.shape[1])
        self.conditions: Index = np.zeros(model.shape[1], np.int64)
        self.any_failed = False
        self._efficiency, self._partners = model.efficiency, np.full(model.shape[1], -1)
        self._opposites = np.full(model.shape[0], -1)
        if model.dimension == 2:
            for basis in (basis for basis in model.bases if len(basis) == 2):
                self._partners[list(basis)] = basis[::-1]
            is_opposite = model.sent_bloch @ model.sent_bloch.T < -SAME_AXIS
            self._opposites = np.where(is_opposite.any(1), is_opposite.argmax(1), -1)

    @property
    def dead(self) -> list[int]:
        return np.flatnonzero(self.conditions == _DEAD).tolist() if self.any_failed else []

    @property
    def hot(self) -> list[int]:
        return np.flatnonzero(self.conditions == _HOT).tolist() if self.any_failed else []

    def count(self, tally: Real, cells: SilenceWatch, *, locking: bool) -> None:
        """Take in a frame.

        A link that is `locking` is nearly unitary. Any other may be lopsided by nature, so only a change tells there.
        """
        self.any_failed = _count(
            tally, cells.heard, cells.silent, self._partners, self._opposites, self._efficiency, locking,
            self.recent, self.background, self.usual, self.conditions,
        )  # fmt: skip


@direct
@kernel
def _count(
    tally: Real, heard: Mask, silent: Mask, partners: Index, opposites: Index, efficiency: Real, locking: bool,
    recent: Real, background: Real, usual: Real, conditions: Index,
) -> bool:  # fmt: skip
    """Bring the last four up to date. Returns whether any detector has failed."""
    signal, totals, is_hot = np.zeros(recent.shape), np.zeros(len(usual)), np.zeros(len(usual), np.bool_)
    weight, any_failed = _read(tally, heard, partners, opposites, signal), False
    for m in range(len(usual)):
        background[m] *= 1 - weight
        for s in range(len(recent)):
            recent[s, m] = (1 - weight) * recent[s, m] + signal[s, m]
            totals[m] += recent[s, m]
            background[m] += dark_clicks(tally, s, m)
    for m in range(len(usual)):
        # It takes clear evidence for a detector to become hot, and again for it to be sound.
        sigmas = -tuning.SURPRISE if conditions[m] == _HOT else tuning.SURPRISE
        if partners[m] >= 0 and _ignores_the_state(m, opposites, recent, conditions[m] == _HOT):
            counts = totals[m] - sigmas * np.sqrt(max(totals[m] + background[m], 1.0))
            # A weak detector that is repaired rises too, but only to its partner's level.
            if counts / efficiency[m] > tuning.HOT_RISE * totals[partners[m]] / efficiency[partners[m]]:
                has_risen = _has_risen(m, partners[m], counts, totals, usual, tuning.HOT_RISE)
                is_flat = _is_flatter(m, partners[m], opposites, recent, totals, max(sigmas / 2, 0.0))
                excess = tuning.HOT_EXCESS_IF_FLAT if is_flat else tuning.HOT_EXCESS
                is_excessive = _has_risen(m, partners[m], counts, totals, efficiency, excess)
                is_hot[m] = has_risen or (locking and is_excessive)
    lacks_state = False
    for s in range(len(silent)):
        lacks_state = lacks_state or _count_true(silent[s]) == len(usual)
    for m in range(len(usual)):
        partner, was_dead = partners[m], conditions[m] == _DEAD
        conditions[m] = _HOT if is_hot[m] else _SOUND
        # Any detector would seem dead beside a hot one, or once the state that lights it has gone.
        is_comparable = partner >= 0 and not (is_hot[m] or is_hot[partner] or lacks_state)
        if is_comparable and (locking or _count_true(silent[:, m]) > 0):
            surely_signal = totals[partner] - tuning.SURPRISE * np.sqrt(background[partner])
            due = surely_signal * efficiency[m] / efficiency[partner]
            conditions[m] = _DEAD if _is_dead(totals[m], background[m], due, was_dead) else _SOUND
        any_failed = any_failed or conditions[m] != _SOUND
    for m in range(0 if any_failed else len(usual)):
        usual[m] += weight * (totals[m] - usual[m] / tuning.DETECTOR_MEMORY)
    return any_failed


@routine
def _read(tally: Real, heard: Mask, partners: Index, opposites: Index, signal: Real) -> float:
    """Fill in signal[states, effects] for the pairs of opposite states. Returns the frame's weight among recent ones.

    As few frames are pooled as the faintest basis allows, since the filters take in all until a failure shows.
    """
    (states, effects), faintest = signal.shape, np.inf
    for m in range(effects):
        in_basis = 0.0
        for s in range(states if partners[m] >= 0 else 0):
            if opposites[s] >= 0 and heard[s, m] and heard[opposites[s], m]:
                signal[s, m] = _signal(tally, s, m, partners[m])
                in_basis += signal[s, m] + _signal(tally, s, partners[m], m)
        faintest = min(faintest, in_basis) if in_basis > 0 else faintest
    return min(faintest / tuning.DETECTOR_EVENTS, 1.0) if faintest < np.inf else 0.0


@routine
def _signal(tally: Real, s: int, m: int, partner: int) -> float:
    """A cell's counts less their known background, in the trials or the exposure that its partner had too."""
    own = tally[HITS, s, m] + tally[MISSES, s, m] + tally[EXPOSURE, s, m]
    other = tally[HITS, s, partner] + tally[MISSES, s, partner] + tally[EXPOSURE, s, partner]
    counts = tally[HITS, s, m] + tally[SHARES, s, m] - dark_clicks(tally, s, m)
    return counts * min(own, other) / own if own > 0 else 0.0


@routine
def _count_true(flags: Mask) -> int:
    total = 0
    for flag in flags:
        total += flag
    return total


@routine
def _is_dead(counts: float, background: float, due: float, was_dead: bool) -> bool:
    """It dies below DARK of what its partner's counts make due, and lives again at the weakest that is a mere flaw."""
    weakest = tuning.DARK * tuning.HYSTERESIS * max(due, 0.0)
    if was_dead:
        return counts < weakest
    is_sure = due > tuning.ENOUGH_EVENTS and counts < weakest - tuning.SURPRISE * np.sqrt(weakest + background)
    return bool(is_sure and counts < tuning.DARK * due)


@routine
def _ignores_the_state(m: int, opposites: Index, recent: Real, was_hot: bool) -> bool:
    """Whether it counts for each state a quarter of what it does for the opposite one. HOT_RISE gives a third."""
    least, holds = 1 / 4 / (tuning.HYSTERESIS if was_hot else 1.0), True
    for s in range(len(recent)):
        holds = holds and (opposites[s] < 0 or recent[s, m] >= least * recent[opposites[s], m])
    return holds


@routine
def _is_flatter(m: int, partner: int, opposites: Index, recent: Real, totals: Real, sigmas: float) -> bool:
    """Whether its contrast between opposite states is under half its partner's. A higher efficiency would keep it.

    The contrast is Σ |n(s) − n(opposite of s)| / Σ n(s). The partner's is first lowered by so many `sigmas`.
    """
    own = other = 0.0
    for s in range(len(recent)):
        if opposites[s] > s:
            own += abs(recent[s, m] - recent[opposites[s], m])
            other += abs(recent[s, partner] - recent[opposites[s], partner])
    return bool(own * totals[partner] < (other - sigmas * np.sqrt(max(totals[partner], 1.0))) * totals[m] / 2)


@routine
def _has_risen(m: int, partner: int, counts: float, totals: Real, reference: Real, factor: float) -> bool:
    """Whether these counts of a detector are `factor` times its share in the reference.

    That must hold both against its partner, and for its basis against the others. Polarisation-dependent loss behind
    an actuator can give the first alone, and a new bias between the bases the second.
    """
    others = reference_of_others = 0.0
    for k in range(len(totals)):
        if k != m and k != partner and totals[k] > 0:
            others, reference_of_others = others + totals[k], reference_of_others + reference[k]
    if not min(reference[m], reference[partner], reference_of_others) > 0:
        return False
    against_partner = counts / reference[m] > factor * totals[partner] / reference[partner]
    of_basis = (counts + totals[partner]) / (factor * reference[m] + reference[partner])
    return bool(against_partner and of_basis > others / reference_of_others)
