"""Functions whose machine code we write ourselves.

A *definition* takes the types of a primitive's arguments, and gives the type of its result and what generates its code.
"""

from collections.abc import Callable
from typing import Any

from numba import types
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin

Definition = Callable[..., tuple[Any, Callable[..., Any]]]


def define(function: Callable[..., Any], definition: Definition) -> Callable[..., Any]:
    """Have this code generated wherever machine code calls the function. Numba cannot be made to forget it."""

    class Typing(AbstractTemplate):  # type: ignore[misc]
        key = function

        def generic(self, kinds: tuple[Any, ...], _keywords: Any) -> Any:
            return definition(*kinds)[0](*kinds)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return definition(*signature.args)[1](context, builder, signature, arguments)

    infer_global(function, types.Function(Typing))
    lower_builtin(function, types.VarArg(types.Any))(generate)
    return function


def primitive(definition: Definition) -> Callable[..., Any]:
    """A function that only machine code can call."""
    return define(lambda: None, definition)
