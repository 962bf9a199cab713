"""Calling Fortran from machine code."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils


def define_call(symbol: str, kinds: Any) -> tuple[Any, Any]:
    """Arguments go by reference, and the last one is returned."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointers = []
        for kind, value in zip(kinds, cgutils.unpack_tuple(builder, arguments[0]), strict=True):
            if isinstance(kind, types.Array):
                pointers.append(context.make_array(kind)(context, builder, value).data)
            else:
                wanted = types.float64 if isinstance(kind, types.Float) else types.int32
                pointers.append(cgutils.alloca_once_value(builder, context.cast(builder, value, kind, wanted)))
        shape = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t] * len(pointers))
        function = cgutils.get_or_insert_function(builder.module, shape, symbol)
        builder.call(function, [builder.bitcast(pointer, cgutils.voidptr_t) for pointer in pointers])
        return builder.load(pointers[-1])

    return types.int32, generate


def define_is_linked() -> tuple[Any, Any]:
    return types.boolean, lambda *_: cgutils.true_bit
