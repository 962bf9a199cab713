"""The likelihood of `loss.py` as whole arrays, for the solvers that are written in NumPy."""

from typing import NamedTuple

import numpy as np

from qptd.arrays import Real
from qptd.measurement.design import GAIN, GROUP, IDENTITY, Arrays
from qptd.measurement.tally import EXPOSURE, HIT_DARK, HITS, MISSES, SHARE_DARK, SHARES


class Logarithms(NamedTuple):
    """J(θ) = −Σ counts log(rows θ + offsets). An unknown intensity is a term with negative counts."""

    rows: Real  # [problems, terms, parameters]
    offsets: Real  # [problems, terms]
    counts: Real  # [problems, terms]


def logarithms(design: Arrays, tallies: Real) -> Logarithms:
    """Of tallies[problems, layer, state, effect]. The design's inputs may differ by problem too."""
    (inputs, outputs, traits), layers = design, tallies.swapaxes(0, 1)
    inputs = np.broadcast_to(inputs, (len(tallies), *inputs.shape[-2:]))
    members = traits[GROUP] == np.unique(traits[GROUP])[:, None]  # [groups, effects]
    together, exposure = traits[GROUP] == traits[GROUP][:, None], layers[EXPOSURE] * traits[GAIN]
    # Relative counts say nothing unless another cell of their group was measured.
    shares = layers[SHARES] * ((exposure > 0) @ (together & ~np.eye(len(together), dtype=bool)))
    ratios = (exposure / traits[IDENTITY].clip(1e-100))[..., None, :]
    highest, lowest = np.where(members, ratios, 0).max(-1), np.where(members, ratios, np.inf).min(-1)
    totals = shares @ members.T * (highest - lowest > 1e-13 * highest)  # else Σ e Π is a multiple of I

    # Each term has a state and an operator: a click has Π, a miss has −Π, and an intensity has Σ e Π over its group.
    floor, weights = _dark_floors(traits, layers, together), exposure[..., None, :] * members
    effects = np.broadcast_to(outputs, (*exposure.shape, outputs.shape[1]))
    operators = np.concatenate([effects, -effects, weights @ outputs], axis=2)
    offsets = np.dstack([floor, np.broadcast_to(1 / traits[GAIN], floor.shape), (exposure * floor) @ members.T])
    counts = np.dstack([layers[HITS] + shares, layers[MISSES], -totals])
    state, term = np.nonzero(counts.any(0))
    a, b, counts = operators[:, state, term], inputs[:, state], counts[:, state, term]
    rows = (a[..., 1:, None] * b[..., None, :]).reshape(*counts.shape, (a.shape[2] - 1) * b.shape[2])
    return Logarithms(rows, np.where(counts == 0, np.inf, a[..., 0] * b[..., 0] + offsets[:, state, term]), counts)


def _dark_floors(traits: Real, layers: Real, together: Real) -> Real:
    """`tally.dark_floor` of every cell."""
    per_trial, per_exposure = (
        np.divide(1, amount, out=np.zeros_like(amount), where=amount > 0)
        for amount in (layers[HITS] + layers[MISSES], layers[EXPOSURE] * traits[GAIN])
    )
    binomial = np.expm1(np.minimum(layers[HIT_DARK] * per_trial, 10.0)) / traits[GAIN]
    weight = traits[IDENTITY] * per_exposure
    intensity = (weight * (layers[SHARES] - layers[SHARE_DARK])) @ together
    noise = np.sqrt((weight**2 * layers[SHARE_DARK]) @ together)
    return np.where(
        binomial > 0, binomial, layers[SHARE_DARK] * per_exposure / np.maximum(intensity, noise).clip(1e-100)
    )
