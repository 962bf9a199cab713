"""Trying the internals on a tiny kernel, and using them only if it gives the right answer."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numba
import numpy as np
from numba import types
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin, overload, register_jitable

from qptd.arrays import Real
from qptd.compiled import lapack, pool, references
from qptd.compiled.internals import Definition
from qptd.compiled.internals.fortran import define_call, define_is_linked
from qptd.compiled.internals.pipeline import Deferring
from qptd.compiled.internals.references import define_refer
from qptd.compiled.internals.views import define_view, overload_flat, overload_take


def install(options: dict[str, Any]) -> dict[str, Any]:
    """Returns the options for routines. If it raises, the primitives are as they were."""
    options = options | {"_nrt": False, "no_cfunc_wrapper": True, "pipeline_class": Deferring}
    _try(options)
    _define(pool.view, define_view)
    _define(references.refer, define_refer)
    _define(lapack.is_linked, define_is_linked)
    for routine in lapack.LIBRARY_OF:
        _define(routine, partial(define_call, lapack.symbol(routine)))
    overload(pool.take, jit_options={"_nrt": True})(overload_take)
    overload(pool.flat, jit_options={"_nrt": True})(overload_flat)
    return options


def _define(primitive: Callable[..., Any], definition: Definition) -> Callable[..., Any]:
    """Have this code generated wherever machine code calls the primitive."""

    class Typing(AbstractTemplate):  # type: ignore[misc]
        key = primitive

        def generic(self, kinds: tuple[Any, ...], _keywords: Any) -> Any:
            return definition(*kinds)[0](*kinds)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return definition(*signature.args)[1](context, builder, signature, arguments)

    infer_global(primitive, types.Function(Typing))
    lower_builtin(primitive, types.VarArg(types.Any))(generate)
    return primitive


class _Pair(NamedTuple):
    x: Real
    y: Real


def _try(options: dict[str, Any]) -> None:
    """It has primitives of its own, since Numba cannot be made to forget one."""
    view, refer = _define(lambda: None, define_view), _define(lambda: None, define_refer)
    daxpy = _define(lambda: None, partial(define_call, lapack.symbol(lapack.daxpy)))

    def add(pair: Any) -> None:
        daxpy((1, 2.0, view(pair.x, 1, (1,), np.float64), 1, pair.y, 1))  # y += 2 x[1:]

    def trial(x: Real, y: Real) -> None:
        add(refer(_Pair(x, y)))

    register_jitable(**options)(add)
    numba.njit(trial)(np.array([0.0, 3.0]), y := np.ones(1))
    if y[0] != 7:
        raise ArithmeticError("a trial gave the wrong answer")
