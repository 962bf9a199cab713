"""Trying the internals on a tiny kernel, and using them only if it gives the right answer."""

from typing import Any, NamedTuple

import numba
import numpy as np
from numba.extending import overload, register_jitable

from qptd.arrays import Real
from qptd.compiled import pool, references
from qptd.compiled.internals import lanes, lapack, vectorised
from qptd.compiled.internals.calling import Borrowing
from qptd.compiled.internals.pipeline import Deferring
from qptd.compiled.internals.primitives import define, primitive
from qptd.compiled.internals.references import define_refer
from qptd.compiled.internals.views import define_view, overload_flat, overload_take
from qptd.compiled.manner import Manner

_UPPER = ord("U")


def install(options: dict[str, Any]) -> Manner:
    """If it raises, nothing has changed."""
    options = options | {"_nrt": False, "no_cfunc_wrapper": True, "pipeline_class": Deferring}
    _try(options)
    define(pool.view, define_view)
    define(references.refer, define_refer)
    overload(pool.take, jit_options={"_nrt": True})(overload_take)
    overload(pool.flat, jit_options={"_nrt": True})(overload_flat)
    return Manner(options, vectorised.BODIES, Borrowing)


class _Pair(NamedTuple):
    x: Real
    y: Real


def _try(options: dict[str, Any]) -> None:
    """It has primitives of its own, since Numba cannot be made to forget one."""
    view, refer = primitive(define_view), primitive(define_refer)

    def add(pair: Any) -> None:
        lapack.dpotrf((_UPPER, 1, view(pair.x, 1, (1,), np.float64), 1, 0))  # x₁ = √x₁
        x, y = lanes.address(pair.x, 0), lanes.address(pair.y, 0)
        lanes.store(y, 0, 1, lanes.add_product(lanes.load(y, 0, 1), 2.0, lanes.load(x, 1, 1)))  # y += 2 x₁

    def trial(x: Real) -> Real:
        y = np.ones(1)
        add(refer(_Pair(x, y)))
        return y

    register_jitable(**options)(add)
    if numba.njit(trial, pipeline_class=Borrowing)(np.array([0.0, 9.0])).tolist() != [7]:
        raise ArithmeticError("a trial gave the wrong answer")
