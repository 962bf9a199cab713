"""Choosing a setting, and how long to count."""

from dataclasses import dataclass
from math import ceil

import numpy as np
from scipy.optimize import minimize

from qptd.arrays import Complex, Real
from qptd.channel.basis import coordinates, hermitian_basis
from qptd.errors import InputError
from qptd.measurement.goodness import radius_95
from qptd.measurement.operators import Entries
from qptd.measurement.setting import Setting, model_of

__all__ = ["SettingReport", "check_setting", "suggest_setting", "trials_needed"]


@dataclass(frozen=True)
class SettingReport:
    dimension: int
    states: int
    effects: int
    parameters: int  # d⁴ − d²
    determined: int
    identifiable: bool
    minimal: bool
    needs_trials: bool  # whether relative counts would leave chi undetermined
    condition: float | None  # of the paper's matrix T; None unless identifiable
    missing: str | None


def check_setting(prepare: Entries, measure: Entries) -> SettingReport:
    """What a setting determines. Unlike `Setting`, this accepts one that falls short."""
    setting = Setting(prepare, measure, partial=True)
    model = model_of(setting)
    (inputs, outputs, _), d, whole = model.design, setting.dimension, not setting.partial
    condition = float(np.linalg.cond(inputs) * np.linalg.cond(outputs[:, 1:])) if whole else None
    minimal = whole and setting.shape == (d * d, d * d - 1)
    return SettingReport(
        d, *setting.shape, d**4 - d * d, model.determined, whole, minimal, model.needs_trials, condition,
        model.missing or None,
    )  # fmt: skip


def trials_needed(setting: Setting, error_95: float) -> int:
    """The trials in all, over every state and measurement, that bring error_95 down to this.

    A basis counts as one measurement, and a projector outside any as another. The figure is for the fully depolarising
    channel, whose counts are the noisiest, so a good channel needs somewhat fewer.
    """
    if (model := model_of(setting)).partial:
        raise InputError(f"this setting cannot determine chi: {model.missing}")
    if not 1e-9 < error_95 < np.inf:
        raise InputError(f"the error must be above 0, not {error_95}")
    inputs, outputs, _ = model.design
    p, alone = model.mean_p, model.basis < 0
    weights = 1 / (p * (1 - p * alone))
    for basis in map(list, setting.bases):
        weights[basis] /= p[basis].sum()
    variances = 1 / np.outer(
        *map(np.linalg.eigvalsh, ((outputs[:, 1:].T * weights) @ outputs[:, 1:], inputs.T @ inputs))
    )
    each = (radius_95(float(variances.sum()), float((variances**2).sum())) / error_95) ** 2
    return ceil(each) * len(inputs) * (len(setting.bases) + int(alone.sum()))


def suggest_setting(dimension: int) -> Setting:
    """A minimal setting that needs few counts: a tetrahedron with H, D and R for a qubit, and else optimised."""
    d = Setting.minimal(dimension).dimension
    if d == 2:
        kets = [[1, 0], *([1, np.sqrt(2) * np.exp(2j * np.pi * k / 3)] for k in range(3))]
        return Setting({f"T{i}": ket for i, ket in enumerate(kets)}, ["H", "D", "R"])
    sides = ({f"{name}{i}": ket for i, ket in enumerate(_spread_kets(d, skip))} for name, skip in (("S", 0), ("P", 1)))
    return Setting(*sides)


def _spread_kets(d: int, skip: int) -> Complex:
    """d² − skip kets that minimise the noise of inversion, tr (AᵀA)⁻¹, for their last d² − skip coordinates A."""

    def cost(numbers: Real) -> tuple[float, Real]:
        raw = numbers.view(complex).reshape(-1, d)
        norms = np.linalg.norm(raw, axis=1, keepdims=True)
        kets = raw / norms
        inverse = np.linalg.inv(coordinates(kets[:, :, None] * kets[:, None].conj())[:, skip:])
        value = float((inverse**2).sum())
        slopes = np.tensordot(-2 * inverse.T @ inverse @ inverse.T, hermitian_basis(d)[skip:], 1)
        pulls = np.einsum("nab,nb->na", slopes, kets)
        pulls -= kets * (kets.conj() * pulls).sum(1, keepdims=True)
        return float(np.log(value)), (2 * pulls / norms / value).ravel().view(float)

    start = np.random.default_rng(0).normal(size=2 * d * (d * d - skip))
    return minimize(cost, start, jac=True, method="L-BFGS-B", options={"maxiter": 400}).x.view(complex).reshape(-1, d)
