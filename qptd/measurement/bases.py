"""Which effects are outcomes of the same measurement."""

from collections.abc import Iterator, Sequence

import numpy as np

from qptd.arrays import Complex
from qptd.channel.states import BASIS_OF, is_label

_SLACK = 4e-3  # of a few effects that were typed with three decimals
_ROUNDING = 5e-4  # of each such effect. Many add up to more than the slack,
_MOST_SLACK = 0.02  # but beyond this, a sum may be near I by chance.


def find_bases(names: Sequence[str], effects: Complex) -> tuple[tuple[int, ...], ...]:
    """Disjoint sets of effects that each sum to a multiple of the identity. Some effects may be in none."""
    free, bases = list(range(len(effects))), []
    for first in range(len(effects)):
        if first in free:
            for members in _candidates(names, effects, [first, *(m for m in free if m > first)]):
                if _sum_to_identity(effects[members]):
                    bases.append(tuple(members))
                    free = [m for m in free if m not in members]
                    break
    scale = effects.shape[1] / np.trace(effects[free].sum(0)).real if free else 0.0
    if free and _sum_to_identity(scale * effects[free]):  # such as the four projectors of a tetrahedron
        bases.append(tuple(free))
    return tuple(bases)


def _sum_to_identity(effects: Complex) -> bool:
    slack = min(max(_SLACK, _ROUNDING * len(effects)), _MOST_SLACK)
    return bool(np.abs(effects.sum(0) - np.eye(effects.shape[1])).max() < slack)


def _candidates(names: Sequence[str], effects: Complex, free: list[int]) -> Iterator[list[int]]:
    """Sets that might complete free[0], the likeliest first."""
    first, d = free[0], effects.shape[1]
    if all(is_label(name) and 2 ** len(name) == d for name in names):
        axes = [BASIS_OF[letter] for letter in names[first]]
        alike = {names[m]: m for m in reversed(free) if [BASIS_OF[letter] for letter in names[m]] == axes}
        yield sorted(alike.values())
    sums = np.cumsum(effects[free], axis=0)
    traces = np.trace(sums, axis1=1, axis2=2).real
    unevenness = np.abs(sums * (d / traces)[:, None, None] - np.eye(d)).max((1, 2))
    # Listed together. Rounding shifts the trace, which alone would leave out a faint last outcome. So it gets a tenth
    # of the weight: enough to tell one whole measurement from two.
    yield free[: int((unevenness + 0.1 * np.abs(traces / d - 1)).argmin()) + 1]
    orthogonal, total = [first], effects[first]
    for m in free[1:]:
        if abs(np.vdot(total, effects[m])) < _SLACK:
            orthogonal.append(m)
            total = total + effects[m]
    yield orthogonal
    for m in free[1:]:
        yield [first, m]
