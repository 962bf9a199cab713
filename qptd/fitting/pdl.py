"""Polarisation-dependent loss in one table: ρ → FρF†, and then a CPTP chi. `measurement/optics.py` has F.

The loss changes the states that reach the channel, and so the shares within each basis. For each trial loss the solver
finds the best chi, and a search over the three numbers of the loss does the rest.
"""

from math import sinh
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from qptd.arrays import Real
from qptd.errors import InputError
from qptd.fitting.search import lowest
from qptd.measurement.counting import tally_of
from qptd.measurement.description import DECIBELS
from qptd.measurement.design import GAIN, GROUP, IDENTITY, Arrays
from qptd.measurement.flaws import loss_flaws
from qptd.measurement.information import linearise
from qptd.measurement.model import MeasurementModel
from qptd.measurement.optics import boost
from qptd.measurement.partial import with_centring
from qptd.measurement.tally import EXPOSURE, NOTHING, SHARE_DARK, SHARES
from qptd.solver.many import minimise_each

_SPREAD = 3.0  # the prior on asinh |u|, 26 dB. It keeps a perfect polariser finite, and an unseen loss at zero.
_FIRST_SPACING = 0.01  # of the search, in asinh |u|: 0.1 dB, a typical standard error


class Loss(NamedTuple):
    model: MeasurementModel  # with the loss as its only flaw
    u: Real

    @property
    def from_totals(self) -> bool:
        """Whether the shares are too few to show the loss, so that the states are taken to be sent alike."""
        return self.model.spare_cells < len(self.u)

    def design(self) -> tuple[Arrays, Real]:
        """The design with the states as they leave the filter, normalised, and the share of each that does."""
        (sent, outputs, traits), mueller = self.model.design, np.empty((4, 4))
        boost(self.u, mueller)
        passed = (inputs := sent @ mueller.T)[:, 0] / sent[:, 0]
        return (inputs / passed[:, None], outputs, traits), passed

    def information(self, tally: Real, theta: Real, softness: float) -> Real:
        """On θ and u together."""
        design, slopes = self.model.expect(theta, self.u, self.model.nothing_applied)
        information = linearise(design, slopes, tally, theta, softness)[0]
        size = np.linalg.norm(self.u)
        information[-3:, -3:] += np.eye(3) / (_SPREAD**2 * (1 + size**2))
        if self.from_totals:  # a multinomial over the states, each of which passes in proportion to γ + u·r
            bloch, passed, totals = self.model.design[0][:, 1:] * 2**0.5, self.design()[1], tally[SHARES].sum(1)
            log_slopes = (self.u / np.hypot(1, size) + bloch) / passed[:, None]
            log_slopes -= totals @ log_slopes / max(totals.sum(), 1e-300)
            information[-3:, -3:] += (log_slopes.T * totals) @ log_slopes
        return information


def tally_of_shares(
    model: MeasurementModel,
    counts: ArrayLike,
    trials: ArrayLike | None,
    exposure: ArrayLike | None = None,
    background: ArrayLike | None = None,
) -> Real:
    """Through a lossy link, trials only say how long each cell was counted."""
    if model.dimension != 2:
        raise InputError(f"polarisation-dependent loss is fitted for qubits, not for dimension {model.dimension}")
    if model.needs_trials:
        raise InputError("to tell polarisation-dependent loss from the channel, measure both outcomes of a basis")
    if trials is not None:
        tally_of(model, counts, trials, exposure)  # which checks them
    return tally_of(model, counts, None, exposure if trials is None else trials, background)


def fit_loss(model: MeasurementModel, tally: Real) -> Loss:
    lossy = model.redesigned(model.design, loss_flaws())
    quadratic = with_centring(NOTHING, 2) if model.partial else NOTHING

    def loss_at(rapidity: Real) -> Loss:
        size = float(np.linalg.norm(rapidity))
        return Loss(lossy, rapidity * (sinh(min(size, 3 * _SPREAD)) / size if size else 1.0))

    def cost(rapidities: Real) -> Real:
        designs, passed = zip(*(loss_at(rapidity).design() for rapidity in rapidities), strict=True)
        thetas = minimise_each((np.array([design[0] for design in designs]), *model.design[1:]), tally, quadratic)
        trials = zip(designs, thetas, passed if from_totals else [None] * len(passed), strict=True)
        prior = (rapidities**2).sum(1) / (2 * _SPREAD**2)
        return prior + [_nats(design, tally, theta, shares) for design, theta, shares in trials]

    # A strong loss has a narrow valley, which the totals point at if the source is even.
    starts, from_totals = (np.zeros(3), _rapidity_from_totals(model, tally)[0]), loss_at(np.zeros(3)).from_totals
    return loss_at(min((lowest(cost, start, _FIRST_SPACING) for start in starts), key=lambda found: found[0])[1])


def _nats(design: Arrays, tally: Real, theta: Real, passed: Real | None) -> float:
    """The negative log-likelihood of the shares. With `passed`, a basis has one intensity for all states."""
    inputs, outputs, traits = design
    p = np.column_stack([inputs[:, 0], inputs @ theta.reshape(3, 4).T]) @ outputs.T
    light = np.maximum(p, 1e-300) * tally[EXPOSURE] * traits[GAIN] * (1.0 if passed is None else passed[:, None])
    together = traits[GROUP][:, None] == traits[GROUP]

    def total(cells: Real) -> Real:
        """Over all the cells that share an intensity."""
        return (cells if passed is None else cells.sum(0)) @ together

    # A cell's share of the counts is (1 − b) light/Σ light + background/Σ counts, where b is the background's share.
    dark = tally[SHARE_DARK] / np.maximum(total(tally[SHARES]), total(tally[SHARE_DARK]) + 1e-300)
    shares = (1 - total(dark)).clip(0) * light / np.maximum(total(light), 1e-300) + dark
    counted = tally[SHARES] > 0
    return float(-tally[SHARES][counted] @ np.log(shares[counted]))


def _rapidity_from_totals(model: MeasurementModel, tally: Real) -> tuple[Real, float]:
    """The loss if all states were sent alike, as asinh |u| along its axis, and how many σ that is from none."""
    # A state's brightness is Σ c_m rate_m, with Σ c_m Π_m = I. A plain sum would depend on the channel too.
    counted = tally[EXPOSURE] * model.efficiency
    weights = model.design[2][IDENTITY] * (counted > 0)
    net, share = tally[SHARES] - tally[SHARE_DARK], weights @ model.mean_p
    seen = share > 0
    rates = (weights * net / np.where(counted > 0, counted, 1)).sum(1)[seen] / share[seen]
    counts, inputs = (net * (weights != 0)).sum(1).clip(0)[seen], model.design[0][seen]
    mean, *vector = np.linalg.lstsq(inputs, rates)[0] if counts.any() else np.zeros(4)
    if not (mean > 0 and (length := np.linalg.norm(vector)) > 0):
        return np.zeros(3), 0.0
    diattenuation = min(length / mean, np.tanh(_SPREAD))
    return np.array(vector) / length * np.arctanh(diattenuation), float(diattenuation * np.sqrt(counts.sum() / 3))


def apparent_pdl(model: MeasurementModel, counts: ArrayLike, trials: ArrayLike | None) -> tuple[float, float]:
    """The decibels that a qubit table's totals would mean if all states were sent alike, and their significance."""
    rapidity, sigma = _rapidity_from_totals(model, tally_of_shares(model, counts, trials))
    return DECIBELS * float(np.linalg.norm(rapidity)), sigma
