"""Results hand out copies, so that a caller who changes one changes nothing else."""

from collections.abc import Callable
from typing import Any, Generic, TypeVar

Value = TypeVar("Value")


class Fresh(Generic[Value]):
    """An attribute that is made anew at each reading. Unlike a property, it allows `fit.chi /= 2`."""

    def __init__(self, make: Callable[[Any], Value]) -> None:
        self._make, self.__doc__ = make, make.__doc__

    def __get__(self, instance: Any, owner: type | None = None) -> Value:
        return self if instance is None else self._make(instance)  # type: ignore[return-value]


def plain_copy(value: Any) -> Any:
    """A deep copy of maps, lists and scalars. It is several times quicker than `copy.deepcopy`."""
    if type(value) is dict:
        return {key: plain_copy(item) for key, item in value.items()}
    return [plain_copy(item) for item in value] if type(value) is list else value
