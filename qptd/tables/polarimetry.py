"""Stokes vectors, as the readings of six analysers. `channel/mueller.py` has the convention."""

import re
from typing import Any

import numpy as np

from qptd.arrays import Real
from qptd.channel.states import PAULI
from qptd.errors import InputError
from qptd.tables.grid import Row
from qptd.tables.hints import Hints
from qptd.tables.vocabulary import heading

ANALYSERS = list("HVDARL")
_AXES = np.kron(np.eye(3), [[1], [-1]])  # their (S1, S2, S3)
SLACK = 1.05  # by which a polarimeter's degree of polarisation may pass 1
_WILDEST = 1.3  # and by which one noisy vector among many may: 5 σ, if each component is good to 6%


def readings_of(stokes: Real, headings: Row, dop: Real | None, hints: Hints) -> tuple[Real, str]:
    """[rows, 6] from stokes[rows, 3 or 4], and how S1 to S3 were scaled. An analyser along a reads (S0 + a·S)/2."""
    power, vector, scale = stokes[:, 0] if stokes.shape[1] == 4 else np.ones(len(stokes)), stokes[:, -3:], ""
    length = np.linalg.norm(vector, axis=1)
    known = np.isfinite(length) & np.isfinite(power)
    if known.any() and _is_normalised(length[known], power[known], headings, hints):
        scale = "S1 to S3 are shares of S0"
        if dop is not None and abs(length[known] - 1).max() < SLACK - 1:
            in_percent = (dop > 2).any()
            vector, scale = vector * dop[:, None] / (100 if in_percent else 1), "S1 to S3 are only a direction"
        vector = vector * power[:, None]
    with np.errstate(invalid="ignore"):  # what is infinite is refused later, with its place
        return (power[:, None] + vector @ _AXES.T) / 2, scale


def _is_normalised(length: Real, power: Real, headings: Row, hints: Hints) -> bool:
    """A polarimeter often gives the power beside a vector that it has divided by the power."""
    could_be = _are_within_one(length)
    if len(headings) == 3 and not could_be:
        raise InputError(f"the Stokes vectors are up to {length.max():.3g} long, so they need a column S0")
    is_marked = len(headings) == 3 or bool(re.search(r"(?i)norm|/ ?s_?0", headings[-1]))
    if not could_be or (not is_marked and (hints.unit or heading(headings[-1]).unit)):
        return False
    is_marked = is_marked or ("S" in headings[0] and bool(re.search("s_?3", headings[-1])))
    if is_marked or not _are_within_one(length / power.clip(1e-100)):
        return True
    if length.max() < 0.5 or power.max() <= SLACK**2:  # a weak beam, or no difference to speak of
        return False
    guess = bool(np.median(length / power) < 2 / 3)  # few channels depolarise that much
    hints.note(
        "S1 to S3 were taken as shares of S0; if they have its unit, give that with --unit"
        if guess
        else "S1 to S3 were taken to have the unit of S0; if they are shares of it, say --column stokes=S1,S2,S3"
    )
    return guess


def _are_within_one(lengths: Real) -> bool:
    return bool(np.median(lengths) <= SLACK**2 and lengths.max() <= _WILDEST)


def states_of(stokes: Real) -> list[tuple[str, Any]]:
    """Of inputs[rows, 3 or 4]. The longest shows their noise, and those within that of the length 1 are pure."""
    vectors = stokes[:, -3:] / (stokes[:, :1] if stokes.shape[1] == 4 else 1.0)
    if not _are_within_one(lengths := np.linalg.norm(vectors, axis=1, keepdims=True)):
        raise InputError(f"the input ({', '.join(f'{x:g}' for x in stokes[lengths.argmax()])}) is not a Stokes vector")
    return [*map(_state, vectors / np.where(lengths > 2 - lengths.max(), lengths, 1.0))]


def _state(vector: Real) -> tuple[str, Any]:
    """Its name and its density matrix, ρ = (I + s·σ)/2."""
    if np.abs(_AXES[nearest := int((_AXES @ vector).argmax())] - vector).max() < 1e-3:
        return ANALYSERS[nearest], ANALYSERS[nearest]
    name = f"({', '.join(f'{x:.3f}' for x in vector.round(3) + 0)})"
    return name, (PAULI["I"] + sum(x * PAULI[axis] for x, axis in zip(vector, "ZXY", strict=True))) / 2
