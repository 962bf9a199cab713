"""The vectorised bodies and the plain ones, against NumPy, on both sides of each size at which their method changes."""

import numpy as np
import pytest

from qptd.compiled import Kernel, linear_algebra
from qptd.compiled.linear_algebra import (
    add_multiple,
    add_outer_products,
    dot,
    factorise,
    invert,
    multiply,
    multiply_adjoint,
    substitute,
)


def _everything(a, turn_a, b, turn_b, product, u, v, adjoint, factor, solved, inverse, added):
    multiply(a, turn_a, b, turn_b, product)
    add_outer_products(u.real.copy(), v.real.copy(), product)
    multiply_adjoint(u, v, adjoint)
    add_multiple(2.0, solved, added)
    added[0] += dot(solved, solved, len(solved))
    is_positive = factorise(factor)
    substitute(factor, solved)
    return is_positive, invert(inverse)


_everything.__module__ = linear_algebra.__name__  # only qptd's own kernels may call routines
everything = Kernel(_everything)


def guarded(values):
    """A copy that is followed in memory by NaN, and the whole of that memory."""
    memory = np.append(values, np.full(16, np.nan))
    return memory[: values.size].reshape(values.shape), memory


def check(run, n, is_positive=True):
    rng, rows, inner = np.random.default_rng(n), n % 7 + 1 if n < 100 else n, n // 2 + 1
    a, b, vector = rng.normal(size=(rows, inner)), rng.normal(size=(inner, n)), rng.normal(size=n)
    u, v = (rng.normal(size=(inner, columns, 2)) @ [1, 1j] for columns in (rows, n))
    matrix = b.T @ b + np.eye(n)
    matrix[n // 2, n // 2] *= 1 if is_positive else -1
    lower = np.where(np.tri(n), matrix, np.nan)
    for turn_a, turn_b in np.ndindex(2, 2):
        starts = np.full((rows, n), np.nan), np.full((rows, n), np.nan + 0j), lower, vector, lower, np.ones(n)
        (product, adjoint, factor, solved, inverse, added), memories = zip(*map(guarded, starts), strict=True)
        left, right = guarded(a.T if turn_a else a)[0], guarded(b.T if turn_b else b)[0]
        outcome = run(left, bool(turn_a), right, bool(turn_b), product, u, v, adjoint, factor, solved, inverse, added)
        assert outcome == (is_positive, is_positive)
        assert all(np.isnan(memory[-16:]).all() for memory in memories)
        assert np.allclose(product, a @ b + u.real.T @ v.real) and np.allclose(adjoint, u.conj().T @ v)
        assert np.allclose(added, 1 + 2 * vector + np.eye(n)[0] * (vector @ vector))
        if is_positive:
            assert np.allclose(matrix @ solved, vector) and np.allclose(matrix @ inverse, np.eye(n))
            assert 2 * np.log(factor.diagonal()).sum() == pytest.approx(np.linalg.slogdet(matrix)[1])
            assert np.isnan(factor[np.triu_indices(n, 1)]).all()


@pytest.mark.parametrize("is_positive", [True, False])
def test_machine_code(is_positive):
    for n in (*range(1, 36), 72, 80, 81, 129, 240, 321):
        check(everything, n, is_positive)


@pytest.mark.parametrize("is_positive", [True, False])
def test_plain_python(is_positive):
    for n in (1, 2, 7, 12):
        check(everything.interpret, n, is_positive)
