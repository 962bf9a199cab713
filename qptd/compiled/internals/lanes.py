"""The processor's vector registers, for `vectorised.py`. A vector holds LANES numbers.

LLVM's own vectoriser makes three copies of each loop, and pays only for long ones. Here a load or a store is told how
many numbers are left, and masks the other lanes, so that one short loop serves every length.
"""

from typing import Any

import numba
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.codegen import get_host_cpu_features
from numba.extending import models, register_model

from qptd.compiled.internals.primitives import primitive

_FEATURES = get_host_cpu_features() if numba.config.CPU_FEATURES is None else numba.config.CPU_FEATURES
LANES = 8 if "+avx512f" in _FEATURES else 4 if "+avx2" in _FEATURES else 2
PANEL_ROWS = 64

_INDEX, _VECTOR = ir.IntType(32), ir.VectorType(ir.DoubleType(), LANES)
_POINTER = types.CPointer(types.float64)


class _Vector(types.Type):  # type: ignore[misc]
    pass


@register_model(_Vector)
class _Register(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: _Vector) -> None:
        super().__init__(manager, kind, _VECTOR)


_vector = _Vector("Vector")


@primitive
def address(array: Any, offset: Any) -> tuple[Any, Any]:
    """A pointer this many real numbers into an array, real or complex, or beyond another pointer."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        start = arguments[0] if array == _POINTER else context.make_array(array)(context, builder, arguments[0]).data
        return builder.gep(builder.bitcast(start, ir.DoubleType().as_pointer()), [arguments[1]])

    return _POINTER, generate


@primitive
def panel() -> tuple[Any, Any]:
    """Room for PANEL_ROWS vectors, until the routine returns."""
    return _POINTER, lambda context, builder, *_: cgutils.alloca_once(builder, ir.DoubleType(), PANEL_ROWS * LANES)


@primitive
def load(pointer: Any, offset: Any, count: Any) -> tuple[Any, Any]:
    """The first `count` numbers from pointer + offset, and zeros in any lanes beyond."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _call(builder, "masked.load", _VECTOR, *_masked(builder, *arguments), _VECTOR(None))

    return _vector, generate


@primitive
def store(pointer: Any, offset: Any, count: Any, vector: Any) -> tuple[Any, Any]:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        (target, *masking), count = _masked(builder, *arguments[:3]), arguments[2]
        # Before AVX-512, a masked store costs as much as a dozen plain ones, so it is kept for the last vector.
        is_whole = builder.icmp_signed(">=", count, count.type(LANES)) if LANES < 8 else cgutils.false_bit
        with builder.if_else(is_whole) as (whole, part):
            with whole:
                builder.store(arguments[3], target, align=8)
            with part:
                _call(builder, "masked.store", ir.VoidType(), arguments[3], target, *masking)
        return context.get_dummy_value()

    return types.none, generate


@primitive
def add_product(total: Any, a: Any, b: Any) -> tuple[Any, Any]:
    """total + a b, in each lane. Each may be a vector, or one number for all lanes."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        total, a, b = (each if each.type == _VECTOR else _spread(builder, each) for each in arguments)
        return _call(builder, "fmuladd", _VECTOR, a, b, total)

    return _vector, generate


@primitive
def zeros() -> tuple[Any, Any]:
    return _vector, lambda *_: _VECTOR(None)


@primitive
def times_minus_i(vector: Any) -> tuple[Any, Any]:
    """Of the complex numbers that pairs of lanes hold."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        swapped = builder.shuffle_vector(arguments[0], arguments[0], _indices([lane ^ 1 for lane in range(LANES)]))
        return builder.fmul(swapped, _VECTOR([1.0, -1.0] * (LANES // 2)))

    return _vector, generate


@primitive
def sum_of(vector: Any) -> tuple[Any, Any]:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        total, half = arguments[0], LANES
        while half := half // 2:
            opposite = _indices([lane ^ half for lane in range(LANES)])
            total = builder.fadd(total, builder.shuffle_vector(total, total, opposite))
        return builder.extract_element(total, _INDEX(0))

    return types.float64, generate


def _indices(values: list[int]) -> Any:
    return ir.VectorType(_INDEX, LANES)(values)


def _spread(builder: Any, value: Any) -> Any:
    first = builder.insert_element(ir.VectorType(value.type, LANES)(None), value, _INDEX(0))
    return builder.shuffle_vector(first, first, _indices([0] * LANES))


def _masked(builder: Any, pointer: Any, offset: Any, count: Any) -> tuple[Any, Any, Any]:
    """The address, its alignment and the mask, as LLVM takes them."""
    mask = builder.icmp_signed("<", ir.VectorType(count.type, LANES)(list(range(LANES))), _spread(builder, count))
    return builder.bitcast(builder.gep(pointer, [offset]), _VECTOR.as_pointer()), _INDEX(8), mask


def _call(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    name = f"llvm.{name}.v{LANES}f64" + f".p0v{LANES}f64" * name.startswith("masked")
    shape = ir.FunctionType(result, [each.type for each in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, shape, name), arguments)
