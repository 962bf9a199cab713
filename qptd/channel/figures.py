"""Figures of merit of a channel."""

from math import isqrt

import numpy as np

from qptd.arrays import Complex


def chi_from_unitary(unitary: Complex) -> Complex:
    return np.outer(unitary, unitary.conj())


def process_fidelity(chi: Complex, unitary: Complex | None = None) -> float:
    """⟨⟨U|chi|U⟩⟩/d², also called the entanglement fidelity. U is the identity unless given."""
    d = isqrt(len(chi))
    target = (np.eye(d) if unitary is None else unitary).ravel()
    return float(np.vdot(target, chi @ target).real) / d**2


def average_fidelity(chi: Complex, unitary: Complex | None = None) -> float:
    """The mean over pure inputs ψ of ⟨ψ|U† E(ψ) U|ψ⟩, which is (d F + 1)/(d + 1) for the process fidelity F."""
    d = isqrt(len(chi))
    return (d * process_fidelity(chi, unitary) + 1) / (d + 1)


def qber(chi: Complex) -> dict[str, float]:
    """For each basis of a qubit, the chance that one of its two states is found as the other."""
    stay, turn = float(chi[0, 3].real), float(chi[1, 2].real)
    return {"Z": float((chi[1, 1] + chi[2, 2]).real / 2), "X": (1 - stay - turn) / 2, "Y": (1 - stay + turn) / 2}
