"""Rotations of the Bloch sphere as 3×3 matrices, for compiled code. A turn is the axis times the angle."""

import numpy as np

from qptd.arrays import Real
from qptd.compiled import routine

X, Y, Z = range(3)
AXES = np.array([X, Z, Y])  # of the bases, in the order in which their counts are kept. Most links lack the last.


@routine
def product(a: Real, b: Real, out: Real) -> None:
    for i in range(3):
        for j in range(3):
            out[i, j] = a[i, 0] * b[0, j] + a[i, 1] * b[1, j] + a[i, 2] * b[2, j]


@routine
def rotate(x: float, y: float, z: float, columns: Real) -> None:
    """Turn each column of columns[3, any] by (x, y, z), by Rodrigues' formula."""
    squared = x * x + y * y + z * z
    if squared == 0:
        return
    angle = np.sqrt(squared)
    sine, versine = np.sin(angle) / angle, 2 * np.sin(angle / 2) ** 2 / squared
    for j in range(columns.shape[1]):
        a, b, c = columns[0, j], columns[1, j], columns[2, j]
        u, v, w = y * c - z * b, z * a - x * c, x * b - y * a
        columns[0, j] = a + sine * u + versine * (y * w - z * v)
        columns[1, j] = b + sine * v + versine * (z * u - x * w)
        columns[2, j] = c + sine * w + versine * (x * v - y * u)


@routine
def rotate_as_seen(A: Real, x: float, y: float, z: float, R: Real) -> None:
    """Turn R so that A R turns by (x, y, z)."""
    u = A[0, 0] * x + A[1, 0] * y + A[2, 0] * z
    v = A[0, 1] * x + A[1, 1] * y + A[2, 1] * z
    w = A[0, 2] * x + A[1, 2] * y + A[2, 2] * z
    rotate(u, v, w, R)


@routine
def rotation_of(x: float, y: float, z: float, out: Real) -> None:
    """out[3, 3] = the matrix of a turn."""
    for i in range(3):
        for j in range(3):
            out[i, j] = i == j
    rotate(x, y, z, out)


@routine
def turn_between(start: Real, end: Real, out: Real) -> float:
    """out = the turn that takes one rotation to the other. Returns its angle, which is right even at half a turn."""
    cosine = -0.5
    for i in range(3):
        j, k = (i + 1) % 3, (i + 2) % 3
        out[i] = 0.0
        for m in range(3):
            out[i] += (end[k, m] * start[j, m] - end[j, m] * start[k, m]) / 2
            cosine += end[i, m] * start[i, m] / 2
    sine = np.sqrt(out[0] ** 2 + out[1] ** 2 + out[2] ** 2)
    angle = np.arctan2(sine, cosine)
    for i in range(3):
        out[i] *= angle / max(sine, 1e-300)
    return float(angle)


@routine
def along(axis: Real, P: Real) -> float:
    """The variance along an axis, of the turn whose covariance is the top left corner of P."""
    total = 0.0
    for i in range(3):
        for j in range(3):
            total += axis[i] * P[i, j] * axis[j]
    return total


@routine
def separation(applied: Real, B: Real, A: Real, turn: Real) -> float:
    """The angles between applied[2, 3, 3] and (B, A), added up. `turn` is working memory."""
    return turn_between(applied[0], B, turn) + turn_between(applied[1], A, turn)
