"""Unitaries and their transfer matrices, compiled."""

import numpy as np

from qptd.arrays import Complex, Real
from qptd.compiled import direct, kernel, routine
from qptd.compiled.linear_algebra import assign


@routine
def times(a: Complex, b: Complex, adjoint: bool, out: Complex) -> None:
    """out = a b, or a b†."""
    for i in range(len(a)):
        for j in range(len(a)):
            total = 0j
            for k in range(len(a)):
                total += a[i, k] * (b[j, k].conjugate() if adjoint else b[k, j])
            out[i, j] = total


@routine
def apply_turn(sigma: Complex, turn: Real, unitary: Complex, scratch: Complex) -> None:
    """unitary = unitary exp(−i turn·σ/√2), kept unitary to rounding however often this is done. scratch[3, d, d]."""
    d, angle = len(unitary), 0.0
    for a in range(len(turn)):
        angle += turn[a] ** 2
    pieces = 1 + int(min(4 * np.sqrt(angle), 200.0))
    generator, term, product = scratch[0], scratch[1], scratch[2]
    for i in range(d):
        for j in range(d):
            total = 0j
            for a in range(len(turn)):
                total += turn[a] * sigma[a + 1, i, j]
            generator[i, j] = total * (-1j * np.sqrt(0.5) / pieces)
    for _ in range(pieces):
        assign(unitary, term)
        for order in range(1, 3 if angle < 1e-6 else 8):
            times(term, generator, False, product)
            for i in range(d):
                for j in range(d):
                    term[i, j] = product[i, j] * (1 / order)
                    unitary[i, j] += term[i, j]
        times(unitary, unitary, True, term)  # one Newton step to the nearest unitary
        times(term, unitary, False, product)
        for i in range(d):
            for j in range(d):
                unitary[i, j] = 1.5 * unitary[i, j] - 0.5 * product[i, j]


@routine
def transfer_of(sigma: Complex, unitary: Complex, scratch: Complex, out: Real) -> None:
    """out[d², d²] = the transfer matrix of a unitary. scratch[2, d, d]."""
    for k in range(len(sigma)):
        times(unitary, sigma[k], False, scratch[0])
        times(scratch[0], unitary, True, scratch[1])
        for j in range(len(sigma)):
            total = 0.0
            for a in range(len(unitary)):
                for b in range(len(unitary)):
                    total += (scratch[1, a, b] * sigma[j, b, a]).real
            out[j, k] = total


@direct
@kernel
def transfers_of(sigma: Complex, applied: Complex) -> Real:
    """[2, d², d²], for the unitaries applied[2, d, d] before and after a channel."""
    transfers, scratch = np.empty((2, len(sigma), len(sigma))), np.empty_like(applied)
    for side in range(2):
        transfer_of(sigma, applied[side], scratch, transfers[side])
    for i, value in enumerate(transfers.flat):  # the identity must be exact, to be recognised
        if abs(value - np.rint(value)) < 1e-15:
            transfers.flat[i] = round(value)
    return transfers
