"""Working memory for kernels: many arrays from one allocation.

The first element of a pool counts the words in use. A kernel lays its arrays out twice: on a pool of that one element,
to measure, and then on one of the measured size. The arrays do not own their memory, so the pool must be an argument
of the routine that uses them.
"""

from math import prod
from typing import Any

import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, overload
from numba.np.arrayobj import populate_array

from qptd.arrays import Real
from qptd.compiled import INTERPRETED


def take(pool: Real, shape: tuple[int, ...], dtype: Any) -> Any:
    """An uninitialised array from the pool."""
    start = int(pool[0])  # this body serves Python; kernels use the one below
    pool[0] = end = start + prod(shape) * np.dtype(dtype).itemsize // 8
    return pool[start:end].view(dtype).reshape(shape) if end <= len(pool) else np.empty(shape, dtype)


def _view(_context: Any, pool: Any, offset: Any, shape: Any, dtype: Any) -> Any:
    kind = types.Array(dtype.instance_type, len(shape), "C")

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        array, lengths = context.make_array(kind)(context, builder), cgutils.unpack_tuple(builder, arguments[2])
        strides = [context.get_constant(types.intp, kind.dtype.bitwidth // 8)]
        for length in lengths[:0:-1]:
            strides.insert(0, builder.mul(strides[0], length))
        data = builder.gep(context.make_array(pool)(context, builder, arguments[0]).data, [arguments[1]])
        populate_array(array, builder.bitcast(data, array.data.type), lengths, strides, strides[-1], None)
        return array._getvalue()

    return kind(pool, types.intp, types.UniTuple(types.intp, len(shape)), dtype), generate


def _plain_view(array: Any, offset: int, shape: tuple[int, ...], dtype: Any) -> Any:
    return array.reshape(-1)[offset:].view(dtype)[: prod(shape)].reshape(shape)


# view(array, offset, shape, dtype) is the same memory in another shape.
view = _plain_view if INTERPRETED else intrinsic(_view)


def _compiled_take(pool: Any, shape: Any, dtype: Any) -> Any:
    words = max(1, dtype.instance_type.bitwidth // 64)

    def implementation(pool: Any, shape: Any, dtype: Any) -> Any:
        offset, size = int(pool[0]), words
        for length in shape:
            size *= length
        pool[0] += size
        return view(pool, offset, shape, dtype)

    return implementation


overload(take, jit_options={"_nrt": True})(_compiled_take)


def flat(array: Real) -> Real:
    """The same memory as a vector."""
    return array.reshape(-1)


def _compiled_flat(array: Any) -> Any:
    def implementation(array: Any) -> Any:
        return view(array, 0, (array.size,), np.float64)

    return implementation


overload(flat, jit_options={"_nrt": True})(_compiled_flat)
