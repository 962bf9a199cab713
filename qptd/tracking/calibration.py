"""Reviewing the slow unknowns now and then: how long to remember them, and how large each kind is likely to be.

Both are decided by Bayesian evidence. The optics count as ideal until the counts say otherwise, so that a perfect link
pays nothing for the flaws that it might have had.
"""

from math import log

import numpy as np

from qptd.arrays import Real
from qptd.measurement.efficiency import efficiency_term
from qptd.measurement.flaws import Kind
from qptd.measurement.model import MeasurementModel
from qptd.tracking import tuning
from qptd.tracking.bank import DIFFUSE
from qptd.tracking.belief import ECHO, Belief, widen
from qptd.tracking.evidence import confounded, covariance_of, curvature_error, positivity_term, worth
from qptd.tracking.forecasting import Forecast
from qptd.tracking.slow import log_evidence
from qptd.tracking.unknowns import unknowns_of

_PINNED = 1e10  # the information that holds a common rotation at zero: anything far above the prior's


class Calibration:
    """Attributes:
    terms, tallies, scores: for each of the memories, the likelihood of c, the counts, and how well it has predicted.
    chosen: the best of those.
    tally, frames: the counts and the frames since the last review.
    age: the frames before that.
    blur: the error that drift within rounds of cells has left in the counts that are remembered.
    echo: the largest ECHO among them.
    steps: how often what is applied has turned by a knock's size or more, before the channel and after it.
    offender: an unknown that has gone beyond the ordinary. Until it is back, the optics count as ideal, and misfit.
    centre: c, as of the last review.
    scales: for each kind, its prior's share of the usual spread. It is empty for ideal optics.
    confounded: the pairs of kinds that the counts have not told apart.
    """

    def __init__(self, model: MeasurementModel) -> None:
        self.model, self.unknowns = model, unknowns_of(model)
        k, memories = len(self.unknowns.names), len(tuning.CALIBRATION_MEMORIES)
        self.tally, self.frames, self.age, self.blur = np.zeros(model.blank.shape if k else 0), 0, 0, 0.0
        self.terms, self.tallies = np.zeros((memories, k + 1, k)), np.zeros((memories, *self.tally.shape))
        self.scores, self.chosen = np.zeros(memories), memories - 1
        self.centre: Real = np.zeros(k)
        self.echo, self.steps = 0.0, [0, 0]
        self.offender: int | None = None
        self.scales: dict[Kind, float] = {}
        self.confounded: list[list[str]] = []

        self._kinds = list(dict.fromkeys(self.unknowns.kinds))
        members = np.array(self._kinds)[:, None] == np.array(self.unknowns.kinds)  # [kinds, k]
        self._spreads = members * self.unknowns.spreads  # scales @ these is a prior
        alone_or_all = np.vstack([self._spreads, self.unknowns.spreads])
        self._suspects = np.concatenate([scale * alone_or_all for scale in tuning.FLAW_SCALES])  # priors to try
        self._side_pins, flaws = np.zeros((2, k + 1, k)), self.unknowns.flaws
        for pin, common in zip(self._side_pins, model.common_rotations if k else (), strict=False):
            pin[:flaws, :flaws] = _PINNED * common.T @ common

    @property
    def due(self) -> bool:
        """A new link is reviewed each time that its frames have doubled."""
        return self.frames >= min(max(self.age, 1), tuning.REVIEW)

    def beyond_limit(self, belief: Belief) -> int | None:
        """An unknown that has run into its limit. A detector that counts too little comes first."""
        if not self.scales or np.abs(shares := belief.pose.c / belief.slow.limit).max() < 1:
            return None
        weak = [k for k in self.model.places.gains if shares[k] <= -1]
        return weak[0] if weak else int(np.abs(shares).argmax())

    def note_step(self, old: Real, new: Real) -> None:
        """The applied transfer matrices change. For a turn by a small angle α, their squared distance is 2 α²."""
        distances = ((new - old) ** 2).sum((1, 2)).tolist()
        self.steps = [
            steps + (each > 2 * tuning.JUMP_VARIANCE) for steps, each in zip(self.steps, distances, strict=True)
        ]

    def count(self, tally: Real) -> None:
        if self._kinds:
            self.tally += tally
            self.frames += 1

    def review(self, belief: Belief, now: Forecast, blur: float) -> None:
        """Set the likelihood and the prior with which the filter goes on. `now` includes the flaws."""
        if (beyond := self.beyond_limit(belief)) is not None:
            self.forget(belief)
            self.offender = beyond
            return
        self.blur = max(blur, self.blur * self._keep()[self.chosen])
        self.echo = max(abs(belief.facts.item(ECHO)), self.echo * self._keep()[self.chosen])
        self._choose_memory(belief.slow.recent)
        belief.slow.recent[:] = 0
        positivity = positivity_term(self.model, belief, now, self.blur)
        # The totals only count once the shares have shown flaws, so that an ideal link depends on its shares alone.
        totals = self._efficiency_term(belief.pose.c) if self.scales else self._no_term()
        if self._is_ordinary() and self._shows_flaws(totals + positivity):
            totals = totals if self.scales else self._efficiency_term(belief.pose.c)
            self._choose_scales(self._likelihood() + totals + positivity)
        else:
            self.scales = {}
        self._hand_over(belief, totals)
        if self.scales or self.centre.any():
            self._allow_for_curvature(belief, now.T[len(belief.P) :])
            self._hand_over(belief, totals)
        n = len(belief.P)
        self.confounded = confounded(self.unknowns, belief.slow.P, now.T[n:, :n]) if self.scales else []

    def resume(self, belief: Belief, term: Real, tally: Real) -> None:
        """Go on from one likelihood, as if every memory had had it."""
        self.terms[:], self.tallies[:], self.age, self.centre = term, tally, tuning.REVIEW, belief.pose.c.copy()
        self._hand_over(belief, self._efficiency_term(belief.pose.c))

    def _hand_over(self, belief: Belief, totals: Real) -> None:
        slow = belief.slow
        slow.known[:], slow.limit[:] = self._likelihood() + totals + self._pins, self.unknowns.limits
        slow.spread[:], slow.P[:] = self._scales(0.0) @ self._spreads, 0.0
        if self.scales:
            slow.P[:] = covariance_of(slow.known, slow.spread)

    def forget(self, belief: Belief) -> None:
        """What was learnt is no calibration, and the channel has bent to go with it."""
        widen(belief, DIFFUSE if self.scales else 0.0)
        self.scales, self.confounded, self.frames, self.offender = {}, [], 0, None
        for each in (self.terms, self.tallies, self.tally, self.scores, self.centre, belief.pose.c, belief.slow.V):
            each[:] = 0
        belief.slow.recent[:] = 0
        self._hand_over(belief, self._no_term())

    def _is_ordinary(self) -> bool:
        """Whether there is no offender, once it is cleared if the counts put it within half its limit."""
        if self.offender is not None:
            term = self._likelihood() + self._pins
            value = covariance_of(term, self.unknowns.spreads)[self.offender] @ term[-1]
            self.offender = self.offender if abs(value) > self.unknowns.limits[self.offender] / 2 else None
        return self.offender is None

    def _allow_for_curvature(self, belief: Belief, slopes: Real) -> None:
        """All that is known was linearised near the last review's c."""
        slow = belief.slow
        c = (slow.P @ slow.known[-1]).clip(-slow.limit, slow.limit)
        error, self.centre = curvature_error((c - self.centre) @ slopes, self.scales.get(Kind.TILT, 0.0)), c
        widen(belief, error**2)
        kept = np.array([worth(term, error) for term in self.terms])
        self.terms *= kept[:, None, None]
        self.tallies *= kept[:, None, None, None]

    def _evidence(self, terms: Real, priors: Real) -> Real:
        """[terms, priors]: the log evidence for each, over that for c = 0."""
        with_pins = log_evidence(np.concatenate([terms, [self._no_term()]]) + self._pins, priors)
        return with_pins[:-1] - with_pins[-1]

    @property
    def _pins(self) -> Real:
        """A tilt that all states share, or all analysers, looks like a rotation of the channel, and would wander.

        So it is held at zero, until what is applied on that side has made enough large steps to show it.
        """
        held = [pin for pin, steps in zip(self._side_pins, self.steps, strict=True) if steps < tuning.RECENT]
        return sum(held, self._no_term())

    def _no_term(self) -> Real:
        return np.zeros(self.terms.shape[1:])

    def _scales(self, default: float) -> Real:
        return np.array([self.scales.get(kind, default) for kind in self._kinds])

    def _likelihood(self) -> Real:
        term = self.terms[self.chosen]
        return worth(term, self.blur) * term

    def _keep(self) -> Real:
        return np.exp(-self.frames / np.maximum(tuning.CALIBRATION_MEMORIES, 1e-9))

    def _choose_memory(self, new: Real) -> None:
        """Each memory is scored by how well it has foreseen the frames since the last review."""
        keep = self._keep()
        faded = keep[:, None, None] * self.terms
        self.terms = faded + new
        self.tallies = keep[:, None, None, None] * self.tallies + self.tally
        self.tally, self.frames, self.age = np.zeros_like(self.tally), 0, self.age + self.frames
        both = self._evidence(np.concatenate([faded, self.terms]), self.unknowns.spreads[None])
        before, after = both.reshape(2, -1)
        sound = np.isfinite(before + after)
        if not sound.any():  # rounding has spoilt the new frames' term
            self.terms[:] = 0
            return
        scores = np.full(len(sound), -np.inf)
        scores[sound] = self.scores[sound] + after[sound] - before[sound]
        self.chosen = len(scores) - 1 - int(scores[::-1].argmax())  # of equals, the longest
        self.scores = np.maximum(scores - scores.max(), -log(tuning.DECISIVE))
        for longer in range(self.chosen + 1, len(scores)):
            if self.scores[longer] <= -log(tuning.DECISIVE):  # it remembers optics that have since changed
                for each in (self.terms, self.tallies, self.scores):
                    each[longer] = each[self.chosen]

    def _shows_flaws(self, more: Real) -> bool:
        """It takes decisive odds to leave ideal optics, and even odds to return. `more` is further evidence.

        Motion that the models miss leaves an echo in the updates, which mimics flaws. Allowing for a shared error of
        √(echo × spread) keeps that false evidence near 1, and costs real flaws next to nothing.
        Without spare cells, all the evidence comes from motion, and the whole echo is allowed for.
        """
        term, spread = self._likelihood(), tuning.TILT_SPREAD if self.model.spare_cells > 0 else 1.0
        term = (worth(term, np.sqrt(self.echo * spread)) * term + more)[None]
        if self.scales and self._evidence(term, (self._scales(0.0) @ self._spreads)[None]).item() > 0:
            return True
        odds = np.logaddexp.reduce(self._evidence(term, self._suspects)[0]) - log(len(self._suspects))
        return bool(odds > (0.0 if self.scales else log(tuning.DECISIVE)))

    def _choose_scales(self, term: Real) -> None:
        """Each kind in turn gets its posterior mean square scale, given the others.

        Much of a kind may not show, so a narrow scale has to earn its place: its prior weight is the scale itself.
        The loss keeps its wide prior: it is published as a figure, which a narrow one would pull down.
        """
        scales = self._scales(1.0)
        for i in (i for i, kind in enumerate(self._kinds) if kind is not Kind.PDL):
            trials = np.tile(scales, (len(tuning.FLAW_SCALES), 1))
            trials[:, i] = tuning.FLAW_SCALES
            evidence = self._evidence(term[None], trials @ self._spreads)[0]
            if np.isfinite(evidence).all():
                weights = np.exp(evidence - evidence.max()) * tuning.FLAW_SCALES
                scales[i] = np.sqrt(weights @ tuning.FLAW_SCALES**2 / weights.sum())
        self.scales = dict(zip(self._kinds, scales.tolist(), strict=True))

    def _efficiency_term(self, c: Real) -> Real:
        """From the remembered counts, or from the newest alone if those say more: one wild frame spoils a sum."""
        term, gains = self._no_term(), self.model.places.gains
        found = (efficiency_term(self.model, self.tallies[memory], c[gains]) for memory in {0, self.chosen})
        term[np.ix_([*gains, -1], gains)] = max(found, key=np.trace)
        return term
