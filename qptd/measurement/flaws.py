"""Which flaws the optics of a setting can have. `optics.py` has their equations."""

from enum import StrEnum
from typing import NamedTuple

import numpy as np

from qptd.arrays import Index, Real
from qptd.measurement.design import Design
from qptd.measurement.optics import EFFECT, GAIN, LOSS, STATE

_MOST_DETECTORS = 36  # two qubits. An update costs the square of the number of flaws.
_MOST_TILTED = 12  # states, or effects, of a qubit


class Kind(StrEnum):
    PDL = "pdl"
    EFFICIENCY = "efficiency"
    TILT = "tilt"
    BACKGROUND = "background"  # this one is part of the channel, and only the tracker can tell it from the rest


class Flaw(NamedTuple):
    name: str  # under which it is stored
    kind: Kind
    entries: list[tuple[int, int, Real]]  # what it acts on, the position of that, and the move


class Places(NamedTuple):
    """Where in the vector of flaws each detector's and each state's are."""

    gains: list[int]
    state_tilts: list[list[int]]
    analyser_tilts: list[list[int]]


def possible_flaws(nominal: Design, bases: tuple[tuple[int, ...], ...]) -> list[Flaw]:
    """For a qubit they begin with the three of the loss. Only qubits have loss and tilts."""
    if (effects := len(nominal.outputs)) > _MOST_DETECTORS:
        return []
    no_move, is_qubit = np.zeros(nominal.inputs.shape[1]), nominal.inputs.shape[1] == 4
    flaws = loss_flaws() if is_qubit else []
    flaws += [Flaw(f"efficiency {m}", Kind.EFFICIENCY, [(GAIN, m, no_move)]) for m in range(effects)]
    if not is_qubit or max(len(nominal.inputs), effects) > _MOST_TILTED:
        return flaws
    for s, state in enumerate(nominal.inputs):
        flaws += [Flaw(f"state {s} tilt {i}", Kind.TILT, [(STATE, s, move)]) for i, move in enumerate(_tilts(state))]
    # The two outputs of one analyser stay opposite, so they tilt together.
    partner = {basis[0]: basis[1] for basis in bases if len(basis) == 2}
    for m in sorted(set(range(effects)) - set(partner.values())):
        for i, move in enumerate(_tilts(nominal.outputs[m])):
            entries = [(EFFECT, m, move), *([(EFFECT, partner[m], -move)] if m in partner else [])]
            flaws.append(Flaw(f"analyser {m} tilt {i}", Kind.TILT, entries))
    return flaws


def loss_flaws() -> list[Flaw]:
    return [Flaw(f"pdl {axis}", Kind.PDL, [(LOSS, i, np.zeros(4))]) for i, axis in enumerate("XYZ")]


def _tilts(coordinates: Real) -> Real:
    """[2, 4]: how a qubit's operator moves for a radian of tilt on the Bloch sphere, each way."""
    bloch = coordinates[1:]
    first = np.cross(bloch, np.eye(3)[np.abs(bloch).argmin()])
    first /= np.linalg.norm(first) or 1.0
    return np.pad([np.linalg.norm(bloch) * first, np.cross(bloch, first)], ((0, 0), (1, 0)))


def tables(flaws: list[Flaw], size: int) -> tuple[Index, Real]:
    """The entries and moves of `Optics`."""
    rows = [(k, *entry) for k, flaw in enumerate(flaws) for entry in flaw.entries]
    entries = np.array([row[:3] for row in rows], np.int64).reshape(-1, 3)
    return entries, np.array([row[3] for row in rows]).reshape(-1, size)


def places_in(entries: Index, states: int, effects: int) -> Places:
    def flaws_of(target: int, count: int) -> list[list[int]]:
        return [entries[(entries[:, 1] == target) & (entries[:, 2] == i), 0].tolist() for i in range(count)]

    gains = [flaw for flaws in flaws_of(GAIN, effects) for flaw in flaws]
    return Places(gains, flaws_of(STATE, states), flaws_of(EFFECT, effects))


def common_rotations(flaws: list[Flaw], nominal: Design) -> Real:
    """[2, 3, flaws]: the tilts that a radian about each axis gives to all states together, and to all analysers."""
    tilts = np.zeros((2, 3, len(flaws)))
    for k, flaw in enumerate(flaws):
        target, i, move = flaw.entries[0]
        if flaw.kind is Kind.TILT and move.any():
            bloch = (nominal.inputs if target == STATE else nominal.outputs)[i, 1:]
            tilts[int(target == EFFECT), :, k] = np.cross(bloch, move[1:]) / (move @ move)
    return tilts
