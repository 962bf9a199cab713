"""What is prepared and what is measured."""

from math import prod
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from qptd.arrays import Complex, Real
from qptd.channel import states
from qptd.channel.basis import coordinates, transfer_from_chi
from qptd.errors import InputError, listed
from qptd.estimation import identifiability
from qptd.estimation.bases import find_bases
from qptd.estimation.cone import directions
from qptd.estimation.design import GAIN, IDENTITY, Arrays, Design
from qptd.estimation.memory import check_memory
from qptd.estimation.operators import Entries, read_operators
from qptd.estimation.tally import EXPOSURE, LAYERS

_ROUNDED = 1e-4  # a sum of effects this near to I is taken as exact: the effects themselves are known no better


class Setting:
    """The prepared states and measured effects of an experiment. Every state meets every effect.

    An entry is a label (`"H"`, `"HD"`), a ket or a matrix. A mapping gives its entries names of your own.
    A setting that cannot determine chi raises `InputError`, which says what to add.

    Args:
        efficiency: for each effect, the chance that its detector registers a photon that reaches it.
        partial: accept such a setting all the same. Results then say what is not determined.

    Attributes:
        prepare, measure: the names, which are `#0`, `#1`, ... for unnamed kets and matrices.
        states, effects: the matrices, as [entries, d, d].
        bases: the sets of effects, by position, that are all the outcomes of one measurement.
    """

    def __init__(
        self, prepare: Entries, measure: Entries, *, efficiency: ArrayLike | None = None, partial: bool = False
    ) -> None:
        self.prepare, self.states = read_operators(prepare, "prepare")
        self.measure, self.effects = read_operators(measure, "measure")
        self.dimension: int = self.states.shape[1]
        self.shape = (len(self.prepare), len(self.measure))
        if self.effects.shape[1] != self.dimension:
            raise InputError(f"prepare has dimension {self.dimension}, but measure has {self.effects.shape[1]}")
        check_memory(self.dimension, *self.shape)
        self.states.flags.writeable = self.effects.flags.writeable = False
        self.bases = find_bases(self.measure, self.effects)
        design = _design(self.states, self.effects, self.bases)
        if efficiency is not None:
            design.traits[GAIN] = _efficiencies(efficiency, len(self.measure))
        self._design: Arrays = design[:]
        self._mean_p: Real = design.outputs[:, 0] / np.sqrt(self.dimension)  # of each outcome, for the mixed state
        self._needs_trials = not design.traits[IDENTITY].any()  # an unknown intensity would hide part of chi
        self._directions = directions(self.dimension)
        self._blank = np.zeros((LAYERS, *self.shape))  # the tally of a table without trials, but for its counts
        self._blank[EXPOSURE] = 1
        self._basis = np.full(len(self.measure), -1)
        for b, members in enumerate(self.bases):
            self._basis[list(members)] = b
        self._missing = "; ".join(identifiability.faults(design.inputs, design.outputs))
        if self._missing and not partial:
            raise InputError(f"this setting cannot determine chi: {self._missing}")
        self.partial = bool(self._missing)
        self._plain = not (self.partial or self._needs_trials)
        sides = design.inputs, design.outputs[:, 1:]
        self._determined = prod(side.shape[1] - len(identifiability.unseen(side)) for side in sides)
        if not self._determined:
            raise InputError("this setting determines nothing of chi")
        blind_to_y = self.dimension == 2 and max(abs(design.inputs[:, 2]).max(), abs(design.outputs[:, 2]).max()) < 1e-4
        self._two_bases = bool(blind_to_y) and self._determined == 6

    @classmethod
    def minimal(cls, dimension: int) -> Self:
        """The paper's least resources: d² states and d² − 1 projectors. It needs `trials`."""
        if not isinstance(dimension, int | np.integer) or dimension < 2:
            raise InputError(f"the dimension must be a whole number from 2 up, not {dimension!r}")
        d = int(dimension)
        check_memory(d, d * d, d * d - 1)
        if qubits := states.qubit_count(d):
            words = states.words("HVDR", qubits)
            return cls(words, [word for word in words if word != "V" * qubits])
        kets = states.spanning_kets(d)
        return cls(kets, {name: ket for name, ket in kets.items() if name != f"|{d - 1}>"})

    def probabilities(self, chi: ArrayLike) -> Real:
        """p[prepare, measure] = tr(chi (Π ⊗ ρᵀ))."""
        matrix = np.asarray(chi, complex)
        if matrix.shape != (self.dimension**2,) * 2:
            raise InputError(f"chi has shape {matrix.shape}, but the setting has dimension {self.dimension}")
        return coordinates(self.states) @ transfer_from_chi(matrix).T @ coordinates(self.effects).T

    def __repr__(self) -> str:
        return f"Setting(prepare=[{listed(self.prepare, 16)}], measure=[{listed(self.measure, 16)}])"


def _efficiencies(values: ArrayLike, count: int) -> Real:
    try:
        array = np.asarray(values, float)
    except (TypeError, ValueError):
        array = np.empty(0)
    if array.shape != (count,) or not ((array >= 1e-6) & (array <= 1)).all():
        raise InputError(f"efficiency must be {count} numbers above 0 and at most 1, one for each effect")
    return array


def _design(prepared: Complex, effects: Complex, bases: tuple[tuple[int, ...], ...]) -> Design:
    """Each basis has an intensity of its own. If any effect is in none, a state has one for all its cells."""
    outputs, count = coordinates(effects), len(effects)
    group, identity = np.zeros(count, np.int64), np.zeros(count)
    unit = coordinates(np.eye(effects.shape[1], dtype=complex))
    complete = sum(map(len, bases)) == count
    for g, members in enumerate(map(list, bases) if complete else [list(range(count))]):
        group[members] = g
        identity[members] = _identity_weights(outputs[members], unit)
    return Design(coordinates(prepared), outputs, np.array([group, np.ones(count), identity]))


def _identity_weights(outputs: Real, unit: Real) -> Real:
    """c with Σ c_m Π_m = I, or zeros if there is none. Of many that would do, it is the nearest to equal weights.

    Equal weights tell the solver that the group's total probability is constant, so that its intensity drops out.
    """
    equal = np.full(len(outputs), (unit[0] / outputs[:, 0].sum()).round(12))
    if np.abs(excess := equal @ outputs - unit).max() < _ROUNDED:
        return equal.round() if abs(equal[0] - 1) < _ROUNDED else equal
    weights = equal - np.linalg.lstsq(outputs.T, excess, rcond=1e-9)[0]
    return weights.round(12) * (np.abs(weights @ outputs - unit).max() < 1e-2)
