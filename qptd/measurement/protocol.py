"""The six states and detectors by which a qubit's error rates are defined, with the flaws that a setting gives them."""

from typing import NamedTuple

import numpy as np

from qptd.arrays import Real
from qptd.channel.basis import coordinates
from qptd.channel.states import labelled_projector
from qptd.measurement import design
from qptd.measurement.optics import EFFECT, GAIN, STATE, OpticsArrays

LABELS = "DARLHV"  # basis b, of X, Y and Z, has the places 2b and 2b + 1
NO_BACKGROUND = np.zeros((3, 3))
_SAME = 1e-3  # an operator that was typed with three decimals is still the labelled one


class Protocol(NamedTuple):
    optics: OpticsArrays
    as_sent: OpticsArrays  # without the partner of a state that is sent alone. With flaws, its error rate is another.
    sifted: Real  # [bases, states × effects]: 1 for the setting's cells that show each basis's background
    wrong: Real  # the share of each of those that is an error


def protocol_of(optics: OpticsArrays) -> Protocol:
    inputs, outputs, traits, entries, moves = optics
    six = coordinates(np.array([labelled_projector(label) for label in LABELS]))
    states, effects = _places(inputs, six), _places(outputs, six)
    pairs = {m: place for m, place in effects.items() if place ^ 1 in effects.values()}  # a lone gain means nothing
    own_traits = np.array([np.arange(6) // 2, np.ones(6), np.ones(6)], float)
    own_traits[design.GAIN, list(pairs.values())] = traits[design.GAIN, list(pairs)]
    own_entries = entries.copy()
    for target, places in ((STATE, states), (EFFECT, effects), (GAIN, pairs)):
        chosen = entries[:, 1] == target
        own_entries[chosen, 2] = [places.get(position, -1) for position in entries[chosen, 2].tolist()]
    kept = own_entries[:, 2] >= 0

    sifted, wrong = np.zeros((2, 3, len(inputs), len(outputs)))
    for m, place in pairs.items():
        matched = {s: other for s, other in states.items() if other // 2 == place // 2}
        for s in matched if len(matched) == 2 else range(len(inputs)):
            sifted[place // 2, s, m], wrong[place // 2, s, m] = 1, matched[s] != place if len(matched) == 2 else 0.5
    own = six, six.copy(), own_traits, own_entries[kept], moves[kept]
    sent = np.array([place in states.values() or place ^ 1 not in states.values() for place in range(6)])
    return Protocol(own, (six * sent[:, None], *own[1:]), sifted.reshape(3, -1), wrong.reshape(3, -1))


def _places(operators: Real, six: Real) -> dict[int, int]:
    """For the first of the operators that is each of the six, its position and that place."""
    same = np.abs(operators[:, None] - six).max(2) < _SAME
    return {int(same[:, place].argmax()): place for place in range(6) if same[:, place].any()}


def background_rates(protocol: Protocol, counts: Real, dark: Real, discount: float) -> Real:
    """[bases, 3]: the wrong and all sifted background counts for each count of signal, and their relative error.

    counts[states, effects] include the known background, `dark`. Forgetting has reduced their variance by `discount`.
    """
    dark, counts = dark.ravel(), protocol.sifted @ counts.ravel()
    # A signal below the noise of the counts is not known to be any smaller than that noise.
    all_dark, noise = protocol.sifted @ dark, np.sqrt(discount * counts + 1)
    signal = np.maximum(counts - all_dark, noise)
    return np.column_stack([protocol.wrong @ dark, all_dark, noise]) / signal[:, None]
