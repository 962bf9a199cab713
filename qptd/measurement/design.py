"""The linear map from parameters to probabilities, used as the Kronecker product that it is.

With b_l and a_m the coordinates of state l and effect m, p_lm = a_mᵀ S b_l. The design matrix is never formed.
"""

from typing import NamedTuple

import numpy as np

from qptd.arrays import Real
from qptd.compiled import routine
from qptd.compiled.linear_algebra import add_multiple, clear, copy, multiply
from qptd.compiled.pool import flat, take


class Design(NamedTuple):
    inputs: Real  # [states, d²]
    outputs: Real  # [effects, d²]
    traits: Real  # [trait, effects]


GROUP = 0  # without trials, the effects of a group share one unknown intensity
GAIN = 1  # detector efficiency
IDENTITY = 2  # c with Σ c_m Π_m = I over each group, which measures that intensity

Arrays = tuple[Real, Real, Real]  # a Design as a plain tuple, which enters a kernel faster


class Scratch(NamedTuple):
    """Working memory for one design."""

    transfer: Real  # [d², d²]: S, or the slope of something along it
    images: Real  # [states, d²]: a vector for each state
    blocks: Real  # [states, (d² − 1) d² / 2]: for each state, a lower triangle over the traceless outputs
    output_squares: Real  # [effects, (d² − 1) d² / 2]: the lower triangle of a aᵀ
    input_squares: Real  # [states, d⁴]: b bᵀ
    strip: Real  # [(d² − 1) d² / 2, d⁴]: the blocks of the Hessian


@routine
def group_count(design: Design) -> int:
    count = 0
    for m in range(len(design.outputs)):
        count = max(count, int(design.traits[GROUP, m]) + 1)
    return count


@routine
def new_scratch(pool: Real, design: Design) -> Scratch:
    states, size = design.inputs.shape
    pairs = size * (size - 1) // 2
    return Scratch(
        take(pool, (size, size), np.float64),
        take(pool, (states, size), np.float64),
        take(pool, (states, pairs), np.float64),
        take(pool, (len(design.outputs), pairs), np.float64),
        take(pool, (states, size * size), np.float64),
        take(pool, (pairs, size * size), np.float64),
    )


@routine
def square(design: Design, scratch: Scratch) -> None:
    """Fill in the outer products. Needed before `spread`, and again whenever the design changes."""
    size = design.inputs.shape[1]
    for m in range(len(design.outputs)):
        pair = 0
        for j in range(1, size):
            for k in range(1, j + 1):
                scratch.output_squares[m, pair] = design.outputs[m, j] * design.outputs[m, k]
                pair += 1
    for s in range(len(design.inputs)):
        for j in range(size):
            for k in range(size):
                scratch.input_squares[s, j * size + k] = design.inputs[s, j] * design.inputs[s, k]


@routine
def forward(design: Design, theta: Real, constant: float, scratch: Scratch, out: Real) -> None:
    """out[states, effects] = the probabilities at θ (constant = 1), or their change along θ (constant = 0)."""
    clear(scratch.transfer[0])
    scratch.transfer[0, 0] = constant
    copy(theta, flat(scratch.transfer[1:]))
    multiply(design.inputs, False, scratch.transfer, True, scratch.images)
    multiply(scratch.images, False, design.outputs, True, out)


@routine
def add_backward(design: Design, weights: Real, scratch: Scratch, out: Real) -> None:
    """out += Σ weights_lm ∂p_lm/∂θ."""
    multiply(weights, False, design.outputs, False, scratch.images)
    multiply(scratch.images, True, design.inputs, False, scratch.transfer)
    slopes = flat(scratch.transfer[1:])
    add_multiple(1.0, slopes, out[: len(slopes)])


@routine
def weigh(weights: Real, scratch: Scratch) -> None:
    """Begin the Hessian Σ weights_lm ∇p_lm ∇p_lmᵀ. `discount` may amend it, and `spread` writes it out."""
    multiply(weights, False, scratch.output_squares, False, scratch.blocks)


@routine
def discount(design: Design, state: int, group: int, mix: Real, factor: float, scratch: Scratch) -> None:
    """Subtract factor v vᵀ with v = Σ mix_m ∇p_m over a group: what its unknown intensity takes away."""
    size = design.inputs.shape[1]
    vector = scratch.images[state]
    for j in range(size):
        vector[j] = 0.0
    for m in range(len(mix)):
        if design.traits[GROUP, m] == group:
            for j in range(size):
                vector[j] += mix[m] * design.outputs[m, j]
    pair = 0
    for j in range(1, size):
        for k in range(1, j + 1):
            scratch.blocks[state, pair] -= factor * vector[j] * vector[k]
            pair += 1


@routine
def spread(scratch: Scratch, out: Real) -> None:
    """Write Σ_l blocks_l ⊗ b_l b_lᵀ into the lower triangle of out[parameters, parameters]."""
    size = scratch.images.shape[1]
    multiply(scratch.blocks, True, scratch.input_squares, False, scratch.strip)
    strip, position = flat(scratch.strip), 0
    for j in range(size - 1):
        for k in range(j + 1):
            for a in range(size):
                for b in range(size):
                    out[np.uint64(j * size + a), np.uint64(k * size + b)] = strip[np.uint64(position + b)]
                position += size
