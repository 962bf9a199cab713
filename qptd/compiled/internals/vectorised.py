"""Quicker bodies for `linear_algebra.py`, which says what each does. They take the same arguments.

A qubit's matrices are done before BLAS has found its buffers, and up to two qubits a plain loop over vectors beats it
still. Only what outgrows the processor's cache goes to BLAS and LAPACK.
"""

from typing import Any

import numpy as np

from qptd.arrays import Complex, Real
from qptd.compiled import linear_algebra, routine
from qptd.compiled.internals import lapack
from qptd.compiled.internals.lanes import (
    LANES,
    PANEL_ROWS,
    add_product,
    address,
    load,
    panel,
    store,
    sum_of,
    times_minus_i,
    zeros,
)

Pointer = Any  # to real numbers

# Beyond these sizes the libraries take over. With eight lanes, that is where the matrices outgrow the cache.
_LARGEST_PRODUCT = (12 * LANES) ** 3  # multiplications
_LARGEST_FACTOR = 40 * LANES
_LARGEST_INVERSE = 10 * LANES
_N, _T, _U = map(ord, "NTU")


def dot(a: Real, b: Real, length: int) -> float:
    if length >= LANES and a.strides[0] == b.strides[0] == 8:
        return _dot(address(a, 0), address(b, 0), length)
    total = 0.0
    for i in range(length):
        total += a[i] * b[i]
    return total


@routine
def _dot(a: Pointer, b: Pointer, n: int) -> float:
    sums = zeros()
    for j in range(0, n, LANES):
        sums = add_product(sums, load(a, j, n - j), load(b, j, n - j))
    return float(sum_of(sums))


def add_multiple(factor: float, vector: Real, out: Real) -> None:
    if len(out) >= LANES and vector.strides[0] == out.strides[0] == 8:
        _add_multiple(factor, address(vector, 0), address(out, 0), len(out))
    else:
        for i in range(len(out)):
            out[i] += factor * vector[i]


@routine
def _add_multiple(factor: float, vector: Pointer, out: Pointer, n: int) -> None:
    for j in range(0, n, LANES):
        store(out, j, n - j, add_product(load(out, j, n - j), factor, load(vector, j, n - j)))


def multiply(a: Real, turn_a: bool, b: Real, turn_b: bool, out: Real) -> None:
    rows, columns = out.shape
    inner = a.shape[0] if turn_a else a.shape[1]
    if rows * columns * inner > _LARGEST_PRODUCT or (turn_b and inner > PANEL_ROWS):
        first, second = _T if turn_b else _N, _T if turn_a else _N
        lapack.dgemm((first, second, columns, rows, inner, 1.0, b, b.shape[1], a, a.shape[1], 0.0, out, columns))
        return
    down, along = (1, rows) if turn_a else (inner, 1)
    turned = panel()
    for j in range(0, columns, LANES):
        right, onward, count = address(b, j), columns, min(columns - j, LANES)
        if turn_b:
            right, onward = turned, LANES
            for lane in range(count):
                source = address(b, (j + lane) * inner)
                for k in range(inner):
                    turned[k * LANES + lane] = source[k]
        for i in range(0, rows, 4):
            last, target = rows - 1 - i, address(out, i * columns + j)
            sums = _four_rows(address(a, i * down), down, along, last, right, onward, count, inner)
            # Rows beyond the last are copies of it.
            store(target, 0, count, sums[0])
            store(target, min(1, last) * columns, count, sums[1])
            store(target, min(2, last) * columns, count, sums[2])
            store(target, min(3, last) * columns, count, sums[3])


@routine
def _four_rows(
    a: Pointer, down: int, along: int, last: int, b: Pointer, onward: int, count: int, inner: int
) -> tuple[Any, Any, Any, Any]:
    """Σ_k a[i down + k along] b[k onward :][:count], for i = 0 to 3, but no further than `last`."""
    a1, a2, a3 = address(a, min(1, last) * down), address(a, min(2, last) * down), address(a, min(3, last) * down)
    s0 = s1 = s2 = s3 = zeros()
    for k in range(inner):
        row, at = load(b, k * onward, count), k * along
        s0, s1 = add_product(s0, a[at], row), add_product(s1, a1[at], row)
        s2, s3 = add_product(s2, a2[at], row), add_product(s3, a3[at], row)
    return s0, s1, s2, s3


def add_outer_products(a: Real, b: Real, out: Real) -> None:
    rows, columns = out.shape
    for j in range(0, columns, LANES):
        for i in range(rows):
            sums, left = load(address(out, j), i * columns, columns - j), address(a, i)
            for k in range(len(a)):
                sums = add_product(sums, left[k * rows], load(address(b, j), k * columns, columns - j))
            store(address(out, j), i * columns, columns - j, sums)


def multiply_adjoint(a: Complex, b: Complex, out: Complex) -> None:
    rows, width = len(out), 2 * out.shape[1]
    for i in range(0, rows, 2):
        other = min(i + 1, rows - 1)
        for j in range(0, width, LANES):
            x0 = y0 = x1 = y1 = zeros()  # Σ Re(a) b and Σ Im(a) b
            for k in range(len(a)):
                row, left = load(address(b, j), k * width, width - j), address(a, 2 * k * rows)
                x0, y0 = add_product(x0, left[2 * i], row), add_product(y0, left[2 * i + 1], row)
                x1, y1 = add_product(x1, left[2 * other], row), add_product(y1, left[2 * other + 1], row)
            store(address(out, j), i * width, width - j, add_product(x0, 1.0, times_minus_i(y0)))
            store(address(out, j), other * width, width - j, add_product(x1, 1.0, times_minus_i(y1)))


def sandwich(a: Complex, entries: Any, b: Complex, out: Complex) -> None:
    width = 2 * len(out)
    for i in range(0, len(out), 4):
        last = 2 * (len(out) - 1 - i)
        i1, i2, i3 = min(2, last), min(4, last), min(6, last)
        for j in range(0, width, LANES):
            x0 = y0 = x1 = y1 = x2 = y2 = x3 = y3 = zeros()  # Σ Re(a) S b and Σ Im(a) S b
            for e in range(len(entries)):
                left = address(a, entries[e]["row"] * width + 2 * i)
                row = add_product(
                    0.0, entries[e]["value"], load(address(b, j), entries[e]["column"] * width, width - j)
                )
                x0, y0 = add_product(x0, left[0], row), add_product(y0, left[1], row)
                x1, y1 = add_product(x1, left[i1], row), add_product(y1, left[i1 + 1], row)
                x2, y2 = add_product(x2, left[i2], row), add_product(y2, left[i2 + 1], row)
                x3, y3 = add_product(x3, left[i3], row), add_product(y3, left[i3 + 1], row)
            target = address(out, i * width + j)
            store(target, 0, width - j, add_product(x0, 1.0, times_minus_i(y0)))
            store(target, i1 * len(out), width - j, add_product(x1, 1.0, times_minus_i(y1)))
            store(target, i2 * len(out), width - j, add_product(x2, 1.0, times_minus_i(y2)))
            store(target, i3 * len(out), width - j, add_product(x3, 1.0, times_minus_i(y3)))


def factorise(matrix: Real) -> bool:
    """matrix = Lᵀ L, from the last row up, so that all the work runs along rows of the lower triangle.

    L_j = (matrix_j − Σ_{k>j} L_kj L_k)/L_jj. Four rows at a time share the reading of those below.
    """
    n, start = len(matrix), address(matrix, 0)
    if n > _LARGEST_FACTOR:
        return bool(lapack.dpotrf((_U, n, matrix, n, 0)) == 0 and matrix[n - 1, n - 1] > 0)
    for end in range(n, 0, -4):
        top = max(end - 4, 0)
        rows, below = address(start, top * n), address(start, end * n)
        for j in range((end - 1) // LANES * LANES if end < n else -1, -1, -LANES):
            sums = _four_rows(address(below, top), 1, n, end - 1 - top, address(below, j), n, end - j, n - end)
            for i in range(end - top):
                count = top + i + 1 - j
                store(rows, i * n + j, count, add_product(load(rows, i * n + j, count), -1.0, sums[i]))
        block = address(rows, top)  # on the diagonal
        for j in range(end - top - 1, -1, -1):
            pivot = block[j * n + j]
            if not pivot > 0:
                return False
            for i in range(j):
                for k in range(i + 1):
                    block[i * n + k] -= block[j * n + i] * block[j * n + k] / pivot
            root = np.sqrt(pivot)
            for k in range(j + 1):
                block[j * n + k] /= root
        for j in range(0, top, LANES):
            r0, r1 = load(rows, j, top - j), load(rows, n + j, top - j)
            r2, r3 = load(rows, 2 * n + j, top - j), load(rows, 3 * n + j, top - j)
            r3 = add_product(0.0, 1 / block[3 * n + 3], r3)
            r2 = add_product(0.0, 1 / block[2 * n + 2], add_product(r2, -block[3 * n + 2], r3))
            r1 = add_product(add_product(r1, -block[3 * n + 1], r3), -block[2 * n + 1], r2)
            r1 = add_product(0.0, 1 / block[n + 1], r1)
            r0 = add_product(add_product(add_product(r0, -block[3 * n], r3), -block[2 * n], r2), -block[n], r1)
            store(rows, j, top - j, add_product(0.0, 1 / block[0], r0))
            store(rows, n + j, top - j, r1)
            store(rows, 2 * n + j, top - j, r2)
            store(rows, 3 * n + j, top - j, r3)
    return True


def substitute(factor: Real, vector: Real) -> None:
    n, x = len(factor), address(vector, 0)
    if n > _LARGEST_FACTOR:
        lapack.dtrsv((_U, _T, _N, n, factor, n, vector, 1))
        lapack.dtrsv((_U, _N, _N, n, factor, n, vector, 1))
        return
    # The numbers next to the diagonal are taken singly: a vector cannot be loaded soon after a store to part of it.
    for i in range(n - 1, -1, -1):
        row, far = address(factor, i * n), max(i - 4, 0) // LANES * LANES
        x[i] = value = x[i] * (1 / row[i])
        for j in range(i - 1, far - 1, -1):
            x[j] -= value * row[j]
        for j in range(0, far, LANES):
            store(x, j, LANES, add_product(load(x, j, LANES), -value, load(row, j, LANES)))
    for i in range(n):
        row, far, sums = address(factor, i * n), max(i - 4, 0) // LANES * LANES, zeros()
        for j in range(0, far, LANES):
            sums = add_product(sums, load(row, j, LANES), load(x, j, LANES))
        value = x[i] - sum_of(sums)
        for j in range(far, i):
            value -= row[j] * x[j]
        x[i] = value * (1 / row[i])


def invert(matrix: Real) -> bool:
    """The sweep operator: Cholesky's factor, its inverse and their product in one pass, which ends at −matrix⁻¹."""
    n, start = len(matrix), address(matrix, 0)
    if n > _LARGEST_INVERSE:
        if not (lapack.dpotrf((_U, n, matrix, n, 0)) == 0 and matrix[n - 1, n - 1] > 0):
            return False
        lapack.dpotri((_U, n, matrix, n, 0))
    for i in range(n):
        for j in range(i):
            start[j * n + i] = start[i * n + j]
    if n > _LARGEST_INVERSE:
        return True
    v = panel()
    for k in range(n):
        if not start[k * n + k] > 0:
            return False
        scale = 1 / np.sqrt(start[k * n + k])
        for i in range(n):  # v = row k/√pivot, but v_k = −1/√pivot
            v[i] = scale * start[k * n + i]
            start[k * n + i] = start[i * n + k] = 0.0
        v[k] = -scale
        for j in range(0, n, LANES):  # matrix −= v vᵀ
            part = add_product(0.0, -1.0, load(v, j, n - j))
            for i in range(n):
                store(start, i * n + j, n - j, add_product(load(start, i * n + j, n - j), v[i], part))
    for j in range(0, n * n, LANES):
        store(start, j, n * n - j, add_product(0.0, -1.0, load(start, j, n * n - j)))
    return True


_BODIES = dot, add_multiple, multiply, add_outer_products, multiply_adjoint, sandwich, factorise, substitute, invert
BODIES: dict[Any, Any] = {getattr(linear_algebra, body.__name__): body for body in _BODIES}
