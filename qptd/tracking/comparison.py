"""Holding a pose against a frame, through the measurement model."""

from typing import NamedTuple

import numpy as np

from qptd.arrays import Complex, Real
from qptd.compiled import routine
from qptd.compiled.linear_algebra import dot, multiply
from qptd.compiled.pool import take, view
from qptd.measurement import information, optics
from qptd.measurement.information import Linear
from qptd.measurement.optics import Light, Optics
from qptd.tracking import pose as poses
from qptd.tracking.belief import Belief, Pose
from qptd.tracking.pose import Expression


class Observation(NamedTuple):
    """A frame, as the kernels take it."""

    tally: Real
    events: float
    applied: Real  # [2, d², d²]: the transfer matrices in force around the channel
    optics: Optics
    sigma: Complex


class Comparison(NamedTuple):
    expression: Expression
    light: Light
    cells: Linear
    J_z: Real  # the Fisher information on z
    g_z: Real  # and the score
    T_J: Real  # T J_z


@routine
def new_comparison(pool: Real, seen: Observation, k: int, flaws: int) -> Comparison:
    d, nominal = seen.sigma.shape[1], seen.optics.nominal
    n = d**4 - d * d
    return Comparison(
        expression=poses.new_expression(pool, d, k, flaws),
        light=optics.new_light(pool, nominal, flaws),
        cells=information.new_linear(pool, nominal, flaws),
        J_z=take(pool, (n + flaws, n + flaws), np.float64),
        g_z=take(pool, (n + flaws,), np.float64),
        T_J=take(pool, (n + k, n + flaws), np.float64),
    )


@routine
def compare(belief: Belief, seen: Observation, pose: Pose, softness: float, out: Comparison) -> float:
    """Pearson's χ². See `information.compare` for the softness."""
    n, z = len(pose.body), out.expression.z
    poses.express(seen.sigma, pose, out.expression)
    optics.arrange(seen.optics, z[n:], seen.applied, out.light)
    return information.compare(out.light.design, seen.tally, belief.typical, z[:n], softness, out.cells)


@routine
def differentiate(belief: Belief, seen: Observation, pose: Pose, work: Comparison) -> None:
    """Work out the slopes of the counts, and T, at the pose that was last compared."""
    optics.differentiate(seen.optics, seen.applied, work.expression.z, work.light)
    poses.differentiate(belief, pose, work.expression)


@routine
def inform(work: Comparison, J: Real, g: Real) -> None:
    """J = T J_z Tᵀ and g = T g_z, for the first len(g) of (x, c), from the last comparison and the last slopes."""
    information.inform(work.light.design, work.light.slopes, work.cells, work.J_z, work.g_z)
    T, T_J = work.expression.T[: len(g)], work.T_J[: len(g)]
    multiply(T, False, work.J_z, False, T_J)
    multiply(T_J, False, T, True, view(J, 0, (len(g), len(g)), np.float64))
    for a in range(len(g)):
        g[a] = dot(T[a], work.g_z, len(work.g_z))
