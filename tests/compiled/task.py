"""A task with two small kernels, for workers to find by name."""

import numpy as np

from qptd.channel.turning import transfers_of
from qptd.solver.cone import directions, parameters

results = []


def call_both():
    results[:] = (
        float(parameters(directions(2), np.eye(4, dtype=complex)).sum()),
        float(transfers_of(np.ones((1, 1, 1), complex), np.ones((2, 1, 1), complex)).sum()),
    )
