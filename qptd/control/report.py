"""The part of an estimate that a controller acts on."""

from math import isqrt
from typing import Any

import numpy as np

from qptd.arrays import Complex, Real
from qptd.channel.basis import theta_from_chi
from qptd.channel.figures import chi_from_unitary
from qptd.control import rates
from qptd.control.correction import best_unitary, describe, qubit_correction
from qptd.control.two_bases import correction_target
from qptd.protocol.wire import Message, encode_matrix

KEYS = (
    "qber", "qber_applied", "qber_corrected", "fidelity", "fidelity_corrected", "key_fraction", "correction",
    "standard_error",
)  # fmt: skip
IDEAL_RECEIVER = np.array([[1.0, 1.0, 0.0, 0.0]] * 3)
_UNDETERMINED = 0.1  # a standard error from which, in a partial setting, a figure is only a guess
_MOST_SLACK = 0.01


class Reporter:
    """Remembers where it left the wave plates, so that their angles are continuous.

    Attributes:
        applied, controlled: the transfer matrices in force before and after the channel, and whether each was reported.
        receiver: see `rates.qubit_rates`.
    """

    def __init__(self, dimension: int, partial: bool, two_bases: bool) -> None:
        self.plates = np.zeros((2, 3))
        self.applied: Real = np.array([np.eye(dimension**2)] * 2)
        self.controlled = (False, False)
        self.receiver: Real = IDEAL_RECEIVER
        self._partial, self._two_bases = partial, two_bases

    def report(self, chi: Complex, theta: Real, covariance: Real, error: float) -> Message:
        """`error` is how far the rotation may be from the best for the sake of steady plates, as a radius in chi."""
        figures = (
            self._qubit(chi, theta.reshape(3, 4), covariance, error)
            if len(chi) == 4
            else _general(chi, theta, covariance)
        )
        if self._partial:
            _withhold(figures, self._two_bases)
        return figures

    def _qubit(self, chi: Complex, theta: Real, covariance: Real, error: float) -> Message:
        slack, target = min(error / 4, _MOST_SLACK) if self.plates.item(1) else 1e-6, theta
        if self._two_bases:
            target = correction_target(theta, covariance, self.applied, True, self.controlled[1])
            after = describe(qubit_correction(target, self.plates[1], slack), self.plates[1])
            target = correction_target(theta, covariance, self.applied, False, self.controlled[0])
        quaternion = qubit_correction(target, plates := self.plates[0], slack)
        before = describe(quaternion, plates)
        rows = rates.qubit_rates(theta, chi, covariance, self.applied, quaternion, self.receiver).tolist()
        bare, applied, corrected, *errors = [{"Z": z, "X": x, "Y": y} for x, y, z in rows[: rates.FIDELITY]]
        fidelity, reachable, bb84, six_state, whole, basis = rows[rates.FIDELITY :]
        return {
            "qber": bare,
            "qber_applied": applied,
            "qber_corrected": corrected,
            "fidelity": fidelity[0],
            "fidelity_corrected": reachable[0],
            "key_fraction": {
                "bb84": _fraction(bb84, "applied", max(bb84[2], 0.0)),
                "six_state": _fraction(six_state, "applied", max(six_state[2], 0.0)),
                "devetak_winter": _fraction(whole, "basis", basis),
            },
            "correction": before | {"after": after if self._two_bases else before},
            "standard_error": {
                "qber": errors[0],
                "qber_applied": errors[1],
                "qber_corrected": errors[2],
                "fidelity": fidelity[1],
                "fidelity_corrected": reachable[1],
                "key_fraction": {
                    "bb84": abs(bb84[0] - bb84[1]) / rates.CAUTION,
                    "six_state": abs(six_state[0] - six_state[1]) / rates.CAUTION,
                    "devetak_winter": abs(whole[0] - whole[1]) / rates.CAUTION,
                },
            },
        }


def _fraction(row: list[float], key: str, extra: Any) -> Message:
    return {"value": max(row[0], 0.0), "cautious": max(min(row[0], row[1]), 0.0), key: extra}


def fidelity_to(unitary: Complex, theta: Real, covariance: Real) -> tuple[float, float]:
    """The process fidelity to a unitary, and its standard error."""
    gradient = theta_from_chi(chi_from_unitary(unitary)) / unitary.size
    return float(1 / unitary.size + gradient @ theta), float(np.sqrt(abs(gradient @ covariance @ gradient)))


def _general(chi: Complex, theta: Real, covariance: Real) -> Message:
    unitary = best_unitary(chi)
    figures: Message = dict.fromkeys(KEYS)
    errors = figures["standard_error"] = dict.fromkeys(KEYS[:-2])
    for key, target in (("fidelity", np.eye(isqrt(len(chi)))), ("fidelity_corrected", unitary.conj().T)):
        figures[key], errors[key] = fidelity_to(target, theta, covariance)
    correction = {"unitary": encode_matrix(unitary), "axis": None, "degrees": None, "waveplates": None}
    return figures | {"correction": correction | {"after": correction}}


def _withhold(figures: Message, two_bases: bool) -> None:
    """Replace by null whatever a partial setting has not determined."""
    errors = figures["standard_error"]
    for key in ("fidelity", "fidelity_corrected"):
        if errors[key] > _UNDETERMINED / 2:
            figures[key] = errors[key] = None
    if figures["qber"] is None:
        return
    for key in ("qber", "qber_applied", "qber_corrected"):
        for basis, error in errors[key].items():
            if error > _UNDETERMINED or (two_bases and basis == "Y"):
                figures[key][basis] = errors[key][basis] = None
    for protocol in ("six_state", "devetak_winter") if two_bases else tuple(figures["key_fraction"]):
        figures["key_fraction"][protocol] = errors["key_fraction"][protocol] = None
