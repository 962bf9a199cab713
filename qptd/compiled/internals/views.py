"""The pool's arrays as bare pointers, with no reference counts and no checks."""

from typing import Any

import numpy as np
from numba import types
from numba.core import cgutils
from numba.np.arrayobj import populate_array

from qptd.compiled.pool import view


def define_view(memory: Any, offset: Any, shape: Any, dtype: Any) -> tuple[Any, Any]:
    kind = types.Array(dtype.instance_type, len(shape), "C")

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        start = context.cast(builder, arguments[1], offset, types.intp)
        lengths = [
            context.cast(builder, length, given, types.intp)
            for length, given in zip(cgutils.unpack_tuple(builder, arguments[2]), shape, strict=True)
        ]
        array = context.make_array(kind)(context, builder)
        strides = [context.get_constant(types.intp, kind.dtype.bitwidth // 8)]
        for length in lengths[:0:-1]:
            strides.insert(0, builder.mul(strides[0], length))
        data = builder.gep(context.make_array(memory)(context, builder, arguments[0]).data, [start])
        populate_array(array, builder.bitcast(data, array.data.type), lengths, strides, strides[-1], None)
        return array._getvalue()

    return kind, generate


def overload_take(memory: Any, shape: Any, dtype: Any) -> Any:
    words = max(1, dtype.instance_type.bitwidth // 64)

    def implementation(memory: Any, shape: Any, dtype: Any) -> Any:
        offset, size = int(memory[0]), words
        for length in shape:
            size *= length
        memory[0] += size
        return view(memory, offset, shape, dtype)

    return implementation


def overload_flat(array: Any) -> Any:
    words = array.dtype.bitwidth // 64

    def implementation(array: Any) -> Any:
        return view(array, 0, (words * array.size,), np.float64)

    return implementation
