"""Reading the entries of a setting: labels, kets and matrices."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qptd.arrays import Complex
from qptd.channel.states import is_label, labelled_projector, projector
from qptd.errors import InputError, quoted
from qptd.measurement.memory import check_memory

Entry = str | ArrayLike | Mapping[str, Any]
Entries = Sequence[Entry] | Mapping[str, Entry] | np.ndarray[Any, Any]

_SLACK = 2e-3  # matrices are often typed with three or four decimals
_MOST_QUBITS = 6


def read_operators(entries: Entries, side: str) -> tuple[tuple[str, ...], Complex]:
    """The names and matrices [entries, d, d] of one side, "prepare" or "measure"."""
    if isinstance(entries, Mapping):
        named = [(str(name), entry) for name, entry in entries.items()]
    elif isinstance(entries, Sequence | np.ndarray) and not isinstance(entries, str):
        named = [(str(entry) if isinstance(entry, str) else f"#{i}", entry) for i, entry in enumerate(entries)]
    else:
        raise InputError(f'{side} must be a list such as ["H", "V", "D", "R"], not {quoted(entries)}')
    if not named:
        raise InputError(f"{side} is empty")
    matrices = []
    for i, (name, entry) in enumerate(named):
        where = f"{side}[{quoted(name) if isinstance(entries, Mapping) else i}]"
        matrices.append(_physical(_matrix(entry, where, len(named)), side == "prepare", where))
        if len(matrices[-1]) != len(matrices[0]):
            raise InputError(
                f"{where} has dimension {len(matrices[-1])}, but the first entry has dimension {len(matrices[0])}"
            )
    return tuple(name for name, _ in named), np.array(matrices)


def complex_array(entry: Any, where: str) -> Complex:
    """An array of numbers, or {"re": ..., "im": ...}."""
    try:
        if isinstance(entry, Mapping):
            real = np.array(entry["re"], float)
            imaginary = np.array(entry.get("im", 0 * real), float)
            if entry.keys() - {"re", "im"} or real.shape != imaginary.shape:
                raise ValueError
            array = real + 1j * imaginary
        else:
            array = np.array(entry, complex)
    except (KeyError, TypeError, ValueError, OverflowError):
        raise InputError(f"{where} must be an array of numbers, or a map of two like arrays, re and im") from None
    if not (np.abs(array) < 1e100).all():
        raise InputError(f"{where} holds a number that is not finite")
    return array


def _matrix(entry: Entry, where: str, count: int) -> Complex:
    """One of `count`. A short label or a ket may stand for far more than there is room for."""
    if isinstance(entry, str):
        if not is_label(entry):
            raise InputError(f"{where}: unknown label {quoted(entry)}; use H, V, D, A, R or L, one letter per qubit")
        if len(entry) > _MOST_QUBITS:
            raise InputError(f"{where}: {len(entry)} qubits would not fit in memory")
        check_memory(2 ** len(entry), count, 0)
        return labelled_projector(entry)
    array = complex_array(entry, where)
    if array.ndim == 2 and 1 in array.shape:
        array = array.ravel()
    if array.ndim not in (1, 2) or len(array) < 2 or array.shape[0] != array.shape[-1]:
        raise InputError(f"{where} must be a label, a ket or a square matrix, but has shape {array.shape}")
    if np.abs(array).max() < 1e-9:
        raise InputError(f"{where} is zero")
    check_memory(len(array), count, 0)
    return projector(array) if array.ndim == 1 else array


def _physical(matrix: Complex, is_state: bool, where: str) -> Complex:
    if np.abs(matrix - matrix.conj().T).max() > _SLACK:
        raise InputError(f"{where} is not Hermitian")
    matrix = (matrix + matrix.conj().T) / 2
    values, vectors = np.linalg.eigh(matrix)
    if values[0] < -_SLACK or values[-1] <= 0:
        raise InputError(f"{where} is not positive: it has the eigenvalue {values[0]:.3g}")
    if is_state and abs(values.sum() - 1) > _SLACK:
        raise InputError(f"{where} has trace {values.sum():.4g}, but a state has trace 1")
    if not is_state and values[-1] > 1 + _SLACK:
        raise InputError(f"{where} has the eigenvalue {values[-1]:.4g}, but an effect has none above 1")
    if not is_state and values[0] > 1 - 1e-9:
        raise InputError(f"{where} is the identity, which measures nothing")
    if values[0] < -1e-15 or values[-1] > 1 + 1e-15:
        matrix = (vectors * values.clip(0, 1)) @ vectors.conj().T
    return matrix / np.trace(matrix).real if is_state else matrix
