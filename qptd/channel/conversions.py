"""Other forms of a channel, and back. Pauli strings run II, IX, IY, IZ, XI, ..., with the first qubit leftmost."""

from math import isqrt

import numpy as np
from numpy.typing import ArrayLike

from qptd.arrays import Complex, Real
from qptd.channel.states import pauli_string, qubit_count, words
from qptd.errors import InputError


def square(matrix: ArrayLike) -> tuple[Complex, int]:
    """The matrix as an array, and the d of its d² × d² shape."""
    array = np.asarray(matrix, complex)
    d = isqrt(len(array)) if array.ndim == 2 else 0
    if d < 2 or array.shape != (d * d, d * d):
        raise InputError(f"expected a d² × d² matrix, not one of shape {array.shape}")
    return array, d


def to_kraus(chi: ArrayLike, tolerance: float = 1e-12) -> Complex:
    """K[operators, d, d] with E(ρ) = Σ K ρ K†, strongest first. Eigenvalues of chi below `tolerance` are dropped."""
    matrix, d = square(chi)
    values, vectors = np.linalg.eigh(matrix)
    if values[0] < -max(tolerance, 1e-8):
        raise InputError(f"this map has no Kraus form: chi has the eigenvalue {values[0]:.3g}")
    kept = np.flatnonzero(values > tolerance)[::-1]
    operators = (vectors[:, kept] * np.sqrt(values[kept])).T
    largest = operators[range(len(kept)), np.abs(operators).round(9).argmax(1)]
    return (operators * (abs(largest) / largest)[:, None]).reshape(-1, d, d)


def from_kraus(operators: ArrayLike) -> Complex:
    """chi = Σ vec(K) vec(K)†, with vec taken row by row. One matrix, such as a unitary, will do too."""
    array = np.asarray(operators, complex)
    if array.ndim not in (2, 3) or array.shape[-1] != array.shape[-2]:
        raise InputError(f"expected square Kraus operators, not an array of shape {array.shape}")
    rows = array.reshape(-1, array.shape[-1] ** 2)
    return rows.T @ rows.conj()


def to_superoperator(chi: ArrayLike) -> Complex:
    """S with vec(E(ρ)) = S vec(ρ), where vec stacks columns, as in Qiskit and QuTiP: S = Σ conj(K) ⊗ K."""
    matrix, d = square(chi)
    return matrix.reshape(d, d, d, d).transpose(2, 0, 3, 1).reshape(d * d, -1)


def from_superoperator(superoperator: ArrayLike) -> Complex:
    matrix, d = square(superoperator)
    return matrix.reshape(d, d, d, d).transpose(1, 3, 0, 2).reshape(d * d, -1)


def to_pauli_chi(chi: ArrayLike) -> Complex:
    """c with E(ρ) = Σ c_mn P_m ρ P_n. Its trace is 1, and c_00 is the process fidelity to the identity."""
    matrix, d = square(chi)
    return _paulis(d).conj() @ matrix @ _paulis(d).T / d**2


def from_pauli_chi(pauli_chi: ArrayLike) -> Complex:
    matrix, d = square(pauli_chi)
    return _paulis(d).T @ matrix @ _paulis(d).conj()


def to_pauli_transfer(chi: ArrayLike) -> Real:
    """R_mn = tr(P_m E(P_n))/d."""
    matrix, d = square(chi)
    return (_paulis(d) @ to_superoperator(matrix) @ _paulis(d).conj().T).real / d


def from_pauli_transfer(transfer: ArrayLike) -> Complex:
    matrix, d = square(transfer)
    return from_superoperator(_paulis(d).conj().T @ matrix @ _paulis(d) / d)


def _paulis(d: int) -> Complex:
    """Each Pauli string, flattened into a row."""
    if not (qubits := qubit_count(d)):
        raise InputError(f"Pauli forms need qubits, but the dimension is {d}")
    return np.array([pauli_string(word).ravel() for word in words("IXYZ", qubits)])
