"""Named states. One letter stands for each qubit, with the first qubit leftmost: `HD` is H ⊗ D."""

from itertools import product

import numpy as np

from qptd.arrays import Complex

KETS = {"H": (1, 0), "V": (0, 1), "D": (1, 1), "A": (1, -1), "R": (1, 1j), "L": (1, -1j)}
BASES = {"Z": "HV", "X": "DA", "Y": "RL"}
BASIS_OF = {letter: name for name, letters in BASES.items() for letter in letters}
PAULI: dict[str, Complex] = {
    "I": np.array([[1, 0], [0, 1]], complex),
    "X": np.array([[0, 1], [1, 0]], complex),
    "Y": np.array([[0, -1j], [1j, 0]], complex),
    "Z": np.array([[1, 0], [0, -1]], complex),
}


def is_label(text: str) -> bool:
    return bool(text) and all(letter in KETS for letter in text)


def projector(ket: Complex) -> Complex:
    return np.outer(ket, ket.conj()) / np.vdot(ket, ket).real


def labelled_projector(label: str) -> Complex:
    return projector(_tensor([np.array(KETS[letter], complex) for letter in label]))


def words(letters: str, length: int) -> list[str]:
    return ["".join(word) for word in product(letters, repeat=length)]


def pauli_string(word: str) -> Complex:
    return _tensor([PAULI[letter] for letter in word])


def _tensor(factors: list[Complex]) -> Complex:
    return np.kron(factors[0], _tensor(factors[1:])) if factors[1:] else factors[0]


def qubit_count(d: int) -> int:
    """How many qubits make up dimension d, or 0 if it is no power of two."""
    return d.bit_length() - 1 if d & (d - 1) == 0 else 0


def spanning_kets(d: int) -> dict[str, Complex]:
    """d² kets whose projectors span all operators: |j⟩, |j⟩ + |k⟩ and |j⟩ + i|k⟩."""
    unit = np.eye(d, dtype=complex)
    kets = {f"|{j}>": unit[j] for j in range(d)}
    for j in range(d):
        for k in range(j + 1, d):
            kets[f"|{j}>+|{k}>"] = unit[j] + unit[k]
            kets[f"|{j}>+i|{k}>"] = unit[j] + 1j * unit[k]
    return kets
