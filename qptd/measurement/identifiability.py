"""The paper's test of whether a setting determines chi, with advice for one that does not.

The states must span all d² operators, and the traceless parts of the effects all d² − 1 traceless ones.
"""

from collections.abc import Iterator

import numpy as np

from qptd.arrays import Complex, Real
from qptd.channel import states
from qptd.channel.basis import coordinates
from qptd.errors import listed

_RANK = 1e-4  # a direction seen this weakly is a rounding error in typed numbers


def unseen(vectors: Real) -> Real:
    """An orthonormal basis, as rows, of the directions to which every row of `vectors` is blind."""
    values, directions = np.linalg.eigh(vectors.T @ vectors)
    return directions[:, values < _RANK**2].T


def faults(inputs: Real, outputs: Real) -> list[str]:
    """What the setting lacks, in words. Empty if it determines chi."""
    found = [_fault(inputs, "prepared state", 0), _fault(outputs[:, 1:], "measurement", 1)]
    return [fault for fault in found if fault]


def _fault(vectors: Real, noun: str, skip: int) -> str:
    blind = unseen(vectors)
    if not len(blind):
        return ""
    needed = vectors.shape[1]
    d = round((needed + skip) ** 0.5)
    additions = _additions(blind, d, skip)
    absent = []
    if qubits := states.qubit_count(d):
        for word in states.words("IXYZ", qubits)[1:]:
            if np.abs(vectors @ coordinates(states.pauli_string(word))[skip:]).max() < _RANK:
                absent.append(word)
    if d == 2 and len(absent) == len(blind):
        remedy = ", and ".join(" or ".join(states.BASES[axis]) for axis in absent)
        return f"no {noun} has {'an' if absent[0] == 'X' else 'a'} {' or '.join(absent)} component: add {remedy}"
    span = f"the {noun}s span {needed - len(blind)} of the {needed} directions needed"
    detail = f" (none has a component along {listed(absent)})" if absent else ""
    return f"{span}{detail}: add {listed(additions, 12)}"


def _additions(blind: Real, d: int, skip: int) -> list[str]:
    """Standard states that, one by one, best fill the blind directions."""
    names, projectors = zip(*_standard(d), strict=True)
    left = coordinates(np.array(projectors))[:, skip:] @ blind.T
    chosen = []
    for _ in blind:
        norms = np.linalg.norm(left, axis=1)
        best = int(norms.round(9).argmax())
        chosen.append(names[best])
        left = left - np.outer(left @ left[best], left[best]) / norms[best] ** 2
    return chosen


def _standard(d: int) -> Iterator[tuple[str, Complex]]:
    if qubits := states.qubit_count(d):
        return ((word, states.labelled_projector(word)) for word in states.words("HVDARL", qubits))
    return ((name, states.projector(ket)) for name, ket in states.spanning_kets(d).items())
