"""The paper's linear inversion, its equation (19)."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from qptd.arrays import Complex, Mask, Real
from qptd.channel.basis import chi_from_theta
from qptd.errors import InputError
from qptd.measurement.counting import tally_of
from qptd.measurement.diagnosis import explain_shortage
from qptd.measurement.model import MeasurementModel
from qptd.measurement.readings import frequencies
from qptd.measurement.setting import Setting, model_of


@dataclass(frozen=True, eq=False)
class Inversion:
    """A map that preserves the trace, but need not be a channel."""

    chi: Complex
    lowest_eigenvalue: float

    @property
    def positive(self) -> bool:
        return self.lowest_eigenvalue >= -1e-9


def invert(setting: Setting, counts: ArrayLike, trials: ArrayLike | None = None) -> Inversion:
    """The least-squares solution θ = T⁺(f − tr Π/d). The arguments are those of `fit`."""
    model = model_of(setting)
    chi = chi_from_theta(_least_squares(model, *frequencies(model, tally_of(model, counts, trials))))
    return Inversion(chi, float(np.linalg.eigvalsh(chi)[0]))


def _least_squares(model: MeasurementModel, f: Real, known: Mask) -> Real:
    inputs, outputs, _ = model.design
    f = f - np.outer(inputs[:, 0], outputs[:, 0])
    if known.all():  # the pseudoinverse of a Kronecker product is that of its factors
        return (np.linalg.pinv(outputs[:, 1:], 1e-6) @ f.T @ np.linalg.pinv(inputs, 1e-6).T).ravel()
    rows = np.einsum("mj,lk->lmjk", outputs[:, 1:], inputs).reshape(known.size, -1)[known.ravel()]
    theta, _, rank, _ = np.linalg.lstsq(rows, f[known], rcond=1e-6)
    if rank < model.determined:
        raise InputError(f"these counts cannot be inverted: {explain_shortage(model, known)}")
    return theta
