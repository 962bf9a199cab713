"""What is prepared and what is measured."""

from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from qptd.arrays import Real
from qptd.channel import states
from qptd.channel.basis import coordinates, transfer_from_chi
from qptd.channel.pairs import check_pair, on_partner
from qptd.errors import InputError, listed
from qptd.measurement.bases import find_bases
from qptd.measurement.memory import check_memory
from qptd.measurement.model import MeasurementModel
from qptd.measurement.operators import Entries, read_operators


class Setting:
    """The prepared states and measured effects of an experiment. Every state meets every effect.

    An entry is a label (`"H"`, `"HD"`), a ket or a matrix. A mapping gives its entries names of your own.
    A setting that cannot determine chi raises `InputError`, which says what to add.

    Args:
        efficiency: for each effect, the chance that its detector registers a photon that reaches it.
        partial: accept such a setting all the same. Results then say what is not determined.
        pair: for entangled pairs, their Bell state: "phi+", "phi-", "psi+" or "psi-". `prepare` then lists one end's
            detectors, and `states` holds what each leaves the other photon in. A perfect pair has the identity for chi.

    Attributes:
        prepare, measure: the names, which are `#0`, `#1`, ... for unnamed kets and matrices.
        states, effects: the matrices, as [entries, d, d].
        bases: the sets of effects, by position, that are all the outcomes of one measurement.
    """

    def __init__(
        self,
        prepare: Entries,
        measure: Entries,
        *,
        efficiency: ArrayLike | None = None,
        partial: bool = False,
        pair: str | None = None,
    ) -> None:
        self.prepare, self.states = read_operators(prepare, "prepare")
        self.measure, self.effects = read_operators(measure, "measure")
        self.dimension: int = self.states.shape[1]
        self.shape = (len(self.prepare), len(self.measure))
        if self.effects.shape[1] != self.dimension:
            raise InputError(f"prepare has dimension {self.dimension}, but measure has {self.effects.shape[1]}")
        self.pair = pair
        if pair is not None:
            check_pair(pair)
            if self.dimension != 2:
                raise InputError(f"a pair is of two qubits, but each end here has dimension {self.dimension}")
            self.states = on_partner(pair, self.states)
        check_memory(self.dimension, *self.shape)
        self.states.flags.writeable = self.effects.flags.writeable = False
        self.bases = find_bases(self.measure, self.effects)
        gains = np.ones(len(self.measure)) if efficiency is None else _efficiencies(efficiency, len(self.measure))
        self._model = MeasurementModel((self.prepare, self.measure), self.states, self.effects, self.bases, gains)
        self.partial = self._model.partial
        if self.partial and not partial:
            raise InputError(f"this setting cannot determine chi: {self._model.missing}")
        if not self._model.determined:
            raise InputError("this setting determines nothing of chi")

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


def model_of(setting: Setting) -> MeasurementModel:
    """The way in for the rest of the program. `Setting` is public, and its model is not."""
    return setting._model


def _efficiencies(values: ArrayLike, count: int) -> Real:
    try:
        array = np.asarray(values, float)
    except (TypeError, ValueError):
        array = np.empty(0)
    if array.shape != (count,) or not ((array >= 1e-6) & (array <= 1)).all():
        raise InputError(f"efficiency must be {count} numbers above 0 and at most 1, one for each effect")
    return array
