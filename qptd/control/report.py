"""The part of an estimate that a controller acts on."""

from collections.abc import Collection
from math import degrees, hypot, isqrt
from typing import Literal

import numpy as np

from qptd.arrays import Complex, Real
from qptd.channel.basis import theta_from_chi
from qptd.channel.figures import chi_from_unitary
from qptd.channel.pairs import correlations_of
from qptd.control import rates
from qptd.control.correction import best_unitary, describe, placed_before, qubit_correction
from qptd.control.two_bases import on_target, probed_targets, safe_target
from qptd.locking.outlook import Aim
from qptd.measurement.model import ChannelEstimate, MeasurementModel
from qptd.protocol.figures import Correction, Figures, Probe, Rates, Rotation
from qptd.protocol.wire import encode_matrix

UNDETERMINED = 0.1  # a standard error from which, in a partial setting, a figure is only a guess
_MOST_SLACK = 0.01  # of a quaternion, for the sake of steady plates. It costs 0.01 points of QBER.
_NO_SLACK = 1e-6
_VIEWS: tuple[Literal["qber", "qber_applied", "qber_corrected"], ...] = ("qber", "qber_applied", "qber_corrected")
_NO_PROBE = np.zeros(3)
# With flawed optics, the bases X, Y and Z want different rotations. X and Z make a BB84 key, so they lead. Y still
# has a say, since the rotation that suits the other two alone rests on tilts that a locked link cannot measure.
_BASIS_WEIGHTS = np.array([1.0, 0.25, 1.0])


class Reporter:
    """Remembers where it left the wave plates, before the channel and after it, so that their angles are continuous."""

    def __init__(self, model: MeasurementModel, pair: str | None = None) -> None:
        self.plates, self._model, self._signs = np.zeros((2, 3)), model, correlations_of(pair) if pair else None

    def report(
        self, channel: ChannelEstimate, error: float, aim: Aim | None, applied: Real, background: Real,
        measured: Collection[str] = (),
    ) -> Figures:  # fmt: skip
        """Args:
        error: how far the rotation may be from the best for the sake of steady plates, as a radius in chi.
        aim: the lock filter's, if a controller is at work on a link that has one.
        applied: the transfer matrices in force before and after the channel.
        background: as from `background_rates`.
        measured: the bases whose errors are being counted. Their rates are given however large their error bars are.
        """
        is_qubit = self._model.dimension == 2
        figures = self._qubit(channel, error, aim, applied, background) if is_qubit else _general(channel)
        if self._model.partial:
            is_bare = applied.tobytes() == self._model.nothing_applied.tobytes()
            counted = {"qber": measured if is_bare else (), "qber_applied": measured, "qber_corrected": ()}
            _withhold(figures, self._model.without_y if aim else self._model.two_bases, counted)
        return figures

    def _targets(self, channel: ChannelEstimate) -> list[Real]:
        """The Bloch maps to undo before the channel and after it, or one that serves both places."""
        theta = channel.theta.reshape(3, 4)
        if self._model.two_bases:
            return [safe_target(theta)]
        if channel.has_flaws:
            return list(rates.least_error_maps(self._model.protocol.as_sent, channel.z, _BASIS_WEIGHTS))
        return [theta]

    def _probed(self, aim: Aim, turn: Real) -> tuple[Correction, Probe | None]:
        """There is no slack: it would swallow a probe, and make it depend on which estimates were worked out."""
        before, after, best = probed_targets(aim.rotation, turn)
        correction = self._correction([before, after], self.plates, _NO_SLACK)[1]
        if aim.probe is None:
            return correction, None
        (x, z), unprobed = aim.cost.tolist(), self._correction([best], self.plates.copy(), _NO_SLACK)[1]
        return correction, {"degrees": degrees(hypot(*turn.tolist())), "qber": {"Z": z, "X": x}, "best": unprobed}

    def _correction(self, targets: list[Real], plates: Real, slack: float) -> tuple[Real, Correction]:
        """Also its quaternion before the one-way channel. plates[2, 3] are moved to it."""
        signs, first = self._signs, targets[0]
        if signs is not None:  # it is to be applied to the other photon of the pair
            first = np.column_stack([first[:, 0], np.outer(signs, signs) * first[:, 1:].T])
        quaternion = qubit_correction(np.ascontiguousarray(first), plates[0], slack)
        before = after = describe(quaternion, plates[0])
        if targets[-1] is not first:
            after = describe(qubit_correction(targets[-1], plates[1], slack), plates[1])
        else:
            plates[1] = plates[0]
        return quaternion if signs is None else quaternion * [1, *signs], {**before, "after": after}

    def _qubit(
        self, channel: ChannelEstimate, error: float, aim: Aim | None, applied: Real, background: Real
    ) -> Figures:
        if aim:
            turn = _NO_PROBE if aim.probe is None else aim.probe
            (correction, probe), corrected = self._probed(aim, turn), on_target(aim.rotation, turn, applied)
        else:
            slack = min(error / 4, _MOST_SLACK) if self.plates.item(1) else _NO_SLACK
            quaternion, correction = self._correction(self._targets(channel), self.plates, slack)
            probe, corrected = None, placed_before(quaternion)
        as_sent = channel.has_flaws or self._model.sifted or aim is not None  # else a missing state can be inferred
        protocol = self._model.protocol.as_sent if as_sent else self._model.protocol.optics
        rows = rates.qubit_rates(protocol, channel[:], applied, corrected, background).tolist()
        by_basis: list[Rates] = [{"Z": z, "X": x, "Y": y} for x, y, z in rows[: rates.FIDELITY]]
        fidelity, reachable, bb84, six_state, whole, basis, errors = rows[rates.FIDELITY :]
        return {
            "qber": by_basis[rates.QBER],
            "qber_applied": by_basis[rates.QBER_APPLIED],
            "qber_corrected": by_basis[rates.QBER_CORRECTED],
            "fidelity": fidelity[0],
            "fidelity_corrected": reachable[0],
            "key_fraction": {
                "bb84": {"value": bb84[0], "cautious": bb84[1], "applied": bb84[2]},
                "six_state": {"value": six_state[0], "cautious": six_state[1], "applied": six_state[2]},
                "devetak_winter": {"value": whole[0], "cautious": whole[1], "basis": basis},
            },
            "correction": correction,
            "probe": probe,
            "standard_error": {
                "qber": by_basis[rates.ERROR],
                "qber_applied": by_basis[rates.ERROR_APPLIED],
                "qber_corrected": by_basis[rates.ERROR_CORRECTED],
                "fidelity": fidelity[1],
                "fidelity_corrected": reachable[1],
                "key_fraction": {"bb84": errors[0], "six_state": errors[1], "devetak_winter": errors[2]},
            },
        }


def fidelity_to(unitary: Complex, theta: Real, covariance: Real) -> tuple[float, float]:
    """The process fidelity to a unitary, and its standard error."""
    gradient = theta_from_chi(chi_from_unitary(unitary)) / unitary.size
    return float(1 / unitary.size + gradient @ theta), float(np.sqrt(abs(gradient @ covariance @ gradient)))


def _general(channel: ChannelEstimate) -> Figures:
    unitary = best_unitary(channel.chi)
    bare, corrected = (
        fidelity_to(target, channel.theta, channel.covariance)
        for target in (np.eye(isqrt(len(channel.chi))), unitary.conj().T)
    )
    rotation: Rotation = {"unitary": encode_matrix(unitary), "axis": None, "degrees": None, "waveplates": None}
    return {
        "qber": None, "qber_applied": None, "qber_corrected": None, "fidelity": bare[0],
        "fidelity_corrected": corrected[0], "key_fraction": None, "correction": {**rotation, "after": rotation},
        "probe": None, "standard_error": {
            "qber": None, "qber_applied": None, "qber_corrected": None, "fidelity": bare[1],
            "fidelity_corrected": corrected[1], "key_fraction": None,
        },
    }  # fmt: skip


def withhold_unmeasured(figures: Figures, bases: Collection[str]) -> None:
    """Replace by null the error rates of bases whose counts have failed, and every key fraction."""
    for each in (figures, figures["standard_error"]):
        for rates_of_view in filter(None, (each[view] for view in _VIEWS)):
            rates_of_view.update(dict.fromkeys(bases))
        if fractions := each["key_fraction"]:
            fractions.update(dict.fromkeys(fractions))


def _withhold(figures: Figures, two_bases: bool, counted: dict[str, Collection[str]]) -> None:
    """Replace by null whatever a partial setting has not determined. `counted` has the bases to spare, by view."""
    errors = figures["standard_error"]
    for key in ("fidelity", "fidelity_corrected"):
        if (errors[key] or 0) > UNDETERMINED / 2:
            figures[key] = errors[key] = None
    for view in _VIEWS:
        values, spreads = figures[view] or {}, errors[view] or {}
        for basis, error in spreads.items():
            if ((error or 0) > UNDETERMINED and basis not in counted[view]) or (two_bases and basis == "Y"):
                values[basis] = spreads[basis] = None
    fractions, spreads = figures["key_fraction"] or {}, errors["key_fraction"] or {}
    for protocol in fractions.keys() - ({"bb84"} if two_bases else set()):
        fractions[protocol] = spreads[protocol] = None
