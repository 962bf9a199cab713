"""The unitary that --target names."""

import re
from pathlib import Path

import numpy as np

from qptd.arrays import Complex
from qptd.channel.rotations import unitary_from_turn
from qptd.channel.states import PAULI, pauli_string
from qptd.errors import InputError, quoted
from qptd.measurement.operators import complex_array
from qptd.tables.operators import read_json

_GATES: dict[str, Complex] = {
    "h": (PAULI["X"] + PAULI["Z"]) / np.sqrt(2),
    "s": np.diag([1, 1j]),
    "t": np.diag([1, np.exp(0.25j * np.pi)]),
    "cnot": np.eye(4)[[0, 1, 3, 2]],
    "cx": np.eye(4)[[0, 1, 3, 2]],
    "cz": np.diag([1.0, 1, 1, -1]),
    "swap": np.eye(4)[[0, 2, 1, 3]],
}
_ROTATION = re.compile(r"r([xyz])[(:]?([+-]?)(\d+\.?\d*|\.\d+)?\*?(pi|π|rad)?(?:/([1-9]\d*))?(?:deg|°)?\)?")


def read_target(text: str, d: int) -> tuple[str, Complex]:
    """Its name as understood, and its matrix."""
    word = text.lower().replace(" ", "")
    if word in ("i", "id", "identity"):
        return "the identity", np.eye(d)
    if word in _GATES or re.fullmatch("[ixyz]{1,6}", word):
        return word.upper(), _GATES[word] if word in _GATES else pauli_string(word.upper())
    if (match := _ROTATION.fullmatch(word)) and (match[3] or match[4]):
        unit = {None: 1.0, "rad": 180 / np.pi}.get(match[4], 180.0)
        degrees = float(match[2] + (match[3] or "1")) * unit / int(match[5] or 1)
        return f"R{match[1].upper()}({degrees:g}°)", unitary_from_turn(
            np.radians(degrees) * np.eye(3)["xyz".index(match[1])]
        )
    if Path(text).is_file():
        return text, complex_array(read_json(text), text)
    raise InputError(
        f"unknown target {quoted(text)}; give I, X, Y, Z, H, S, T, CNOT, CZ, SWAP, RX90, 'RZ(pi/4)' or a JSON file"
    )
