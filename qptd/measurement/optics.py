"""The way of the light from the source to the detectors, with its flaws, and how the counts depend on those.

In coordinates, state b and effect a expect counts in proportion to

    η p,      p = aᵀ A S F B b,

with B and A the transfer matrices of the applied unitaries, S that of chi, F that of the polarisation-dependent loss,
and η the detector's efficiency. The *flaws* φ are a vector that is zero for the optics as configured. Each flaw has
one or more *entries*, which say what it acts on:

    LOSS    u_i = φ             F is the Lorentz boost of the Stokes vector with proper velocity u
    GAIN    η → η exp(φ)
    STATE   b → b + φ move
    EFFECT  a → a + φ move
"""

from typing import NamedTuple

import numpy as np

from qptd.arrays import Index, Real
from qptd.compiled import direct, helper, kernel, routine
from qptd.compiled.linear_algebra import assign, clear, copy, dot, multiply
from qptd.compiled.pool import flat, take
from qptd.compiled.references import refer
from qptd.measurement import design
from qptd.measurement.design import Design

LOSS, GAIN, STATE, EFFECT = range(4)


class Optics(NamedTuple):
    nominal: Design
    entries: Index  # [entries, 3]: the flaw, what it acts on, and the position of that
    moves: Real  # [entries, d²]


OpticsArrays = tuple[Real, Real, Real, Index, Real]  # Optics as a plain tuple, which enters a kernel faster


class Light(NamedTuple):
    """What `arrange` and `differentiate` work out."""

    design: Design  # as chi sees it: the inputs are F B b, and the outputs Aᵀ a
    states: Real  # [states, d²]: b
    effects: Real  # [effects, d²]: a
    entering: Real  # [states, d²]: B b
    leaving: Real  # [states, d²]: S F B b
    backward: Real  # [effects, d²]: Sᵀ Aᵀ a
    u: Real  # [3]
    loss: Real  # [d², d²]: F
    transfer: Real  # [d², d²]: S
    move: Real  # [d²]: one entry's move, once the applied unitary has turned it
    change: Real  # [d²]: of one of the design's inputs
    slopes: Real  # [flaws, states, effects]: ∂(η p)/∂φ, over η


@helper
def unpack(arrays: OpticsArrays) -> Optics:
    return Optics(Design(arrays[0], arrays[1], arrays[2]), arrays[3], arrays[4])


@routine
def new_light(pool: Real, nominal: Design, flaws: int) -> Light:
    (states, size), effects = nominal.inputs.shape, len(nominal.outputs)
    by_state, by_effect = take(pool, (4, states, size), np.float64), take(pool, (3, effects, size), np.float64)
    squares, vectors = take(pool, (2, size, size), np.float64), take(pool, (3, size), np.float64)
    return Light(
        design=Design(by_state[0], by_effect[0], take(pool, nominal.traits.shape, np.float64)),
        states=by_state[1], effects=by_effect[1], entering=by_state[2], leaving=by_state[3], backward=by_effect[2],
        u=vectors[0, :3], loss=squares[0], transfer=squares[1], move=vectors[1], change=vectors[2],
        slopes=take(pool, (flaws, states, effects), np.float64),
    )  # fmt: skip


@routine
def arrange(optics: Optics, flaws: Real, applied: Real, light: Light) -> None:
    """Work out light.design. `flaws` is empty if there are none. applied[2, d², d²] holds B and A."""
    assign(optics.nominal.inputs, light.states)
    assign(optics.nominal.outputs, light.effects)
    assign(optics.nominal.traits, light.design.traits)
    clear(light.u)
    for e in range(len(optics.entries) if len(flaws) else 0):
        value, target, i = flaws[optics.entries[e, 0]], optics.entries[e, 1], optics.entries[e, 2]
        if target == LOSS:
            light.u[i] = value
        elif target == GAIN:
            light.design.traits[design.GAIN, i] *= np.exp(value)
        else:
            moved = light.states if target == STATE else light.effects
            for j in range(moved.shape[1]):
                moved[i, j] += value * optics.moves[e, j]
    multiply(light.states, False, applied[0], True, light.entering)
    multiply(light.effects, False, applied[1], False, light.design.outputs)
    if len(light.loss) == 4:
        boost(light.u, light.loss)
        multiply(light.entering, False, light.loss, True, light.design.inputs)
    else:
        assign(light.entering, light.design.inputs)


@routine
def boost(u: Real, out: Real) -> None:
    """out[4, 4] = the Mueller matrix of a filter of determinant 1: [[γ, uᵀ], [u, I + u uᵀ/(1 + γ)]], γ² = 1 + u²."""
    out[0, 0] = gamma = np.sqrt(1 + dot(u, u, 3))
    for i in range(3):
        out[0, i + 1] = out[i + 1, 0] = u[i]
        for j in range(3):
            out[i + 1, j + 1] = (i == j) + u[i] * u[j] / (1 + gamma)


@routine
def differentiate(optics: Optics, applied: Real, theta: Real, light: Light) -> None:
    """Follow the light through the channel θ, and work out light.slopes at the flaws that were last arranged."""
    size = len(light.transfer)
    for k in range(size):
        light.transfer[0, k] = k == 0
        for j in range(1, size):
            light.transfer[j, k] = theta[(j - 1) * size + k]
    multiply(light.design.inputs, False, light.transfer, True, light.leaving)
    multiply(light.design.outputs, False, light.transfer, False, light.backward)
    clear(flat(light.slopes))
    for e in range(len(optics.entries) if len(light.slopes) else 0):
        slopes, target, i = light.slopes[optics.entries[e, 0]], optics.entries[e, 1], optics.entries[e, 2]
        if target == LOSS:
            for s in range(len(light.states)):
                _boost_slope(light.u, i, light.entering[s], light.change)
                _add_input_change(light, slopes[s])
        elif target == STATE:
            for j in range(size):
                light.move[j] = dot(applied[0, j], optics.moves[e], size)
            for j in range(size):
                light.change[j] = dot(light.loss[j], light.move, size)
            _add_input_change(light, slopes[i])
        else:
            for k in range(size):  # a gain scales the whole effect
                light.move[k] = light.design.outputs[i, k] if target == GAIN else 0.0
                for j in range(size if target == EFFECT else 0):
                    light.move[k] += optics.moves[e, j] * applied[1, j, k]
            for s in range(len(light.states)):
                slopes[s, i] += dot(light.move, light.leaving[s], size)


@routine
def _add_input_change(light: Light, slopes: Real) -> None:
    for m in range(len(slopes)):
        slopes[m] += dot(light.backward[m], light.change, len(light.change))


@routine
def _boost_slope(u: Real, i: int, b: Real, out: Real) -> None:
    """out = ∂(F b)/∂u_i."""
    gamma, along = np.sqrt(1 + dot(u, u, 3)), dot(u, b[1:], 3)
    out[0] = u[i] * b[0] / gamma + b[i + 1]
    for j in range(3):
        out[j + 1] = u[j] * (b[i + 1] - along * u[i] / (gamma * (1 + gamma))) / (1 + gamma)
    out[i + 1] += b[0] + along / (1 + gamma)


@direct
@kernel
def illuminate(arrays: OpticsArrays, theta: Real, flaws: Real, applied: Real) -> tuple[Real, Real, Real, Real]:
    """The three arrays of the design as chi sees it, and the slopes."""
    arranged, words = (arrays[0].copy(), arrays[1].copy(), arrays[2].copy()), np.ones(1)
    slopes = np.empty((len(flaws), len(arrays[0]), len(arrays[1])))
    new_light(words, Design(*arranged), len(flaws))
    _illuminate(np.ones(int(words[0])), unpack(arrays), theta, flaws, applied, Design(*arranged), slopes)
    return (*arranged, slopes)


@routine
def _illuminate(pool: Real, optics: Optics, theta: Real, flaws: Real, applied: Real, out: Design, slopes: Real) -> None:
    light = refer(new_light(pool, out, len(flaws)))
    arrange(refer(optics), flaws, applied, light)
    assign(light.design.inputs, out.inputs)
    assign(light.design.outputs, out.outputs)
    assign(light.design.traits, out.traits)
    if len(flaws):
        differentiate(refer(optics), applied, theta, light)
        copy(flat(light.slopes), flat(slopes))
