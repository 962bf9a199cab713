"""Detector efficiencies from the totals of each basis, as laboratories calibrate them.

The outcomes of a basis share all the light that reaches it. So Σ_m counts_sm/η_m over basis g is the light of state s
times the share that goes to g, whatever the channel. On an aligned link, that is all that tells unequal detectors from
polarisation-dependent loss.
"""

import numpy as np

from qptd.arrays import Real
from qptd.measurement.design import IDENTITY
from qptd.measurement.model import MeasurementModel
from qptd.measurement.tally import EXPOSURE, SHARE_DARK, SHARES

_LEAST_SPARE = 3  # degrees of freedom, without which uneven exposure could not be noticed
_LEAST_COUNTS = 10  # in each total, for its logarithm to be about Gaussian


def efficiency_term(model: MeasurementModel, tally: Real, log_gains: Real) -> Real:
    """[effects + 1, effects]: the information on the logarithms of the gains, then its product with their mean.

    The totals are linearised at `log_gains`. Where they scatter by more than counting explains, as when each basis is
    counted at another brightness, they weigh that much less.
    """
    term = np.zeros((len(log_gains) + 1, len(log_gains)))
    if (model.basis < 0).any() or not (tally[EXPOSURE] > 0).all():
        return term
    member = model.basis == np.arange(len(model.bases))[:, None]  # [bases, effects]
    scale = model.design[2][IDENTITY] / (tally[EXPOSURE] * model.efficiency * np.exp(log_gains))
    light = (tally[SHARES] - tally[SHARE_DARK]) * scale
    totals, errors = light @ member.T, np.sqrt((tally[SHARES] * scale**2) @ member.T)  # [states, bases]
    if not ((totals > np.sqrt(_LEAST_COUNTS) * errors) & (errors > 0)).all():  # a tiny count's error rounds to 0
        return term

    # log totals_sg = state_s + basis_g + Σ_m share_sm δ_m, for a change δ of the log gains. Rows are in units of σ.
    weight, (s, g) = (totals / errors).reshape(-1, 1), np.indices(totals.shape).reshape(2, -1)
    brightness = weight * np.hstack([np.eye(len(totals))[s], np.eye(len(member))[g]])
    columns = weight * np.hstack([light[s] * member[g] / totals.reshape(-1, 1), np.log(totals).reshape(-1, 1)])
    explained, _, rank, _ = np.linalg.lstsq(brightness, columns)
    columns -= brightness @ explained
    slopes, observed = columns[:, :-1], columns[:, -1]
    if (spare := totals.size - rank - (len(log_gains) - len(member))) < _LEAST_SPARE:
        return term
    # The ridge, a prior of σ = 1, only keeps the directions that the totals do not see from blowing up.
    information = slopes.T @ slopes
    left = observed - slopes @ np.linalg.solve(information + np.eye(len(log_gains)), slopes.T @ observed)
    return np.vstack([information, information @ log_gains + observed @ slopes]) / max(1.0, left @ left / spare)
