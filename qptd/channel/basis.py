"""The paper's trace-preserving parametrisation, its equation (11).

With σ_0 = I/√d and σ_1 ... σ_(d²−1) the orthonormal Gell-Mann matrices (X, Y, Z over √2 for a qubit),

    chi = Σ_jk S_jk σ_j ⊗ σ_kᵀ,     S_jk = tr(σ_j E(σ_k)).

S is the real *transfer matrix*. The channel preserves the trace when its first row is (1, 0, ..., 0). The other
rows, flattened, are the paper's d⁴ − d² parameters θ, and distances in θ are Frobenius distances in chi.
"""

from functools import cache
from math import isqrt

import numpy as np

from qptd.arrays import Complex, Real


@cache
def hermitian_basis(d: int) -> Complex:
    """σ[d², d, d]."""
    basis = [np.eye(d, dtype=complex) / np.sqrt(d)]
    for i in range(1, d):
        for j in range(i):
            for phase in (1, 1j):
                sigma = np.zeros((d, d), complex)
                sigma[i, j], sigma[j, i] = phase, np.conj(phase)
                basis.append(sigma / np.sqrt(2))
        basis.append(np.diag([1] * i + [-i] + [0] * (d - i - 1)) / np.sqrt(i * i + i))
    return np.array(basis)


def coordinates(operators: Complex) -> Real:
    """tr(σ_j A) for Hermitian A[..., d, d], as [..., d²]."""
    d = operators.shape[-1]
    flat = operators.reshape(*operators.shape[:-2], d * d)
    return np.ascontiguousarray((flat @ hermitian_basis(d).reshape(d * d, -1).conj().T).real)


def transfer_from_chi(chi: Complex) -> Real:
    d = isqrt(len(chi))
    sigma = hermitian_basis(d).reshape(d * d, -1)
    realigned = chi.reshape(d, d, d, d).transpose(0, 2, 1, 3).reshape(d * d, -1)
    return np.ascontiguousarray((sigma.conj() @ realigned @ sigma.T).real)


def chi_from_transfer(transfer: Real) -> Complex:
    d = isqrt(len(transfer))
    sigma = hermitian_basis(d).reshape(d * d, -1)
    return (sigma.T @ transfer @ sigma.conj()).reshape(d, d, d, d).transpose(0, 2, 1, 3).reshape(d * d, -1)


def transfer_from_theta(theta: Real) -> Real:
    size = isqrt(len(theta)) + 1
    transfer = np.zeros((size, size))
    transfer[0, 0] = 1
    transfer[1:] = theta.reshape(size - 1, size)
    return transfer


def theta_from_chi(chi: Complex) -> Real:
    return transfer_from_chi(chi)[1:].ravel()


def chi_from_theta(theta: Real) -> Complex:
    return chi_from_transfer(transfer_from_theta(theta))
