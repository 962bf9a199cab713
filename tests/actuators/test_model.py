"""The kinematics against plain matrices and finite differences, pairs, and a deployed link's log."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from qptd import Estimate, InputError, Setting, fit
from qptd.actuators.device import Device
from qptd.channel.basis import hermitian_basis
from qptd.channel.pairs import on_partner
from qptd.channel.random import random_isometry
from qptd.channel.turning import transfers_of
from qptd.simulation import SCENARIOS, Scenario, SimulatedActuator, SimulatedLink
from tests.bench.voltages import NIGHT, errors_of, lay_out, measure, predict, read_log
from tests.support import SIX, Feed, chi_of, measured_data
from tests.tracking.scenario import Driver

BELL = {"phi+": [1, 0, 0, 1], "phi-": [1, 0, 0, -1], "psi+": [0, 1, 1, 0], "psi-": [0, 1, -1, 0]}
NOTHING = np.array([np.eye(3)] * 2)


def some_device(pair=None):
    actuators = Driver(before=SimulatedActuator("plates"), after=SimulatedActuator("crystals")).actuators
    device, rng = Device(actuators, pair), np.random.default_rng(0)
    drives = np.concatenate([rng.uniform(0, 180, 3), rng.uniform(1, 5, 4)])
    return device, actuators, rng.normal(0, 0.6, device.size), drives


def test_slopes_and_levers_are_those_of_the_rotations():
    device, _, parameters, drives = some_device()
    angles = device.angles(drives)
    (B, A), slopes, levers = device.pose(parameters, angles, NOTHING)

    def turn(change):
        moved = device.pose(parameters + change[: device.size], angles + change[device.size :], NOTHING)[0]
        return Rotation.from_matrix(A.T @ moved[1] @ moved[0] @ B.T).as_rotvec()

    expected = [turn(1e-7 * unit) / 1e-7 for unit in np.eye(device.size + device.stages)]
    assert np.vstack([slopes, levers]) == pytest.approx(np.array(expected), abs=1e-5)
    assert device.drives(angles) == pytest.approx(drives)


@pytest.mark.parametrize("pair", [None, *BELL])
def test_the_published_parameters_give_the_same_rotations(pair):
    device, (first, last), parameters, drives = some_device(pair)
    stages = [(device.physical * parameters)[own] for own in device.of_stage]
    before, after = first.unitary(drives[:3], stages[:3]), last.unitary(drives[3:], stages[3:])
    transfers = transfers_of(hermitian_basis(2), np.array([on_partner(pair, before) if pair else before, after]))
    assert device.pose(parameters, device.angles(drives), NOTHING)[0] == pytest.approx(transfers[:, 1:, 1:])


def coincidences(pair, first, second):
    """From the two-photon state itself, with a unitary on each photon."""
    state, effects = np.kron(first, second) @ BELL[pair], Setting(SIX, SIX).effects
    return np.array([[1e4 * np.vdot(state, np.kron(a, b) @ state).real for b in effects] for a in effects]).clip(0)


@pytest.mark.parametrize("pair", BELL)
def test_a_perfect_pair_is_the_identity_and_its_correction_acts_on_either_photon(pair):
    setting, rng = Setting(SIX, SIX, pair=pair), np.random.default_rng(0)
    assert fit(setting, coincidences(pair, np.eye(2), np.eye(2))).fidelity()[0] > 0.999
    first, second = random_isometry(rng, 2, 2), random_isometry(rng, 2, 2)
    head = {"v": 1, "link": "a", "source": "s", "seq": 0, "t": 1.0, "dt": 1.0}
    estimate = Estimate(Feed(setting).add(head | {"counts": coincidences(pair, first, second).tolist()}))
    perfect, after = coincidences(pair, np.eye(2), np.eye(2)), estimate["correction"]["after"]["unitary"]
    assert coincidences(pair, estimate.correction() @ first, second) == pytest.approx(perfect, abs=50)
    after = np.array(after["re"]) + 1j * np.array(after["im"])
    assert coincidences(pair, first, after @ second) == pytest.approx(perfect, abs=50)
    assert estimate["qber_corrected"]["Z"] < 0.002

    applied = {"before": estimate["correction"]["unitary"]}
    again = Feed(setting).add(head | {"counts": perfect.tolist(), "applied": applied})
    assert np.linalg.norm(chi_of(again) - estimate.chi) < 0.02


def test_a_pairs_correction_looks_ahead():
    link = SimulatedLink(Scenario(spin=30), Setting(SIX, SIX, pair="psi+"), detections=1e5)
    feed = Feed(link.setting)
    unitary = Estimate(feed.add(*(link.step() for _ in range(50)))).correction(ahead=1.0)
    for _ in range(50):
        link.step(before=unitary)
    assert np.linalg.norm(link.seen - np.outer(BELL["phi+"], BELL["phi+"])) < 0.1


def test_a_pair_must_be_a_bell_state_of_qubits():
    with pytest.raises(InputError, match=r"not a Bell state; expected one of phi\+"):
        Setting(SIX, SIX, pair="phi")
    with pytest.raises(InputError, match="dimension 4"):
        Setting(["HH", "VV"], ["HH", "VV"], partial=True, pair="phi+")


def test_a_simulated_actuator_keeps_to_its_speed_and_range():
    actuator = SimulatedActuator("crystals")
    actuator.set([5, 1, 3.1, 3])
    assert SimulatedLink(SCENARIOS["still"]).step(after=actuator)["drive"]["after"] == pytest.approx([3.4, 2.6, 3.1, 3])
    with pytest.raises(InputError, match="out of the range 1 to 5"):
        actuator.set([0, 1, 1, 1])


def test_a_deployed_link_is_predicted_from_its_voltages():
    statuses, predicted, tables = predict(measured_data("ljubljana-entanglement/log.csv"))
    assert "misfit" not in statuses
    assert (np.percentile(errors_of(predicted, measure(tables)), [50, 90]) < [0.06, 0.15]).all()


def test_the_benchmark_takes_that_nights_whole_tables_from_a_file_in_the_authors_form(tmp_path):
    cells = "HH VV DD AA HV VH DA AD HA HD VA VD DH DV AH AV".split()  # noqa: SIM905
    volts, counts = '"[1.0, 2.0, 3.0, 4.0, 5.0, 6.0, 7.0, 8.5]"', [str(100 + k) for k in range(16)]
    rows = [
        ["timestamp", "voltages", "QBER", *(f"C_{cell}" for cell in cells)],
        [str(NIGHT[0] + 0.1), volts, "", *counts],
        [str(NIGHT[0] + 50), volts, "0.2", *counts[:8], *[""] * 8],
        [str(NIGHT[1] + 50), volts, "", *counts],
    ]
    (tmp_path / "published.csv").write_text("".join(",".join(row) + "\n" for row in rows))
    (batch,), _ = read_log(lay_out(tmp_path / "published.csv", tmp_path / "log.csv"), tmp_path)
    assert batch["counts"][0] == [100, 104, 109, 108]
    assert batch["drive"] == {"before": [1, 2, 3, 4], "after": [5, 6, 7, 8.5]}
