"""Which effects are outcomes of the same measurement."""

from collections.abc import Iterator, Sequence

import numpy as np

from qptd.arrays import Complex
from qptd.channel.states import BASIS_OF, is_label

_SLACK = 4e-3


def find_bases(names: Sequence[str], effects: Complex) -> tuple[tuple[int, ...], ...]:
    """Disjoint sets of effects that each sum to a multiple of the identity. Some effects may be in none."""
    free, bases = list(range(len(effects))), []
    for first in range(len(effects)):
        if first in free:
            for members in _candidates(names, effects, [first, *(m for m in free if m > first)]):
                if np.abs(effects[members].sum(0) - np.eye(effects.shape[1])).max() < _SLACK:
                    bases.append(tuple(members))
                    free = [m for m in free if m not in members]
                    break
    if free and is_complete(effects[free]):  # such as the four projectors of a tetrahedron
        bases.append(tuple(free))
    return tuple(bases)


def is_complete(effects: Complex) -> bool:
    total = effects.sum(0)
    return bool(np.abs(total * len(total) / np.trace(total) - np.eye(len(total))).max() < _SLACK)


def _candidates(names: Sequence[str], effects: Complex, free: list[int]) -> Iterator[list[int]]:
    """Sets that might complete free[0], the likeliest first."""
    first, d = free[0], effects.shape[1]
    if all(is_label(name) and 2 ** len(name) == d for name in names):
        axes = [BASIS_OF[letter] for letter in names[first]]
        alike = {names[m]: m for m in reversed(free) if [BASIS_OF[letter] for letter in names[m]] == axes}
        yield sorted(alike.values())
    traces = np.cumsum(np.trace(effects[free], axis1=1, axis2=2).real)
    yield free[: int(np.abs(traces - d).argmin()) + 1]  # listed together
    orthogonal, total = [first], effects[first]
    for m in free[1:]:
        if abs(np.vdot(total, effects[m])) < _SLACK:
            orthogonal.append(m)
            total = total + effects[m]
    yield orthogonal
    for m in free[1:]:
        yield [first, m]
