"""Channels as objects of Qiskit and QuTiP, which are imported only here and only when asked for.

Matrices keep their order of rows. The leftmost qubit of a label is therefore QuTiP's first, and Qiskit's last.
"""

from typing import Any

from numpy.typing import ArrayLike

from qptd.arrays import Complex
from qptd.channel.conversions import from_superoperator, square, to_superoperator
from qptd.channel.states import qubit_count


def to_qiskit(chi: ArrayLike) -> Any:
    """A `qiskit.quantum_info.Choi`."""
    from qiskit.quantum_info import Choi, SuperOp

    return Choi(SuperOp(to_superoperator(chi)))


def from_qiskit(channel: Any) -> Complex:
    """From any Qiskit channel, operator or circuit."""
    from qiskit.quantum_info import SuperOp

    return from_superoperator(SuperOp(channel).data)


def to_qutip(chi: ArrayLike) -> Any:
    """A `qutip.Qobj` superoperator, with one subsystem for each qubit."""
    from qutip import Qobj

    matrix, d = square(chi)
    space = [2] * qubit_count(d) or [d]
    return Qobj(to_superoperator(matrix), dims=[[space, space], [space, space]], superrep="super")


def from_qutip(channel: Any) -> Complex:
    """From a QuTiP unitary, or a superoperator in the form "super", "choi" or "chi"."""
    from qutip import to_super

    return from_superoperator(to_super(channel).full())
