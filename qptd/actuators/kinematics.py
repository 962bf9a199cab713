"""From the stages' angles to the rotations B and A, and how those change. `nominal.py` defines the symbols."""

from typing import Any, NamedTuple

import numpy as np

from qptd.actuators.nominal import PER_PLATE
from qptd.arrays import Index, Real
from qptd.compiled import direct, helper, kernel, routine
from qptd.compiled.linear_algebra import assign, dot
from qptd.locking.geometry import product, rotation_of

BEFORE, AFTER = range(2)


class Chain(NamedTuple):
    """A link's stages, numbered as their drives are."""

    order: Index  # as the light of the one-way channel meets them
    side: Index
    first: Index  # [stages + 1]: where each one's parameters begin. It is a plate if it has six.
    reach: Real


ChainArrays = tuple[Index, Index, Index, Real]


class Pose(NamedTuple):
    """A change is given as the small turn that follows its side's rotation."""

    applied: Real  # [2, 3, 3]: B and A
    slopes: Real  # [parameters, 3]
    levers: Real  # [stages, 3]: the slopes with their angles
    work: Real  # [4, 3, 3]


@helper
def new_pose(chain: Chain, applied: Real) -> Pose:
    """A side without stages keeps its rotation from `applied`."""
    return Pose(applied.copy(), np.empty((chain.first[-1], 3)), np.empty((len(chain.side), 3)), np.empty((4, 3, 3)))


@routine
def place(chain: Chain, parameters: Real, angles: Real, pose: Pose) -> None:
    """Each side is a product Π exp(u). It is built from its last stage, so that those behind a stage are at hand."""
    own, carried, u, du, side = pose.work[0], pose.work[1], pose.work[3, 0], pose.work[3, 1], -1
    for k in chain.order[::-1]:
        behind, first, q, reach = pose.applied[chain.side[k]], chain.first[k], angles[k], chain.reach[k]
        if chain.side[k] != side:
            side = chain.side[k]
            rotation_of(0.0, 0.0, 0.0, behind)
        p, slopes, is_plate = parameters[first:], pose.slopes[first:], chain.first[k + 1] - first == PER_PLATE
        cosine, sine, bent = reach * np.cos(q), reach * np.sin(q), q + p[3] * q**2 / reach
        for a in range(3):
            if is_plate:
                u[a], du[a] = p[a] * cosine + p[3 + a] * sine, p[3 + a] * cosine - p[a] * sine
            else:
                u[a], du[a] = p[a] * bent, p[a] * (1 + 2 * p[3] * q / reach)
        jacobian_of_turn(u, own)
        product(behind, own, carried)
        for a in range(3):
            pose.levers[k, a] = dot(carried[a], du, 3)
            for b in range(3):
                slopes[b, a] = carried[a, b] * (cosine if is_plate else bent)
                if is_plate:
                    slopes[3 + b, a] = carried[a, b] * sine
            if not is_plate:
                slopes[3, a] = dot(carried[a], p, 3) * q**2 / reach
        rotation_of(u[0], u[1], u[2], own)
        product(behind, own, carried)
        assign(carried, behind)


@routine
def jacobian_of_turn(u: Real, out: Real) -> None:
    """The J with exp(u + du) = exp(J du) exp(u)."""
    # J = s + (1 − s) u uᵀ/α² + c u×, with α = |u|, s = sin α/α and c = (1 − cos α)/α²
    angle = max(np.sqrt(dot(u, u, 3)), 1e-6)
    s, c = np.sin(angle) / angle, 2 * (np.sin(angle / 2) / angle) ** 2
    for a in range(3):
        for b in range(3):
            out[a, b] = s * (a == b) + (1 - s) * u[a] * u[b] / angle**2
    for a in range(3):
        out[(a + 2) % 3, (a + 1) % 3] += c * u[a]
        out[(a + 1) % 3, (a + 2) % 3] -= c * u[a]


@routine
def short_way(change: Any, is_endless: Any) -> Any:
    """Of one angle or of many. A plate that turns for ever goes by at most half a turn."""
    return change - is_endless * (2 * np.pi * np.rint(change / (2 * np.pi)))


@routine
def turn_rows(rotation: Real, rows: Real) -> None:
    """Apply it to each of rows[any, 3]."""
    for row in rows:
        row[0], row[1], row[2] = dot(rotation[0], row, 3), dot(rotation[1], row, 3), dot(rotation[2], row, 3)


@direct
@kernel
def pose_at(chain: ChainArrays, parameters: Real, angles: Real, applied: Real, before: int) -> tuple[Real, Real, Real]:
    """(B, A), and the slopes and levers where each side meets the channel. See `odometry.Move` for `before`."""
    pose = new_pose(Chain(*chain), applied)
    place(Chain(*chain), parameters, angles, pose)
    assign(pose.applied[AFTER].T, pose.work[0])
    turn_rows(pose.work[0], pose.slopes[before:])
    turn_rows(pose.work[0], pose.levers[len(angles) - chain[1].sum() :])
    return pose.applied, pose.slopes, pose.levers
