"""The least of a cost in nats, over a few numbers, where many values come more cheaply together than one by one.

It is Newton's method by finite differences. The stencil follows the curvature, so that it stays a fixed share of a
standard error wide in every direction, however narrow the valley.
"""

from collections.abc import Callable
from itertools import combinations

import numpy as np

from qptd.arrays import Real
from qptd.solver.loss import NATS

_WIDTH = 0.3  # in standard errors. The cost then rises by 0.045 nats, far above the tolerance of its solver.
_MOST_GROWTH = 4.0  # of the stencil in one round, where the cost is flat
_LENGTHS = np.array([0, 2, 1, 0.5, 0.2, 0.05, 0.01])  # of a Newton step, all tried at once
_MOST_ROUNDS = 100  # about five are usual


def lowest(cost: Callable[[Real], Real], start: Real, spacing: float) -> tuple[float, Real]:
    """The least cost near `start`, and where it is. `cost` takes points[points, numbers]."""
    unit = np.eye(len(start))
    arms = np.array([*unit, *(a + b for a, b in combinations(unit, 2))])
    here, axes, upper = start, spacing * unit, np.triu_indices(len(start), 1)
    for _ in range(_MOST_ROUNDS):
        costs = cost(here + np.vstack([np.zeros_like(start), arms, -arms]) @ axes)
        ahead, behind = (costs[1:] - costs[0]).reshape(2, -1)
        gradient, (along, across) = (ahead - behind)[: len(start)] / 2, np.split(ahead + behind, [len(start)])
        hessian = np.diag(along)
        hessian[upper] = (across - along[upper[0]] - along[upper[1]]) / 2
        curvatures, vectors = np.linalg.eigh(hessian, "U")
        scales = _WIDTH / np.sqrt(np.abs(curvatures).clip((_WIDTH / _MOST_GROWTH) ** 2))
        axes = (vectors * scales).T @ axes
        step = -(gradient @ vectors * scales / _WIDTH**2) @ axes  # −H⁻¹ ∇, since H is now width² I
        tried = cost(points := here + _LENGTHS[:, None] * step)
        here = points[tried.argmin()]
        if tried[0] - tried.min() < NATS and scales.min() > 1 / _MOST_GROWTH:  # a wide stencil can miss the slope
            break
    return float(tried.min()), here
