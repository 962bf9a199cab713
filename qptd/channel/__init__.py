"""The algebra of channels: arrays in, arrays out. chi is the Choi matrix, output ⊗ input, with trace d."""

from qptd.channel.conversions import (
    from_kraus,
    from_pauli_chi,
    from_pauli_transfer,
    from_superoperator,
    to_kraus,
    to_pauli_chi,
    to_pauli_transfer,
    to_superoperator,
)
from qptd.channel.figures import average_fidelity, process_fidelity, qber
from qptd.channel.libraries import from_qiskit, from_qutip, to_qiskit, to_qutip
from qptd.channel.mueller import from_mueller, to_mueller
from qptd.channel.waveplates import waveplate_unitary

__all__ = [
    "average_fidelity",
    "from_kraus",
    "from_mueller",
    "from_pauli_chi",
    "from_pauli_transfer",
    "from_qiskit",
    "from_qutip",
    "from_superoperator",
    "process_fidelity",
    "qber",
    "to_kraus",
    "to_mueller",
    "to_pauli_chi",
    "to_pauli_transfer",
    "to_qiskit",
    "to_qutip",
    "to_superoperator",
    "waveplate_unitary",
]
