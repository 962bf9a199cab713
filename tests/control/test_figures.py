import numpy as np
import pytest
from scipy.linalg import expm
from scipy.optimize import minimize

from qptd import Setting
from qptd.channel import process_fidelity, qber, waveplate_unitary
from qptd.channel.basis import theta_from_chi
from qptd.channel.figures import chi_from_unitary
from qptd.channel.random import random_isometry
from qptd.channel.rotations import surround, unitary_from_turn
from qptd.channel.states import PAULI
from qptd.control.report import Reporter
from qptd.measurement.model import ChannelEstimate
from qptd.measurement.protocol import NO_BACKGROUND
from qptd.measurement.setting import model_of
from qptd.protocol.wire import decode_matrix
from tests.support import channel


def new_reporter(d):
    return Reporter(model_of(Setting.minimal(d)))


def report(chi, reporter=None, error=1e-9, variance=1e-6):
    theta, nothing_applied = theta_from_chi(chi), np.array([np.eye(len(chi))] * 2)
    known = ChannelEstimate.plain(chi.astype(complex), theta, variance * np.eye(len(theta)))
    reporter = reporter or new_reporter(round(len(chi) ** 0.5))
    return reporter.report(known, error, None, nothing_applied, NO_BACKGROUND)


def depolarised(rate):
    return (1 - 2 * rate) * chi_from_unitary(np.eye(2)) + rate * np.eye(4)


def entropy(p):
    return -p * np.log2(p) - (1 - p) * np.log2(1 - p)


def jones(degrees, retardance):
    """The textbook form of a linear retarder."""
    c, s, phase = np.cos(np.radians(degrees)), np.sin(np.radians(degrees)), np.exp(1j * retardance)
    return np.array([[c * c + phase * s * s, (1 - phase) * c * s], [(1 - phase) * c * s, s * s + phase * c * c]])


def same(one, other):
    return abs(np.vdot(one, other)) == pytest.approx(len(one), abs=1e-9)


@pytest.mark.parametrize("d", [2, 3, 4])
@pytest.mark.parametrize("noise", [0.05, 0.9])
def test_no_unitary_corrects_better(d, noise):
    rng = np.random.default_rng(d)
    chi = channel(rng, d, noise)
    figures = report(chi)
    before, after = (decode_matrix(part["unitary"]) for part in (figures["correction"], figures["correction"]["after"]))
    assert figures["fidelity"] == pytest.approx(process_fidelity(chi))
    assert figures["fidelity_corrected"] == pytest.approx(process_fidelity(surround(chi, before=before)))
    assert figures["fidelity_corrected"] == pytest.approx(process_fidelity(surround(chi, after=after)))
    for _ in range(3):
        found = minimize(lambda turn: -process_fidelity(chi, unitary_from_turn(turn)), rng.normal(size=d * d - 1))
        assert -found.fun <= figures["fidelity_corrected"] + 1e-7


def test_angles_match_jones_matrices_and_rates_match_the_definition():
    rng = np.random.default_rng(0)
    for chi in [channel(rng, 2, 0.2) for _ in range(50)] + [chi_from_unitary(pauli) for pauli in PAULI.values()]:
        figures = report(chi)
        correction = figures["correction"]
        unitary, (first, half, last) = decode_matrix(correction["unitary"]), correction["waveplates"]
        assert same(unitary, jones(last, np.pi / 2) @ jones(half, np.pi) @ jones(first, np.pi / 2))
        assert same(unitary, waveplate_unitary(correction["waveplates"]))
        generator = sum(n * PAULI[axis] for n, axis in zip(correction["axis"], "XYZ", strict=True))
        assert same(unitary, expm(-0.5j * np.radians(correction["degrees"]) * generator))
        assert figures["qber"] == pytest.approx(qber(chi), abs=1e-12)
        assert figures["qber_corrected"] == pytest.approx(qber(surround(chi, before=unitary)), abs=1e-12)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("through_identity", [False, True])
def test_plates_move_continuously_through_noisy_full_turns(seed, through_identity):
    rng, reporter, plates = np.random.default_rng(seed), new_reporter(2), []
    start, axis = np.eye(2) if through_identity else random_isometry(rng, 2, 2), rng.normal(size=3)
    for angle in np.concatenate([np.zeros(100), np.arange(0, 4 * np.pi, 0.01)]):
        unitary = unitary_from_turn(angle * axis / np.linalg.norm(axis) + 0.003 * rng.normal(size=3)) @ start
        figures = report(chi_from_unitary(unitary), reporter, error=0.02)
        plates.append(figures["correction"]["waveplates"])
        assert same(decode_matrix(figures["correction"]["unitary"]), waveplate_unitary(plates[-1]))
        assert figures["fidelity_corrected"] > 1 - 2 * (3 * 0.02 / 4) ** 2  # the most that a short cut costs
    assert np.abs(np.diff(plates, axis=0)).max() < 15


@pytest.mark.parametrize(("protocol", "threshold"), [("bb84", 0.110), ("six_state", 0.126), ("devetak_winter", 0.126)])
def test_known_thresholds_hold_whatever_the_rotation(protocol, threshold):
    turn = random_isometry(np.random.default_rng(0), 2, 2)
    below, above = (
        report(surround(depolarised(threshold + x), after=turn))["key_fraction"][protocol] for x in (-5e-4, 5e-4)
    )
    assert below["value"] > 0 == above["value"]
    good = report(depolarised(0.02))["key_fraction"][protocol]
    assert good["value"] - 0.03 < good["cautious"] < good["value"]


@pytest.mark.parametrize("p", [0.05, 0.2, 0.45])
def test_amplitude_damping(p):
    """The rates in the Z and X bases have closed forms."""
    chi = chi_from_unitary(np.diag([1, np.sqrt(1 - p)])) + chi_from_unitary(np.array([[0, np.sqrt(p)], [0, 0]]))
    along_z = 1 + entropy(p) / 2 - entropy(p / 2) - (1 + p) / 2 * entropy(1 / (1 + p))
    along_x = 1 + entropy((1 + np.sqrt(1 - p + p * p)) / 2) - entropy(p / 2) - entropy((1 + np.sqrt(1 - p)) / 2)
    rng = np.random.default_rng(0)
    keys = report(surround(chi, random_isometry(rng, 2, 2), random_isometry(rng, 2, 2)))["key_fraction"]
    assert keys["devetak_winter"]["value"] == pytest.approx(max(along_z, along_x), abs=1e-3)
    assert keys["devetak_winter"]["value"] > keys["six_state"]["value"] >= keys["bb84"]["value"]
