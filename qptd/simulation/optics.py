"""The flaws of a simulated link. They are plain matrices, and share no code with the model that estimates them."""

import numpy as np

from qptd.arrays import Complex, Real
from qptd.channel.rotations import surround, unitary_from_turn
from qptd.channel.states import PAULI
from qptd.errors import InputError
from qptd.measurement.setting import Setting, model_of
from qptd.simulation.scenarios import Scenario


class FlawedOptics:
    """Attributes:
    filter: the Jones matrix of the loss at the receiving end.
    sky: chi of the channel that replaces every state by the background light.
    """

    def __init__(self, scenario: Scenario, setting: Setting, rng: np.random.Generator) -> None:
        d, self._states, self._effects = setting.dimension, setting.states, setting.effects
        self._gains = model_of(setting).efficiency * (1 - scenario.mismatch * rng.random(len(setting.measure)))
        self.filter: Complex = np.eye(d)
        self.sky: Complex = np.eye(d * d) / d
        if not (scenario.pdl or scenario.tilt or scenario.sky_polarisation):
            return
        if d != 2:
            raise InputError(
                f"only a qubit link can have loss, tilts or polarised background, not one of dimension {d}"
            )
        best = _state(random_direction(rng))
        self.filter = best + 10 ** (-scenario.pdl / 20) * (np.eye(2) - best)
        self.sky = np.kron(_state(scenario.sky_polarisation * random_direction(rng)), np.eye(2))
        turns = np.array(
            [unitary_from_turn(np.radians(scenario.tilt) * random_direction(rng)) for _ in range(sum(setting.shape))]
        )
        of_states, of_effects = turns[: len(self._states)], turns[len(self._states) :]
        for basis in setting.bases:  # its outcomes are the ports of one analyser
            of_effects[list(basis)] = of_effects[basis[0]]
        self._states = of_states @ self._states @ of_states.conj().swapaxes(1, 2)
        self._effects = of_effects @ self._effects @ of_effects.conj().swapaxes(1, 2)

    def clicks(self, chi: Complex) -> Real:
        """The chance in each cell: η tr(chi (Π ⊗ ρᵀ)), for a chi that may lose light."""
        d = self._states.shape[1]
        outputs = self._states.reshape(-1, d * d) @ chi.reshape(d, d, d, d).transpose(1, 3, 2, 0).reshape(d * d, -1)
        return (outputs @ self._effects.reshape(-1, d * d).T).real.clip(0, 1) * self._gains


def without_loss(lossy: Complex) -> tuple[Complex, Complex]:
    """The CPTP chi and the filter F = √E†(I) before it that make up a lossy map E. F passes all of the best state."""
    d = round(len(lossy) ** 0.5)
    passed = lossy.reshape(d, d, d, d).trace(axis1=0, axis2=2).T
    if np.abs(passed - np.eye(d)).max() < 1e-12:
        return lossy, np.eye(d)
    values, vectors = np.linalg.eigh(passed)
    inverse = (vectors / np.sqrt(values)) @ vectors.conj().T
    return surround(lossy, before=inverse), (vectors * np.sqrt(values / values[-1])) @ vectors.conj().T


def random_direction(rng: np.random.Generator, dimension: int = 3) -> Real:
    vector = rng.normal(size=dimension)
    return vector / np.linalg.norm(vector)


def _state(bloch: Real) -> Complex:
    return (PAULI["I"] + sum(value * PAULI[axis] for value, axis in zip(bloch, "XYZ", strict=True))) / 2
