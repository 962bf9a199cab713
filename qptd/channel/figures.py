"""Figures of merit of a channel."""

from math import isqrt
from typing import Any

import numpy as np

from qptd.arrays import Complex, Real


def chi_from_unitary(unitary: Complex) -> Complex:
    return np.outer(unitary, unitary.conj())


def process_fidelity(chi: Complex, unitary: Complex | None = None) -> float:
    """⟨⟨U|chi|U⟩⟩/d², also called the entanglement fidelity. U is the identity unless given."""
    d = isqrt(len(chi))
    target = (np.eye(d) if unitary is None else unitary).ravel()
    return float(np.vdot(target, chi @ target).real) / d**2


def qber(chi: Complex) -> dict[str, float]:
    """For each basis of a qubit, the chance that one of its two states is found as the other."""
    stay, turn = chi[0, 3].real, chi[1, 2].real
    return {"Z": (chi[1, 1] + chi[2, 2]).real / 2, "X": (1 - stay - turn) / 2, "Y": (1 - stay + turn) / 2}


def linear_figures(theta: Real, covariance: Real) -> dict[str, Any]:
    """The fidelity and, for a qubit, the error rates, with their standard errors."""
    size = isqrt(len(theta)) + 1
    diagonal = np.arange(1, len(theta), size + 1)
    block = covariance[diagonal][:, diagonal]
    errors: dict[str, Any] = {"fidelity": float(np.sqrt(abs(block.sum()))) / size, "qber": None}
    rates = None
    if size == 4:
        rates = dict(zip("XYZ", ((1 - theta[diagonal]) / 2).tolist(), strict=True))
        errors["qber"] = dict(zip("XYZ", (np.sqrt(block.diagonal()) / 2).tolist(), strict=True))
    return {"qber": rates, "fidelity": float(1 + theta[diagonal].sum()) / size, "standard_error": errors}
