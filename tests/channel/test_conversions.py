import numpy as np
import pytest
from scipy.linalg import expm

from qptd import InputError, Setting, fit
from qptd import channel as forms
from qptd.channel.random import random_channel, random_isometry
from qptd.channel.states import pauli_string, words
from tests.support import library

TURN = expm(-1j * (0.3 * pauli_string("YI") + 0.5 * pauli_string("XY") + 0.2 * pauli_string("IZ")))
DECAY = [np.kron(np.eye(2), k) for k in (np.diag([1, 0.8]), np.array([[0, 0.6], [0, 0]]))]
KRAUS = [TURN @ k for k in DECAY]  # lopsided, not unital, and with Y terms
CHI = forms.from_kraus(KRAUS)
PAULIS = [pauli_string(word) for word in words("IXYZ", 2)]
RHO = (lambda a: a @ a.conj().T / 2)(random_isometry(np.random.default_rng(0), 4, 2))


def apply(rho, kraus=KRAUS):
    return sum(k @ rho @ k.conj().T for k in kraus)


def test_each_form_meets_its_definition():
    assert apply(RHO, forms.to_kraus(CHI)) == pytest.approx(apply(RHO))
    assert len(forms.to_kraus(CHI)) == 2
    assert forms.to_superoperator(CHI) @ RHO.ravel("F") == pytest.approx(apply(RHO).ravel("F"))
    assert np.einsum("mn,mab,bc,ncd->ad", forms.to_pauli_chi(CHI), PAULIS, RHO, PAULIS) == pytest.approx(apply(RHO))
    assert np.allclose(forms.to_pauli_transfer(CHI), [[np.trace(m @ apply(n)) / 4 for n in PAULIS] for m in PAULIS])


@pytest.mark.parametrize("name", ["kraus", "superoperator", "pauli_chi", "pauli_transfer"])
@pytest.mark.parametrize("d", [2, 3, 4])
def test_round_trips(name, d):
    chi, there, back = (
        random_channel(np.random.default_rng(d), d),
        getattr(forms, f"to_{name}"),
        getattr(forms, f"from_{name}"),
    )
    if d == 3 and "pauli" in name:
        with pytest.raises(InputError, match="need qubits"):
            there(chi)
    else:
        assert np.allclose(back(there(chi)), chi)


def test_qiskit():
    info = library("qiskit.quantum_info")
    theirs = info.Kraus(KRAUS)
    assert forms.to_qiskit(CHI) == info.Choi(theirs)
    for form in (info.Kraus, info.Choi, info.Chi, info.PTM, info.SuperOp, info.Stinespring):
        assert np.allclose(forms.from_qiskit(form(theirs)), CHI)
    assert np.allclose(info.Chi(theirs).data, 4 * forms.to_pauli_chi(CHI))
    assert np.allclose(info.PTM(theirs).data, forms.to_pauli_transfer(CHI))
    assert info.process_fidelity(theirs, info.Operator(TURN)) == pytest.approx(forms.process_fidelity(CHI, TURN))
    assert info.average_gate_fidelity(theirs, info.Operator(TURN)) == pytest.approx(forms.average_fidelity(CHI, TURN))


@pytest.mark.filterwarnings("ignore")
def test_qutip():
    qutip = library("qutip")
    theirs = qutip.kraus_to_super([qutip.Qobj(k, dims=[[2, 2], [2, 2]]) for k in KRAUS])
    assert forms.to_qutip(CHI) == theirs
    assert np.allclose(forms.to_qutip(CHI)(qutip.Qobj(RHO, dims=[[2, 2], [2, 2]])).full(), apply(RHO))
    for form in (qutip.to_super, qutip.to_choi, qutip.to_chi):
        assert np.allclose(forms.from_qutip(form(theirs)), CHI)
    assert np.allclose(forms.from_qutip(qutip.Qobj(TURN)), forms.from_kraus(TURN))


@pytest.mark.long
@pytest.mark.filterwarnings("ignore")
def test_counts_from_qiskit_process_tomography_give_its_channel():
    aer, qiskit, experiments = library("qiskit_aer"), library("qiskit"), library("qiskit_experiments.library")
    gate = qiskit.QuantumCircuit(2)
    gate.append(qiskit.quantum_info.Kraus(KRAUS).to_instruction(), [0, 1])
    run = experiments.ProcessTomography(gate, target=None).run(aer.AerSimulator(seed_simulator=1), shots=2000)
    run.block_for_results()

    setting = Setting(words("HVDR", 2), words("HVDARL", 2))
    counts = np.zeros(setting.shape)
    for circuit in run.data():  # Qiskit lists qubit 0 first in its metadata, and last in its outcomes
        state = "".join("HVDR"[i] for i in reversed(circuit["metadata"]["p_idx"]))
        bases = [("HV", "DA", "RL")[i] for i in reversed(circuit["metadata"]["m_idx"])]
        for bits, count in circuit["counts"].items():
            outcome = "".join(basis[int(bit)] for basis, bit in zip(bases, bits, strict=True))
            counts[setting.prepare.index(state), setting.measure.index(outcome)] += count
    result = fit(setting, counts)
    theirs = forms.from_qiskit(run.analysis_results("state", dataframe=True).iloc[0].value)
    assert np.linalg.norm(result.chi - CHI) < result.error_95 < 0.15
    assert np.linalg.norm(result.chi - theirs) < 0.2
    assert np.linalg.norm(result.chi - CHI) < np.linalg.norm(theirs - CHI)
