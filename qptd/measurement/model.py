"""All that the program knows of a setting: how a channel becomes counts, and what those can determine."""

import copy
from collections.abc import Sequence
from functools import cached_property
from math import prod
from typing import NamedTuple, Self

import numpy as np

from qptd.arrays import Complex, Mask, Real
from qptd.channel.basis import coordinates
from qptd.measurement import identifiability
from qptd.measurement.design import GAIN, IDENTITY, Arrays, Design
from qptd.measurement.flaws import Flaw, Places, common_rotations, places_in, possible_flaws, tables
from qptd.measurement.optics import OpticsArrays, illuminate
from qptd.measurement.protocol import Protocol, protocol_of
from qptd.measurement.tally import EXPOSURE, LAYERS

Bases = tuple[tuple[int, ...], ...]

NO_FLAWS: Real = np.empty(0)
SAME_AXIS = np.cos(np.radians(20))  # on the Bloch sphere. Operators that are further apart are not one with a flaw.
_ROUNDED = 1e-4  # a sum of effects this near to I is taken as exact: the effects themselves are known no better


class ChannelEstimate(NamedTuple):
    chi: Complex
    theta: Real  # of chi
    covariance: Real
    z: Real  # the θ, and then any flaws, that best give what the detectors see
    z_covariance: Real

    @classmethod
    def plain(cls, chi: Complex, theta: Real, covariance: Real) -> Self:
        """With the optics as configured."""
        return cls(chi, theta, covariance, theta, covariance)

    @property
    def has_flaws(self) -> bool:
        return len(self.z) > len(self.theta)

    def widened(self, more: Real) -> Self:
        """With a further covariance of θ."""
        z_covariance = self.z_covariance.copy()
        z_covariance[: len(more), : len(more)] += more
        return self._replace(covariance=self.covariance + more, z_covariance=z_covariance)


class MeasurementModel:
    """Attributes:
    prepare, measure: the names of the states and effects.
    design: their coordinates, and the detectors' efficiencies, as configured.
    basis: [effects], the number of each one's basis, or −1.
    mean_p: [effects], each one's probability for the fully mixed state.
    blank: the tally of a table without trials, but for its counts.
    needs_trials: whether an unknown intensity would hide part of chi.
    determined: how many parameters of chi the counts fix. If that is not all, it is `partial`, and `missing` says why.
    without_y, two_bases: whether it is a qubit's and lies in the X-Z plane, and whether it spans all of that.
    sifted: whether only the `matched` cells are known.
    nothing_applied: [2, d², d²], the transfer matrices around a bare channel.
    """

    def __init__(
        self, names: tuple[tuple[str, ...], tuple[str, ...]], states: Complex, effects: Complex, bases: Bases,
        efficiency: Real,
    ) -> None:  # fmt: skip
        (self.prepare, self.measure), self.bases = names, bases
        self.dimension: int = states.shape[1]
        self.shape = len(states), len(effects)
        design = _design(states, effects, bases)
        design.traits[GAIN] = efficiency
        self.design: Arrays = design[:]
        self.basis = np.full(len(effects), -1)
        for b, members in enumerate(bases):
            self.basis[list(members)] = b
        self.mean_p: Real = design.outputs[:, 0] / np.sqrt(self.dimension)
        self.blank = np.zeros((LAYERS, *self.shape))
        self.blank[EXPOSURE] = 1
        self.needs_trials = not design.traits[IDENTITY].any()
        self.nothing_applied = np.array([np.eye(self.dimension**2)] * 2)
        self.missing = "; ".join(identifiability.faults(design.inputs, design.outputs))
        self.partial = bool(self.missing)
        sides = design.inputs, design.outputs[:, 1:]
        self.determined = prod(side.shape[1] - len(identifiability.unseen(side)) for side in sides)
        y = np.concatenate([design.inputs[:, 2], design.outputs[:, 2]])
        self.without_y = self.dimension == 2 and bool(np.abs(y).max() < _ROUNDED)
        self.two_bases = self.without_y and self.determined == 6
        self.sifted = False

    @property
    def efficiency(self) -> Real:
        return self.design[2][GAIN]

    @property
    def spare_cells(self) -> int:
        """How many more numbers the shares within its bases give than chi needs."""
        return self.shape[0] * (self.shape[1] - len(self.bases)) - self.determined

    @cached_property
    def matched(self) -> Mask:
        """[states, effects]: the cells of a qubit whose state and detector share a basis."""
        if self.dimension != 2:
            return np.zeros(self.shape, bool)
        sent, asked = (
            side[:, 1:] / np.linalg.norm(side[:, 1:], axis=1)[:, None].clip(1e-9) for side in self.design[:2]
        )
        return np.abs(sent @ asked.T) > SAME_AXIS

    @property
    def sent_bloch(self) -> Real:
        """[states, 3]: the Bloch vectors of a qubit's states."""
        return self.design[0][:, 1:] * 2**0.5

    @cached_property
    def matched_in(self) -> dict[str, Mask]:
        """The `matched` cells of each of the bases X, Y and Z that has any."""
        if self.dimension != 2:
            return {}
        along = np.abs(self.sent_bloch) > SAME_AXIS
        blocks = {basis: self.matched & along[:, k, None] for k, basis in enumerate("XYZ")}
        return {basis: cells for basis, cells in blocks.items() if cells.any()}

    @cached_property
    def axes(self) -> tuple[Real, Mask]:
        """Orthonormal directions of θ, as rows, and which of them the counts show. They show nothing of the rest."""
        gram = self._gram()
        weights, axes = np.linalg.eigh(gram + np.diag(np.linspace(0, _ROUNDED**2, len(gram))))  # which breaks ties
        # Those that a rotation moves come first, so that the adaptive filter gives them a memory of their own.
        seen, is_shift = weights > 2 * _ROUNDED**2, (axes[:: self.dimension**2] ** 2).sum(0) > 0.75
        order = np.argsort(~seen | is_shift, kind="stable")
        return axes.T[order], seen[order]

    @cached_property
    def seen_axes(self) -> Real:
        return np.ascontiguousarray(self.axes[0][self.axes[1]])

    @cached_property
    def flaws(self) -> list[Flaw]:
        """Those that it can show. A minimal setting has no count to spare for any."""
        return possible_flaws(Design(*self.design), self.bases) if prod(self.shape) > self.determined else []

    @cached_property
    def optics(self) -> OpticsArrays:
        return *self.design, *tables(self.flaws, self.dimension**2)

    @cached_property
    def places(self) -> Places:
        return places_in(self.optics[3], *self.shape)

    @cached_property
    def common_rotations(self) -> Real:
        return common_rotations(self.flaws, Design(*self.design))

    @cached_property
    def common_tilts(self) -> Real:
        """[2]: if each tilt is of size 1, how large that common rotation is about an axis."""
        return np.sqrt(3 / np.maximum((self.common_rotations**2).sum((1, 2)), 3))

    @cached_property
    def protocol(self) -> Protocol:
        """Only a qubit has one."""
        return protocol_of(self.optics)

    def expect(self, theta: Real, flaws: Real, applied: Real) -> tuple[Arrays, Real]:
        """The design as the channel θ sees it, and slopes[flaws, states, effects]. See `optics.py`."""
        inputs, outputs, traits, slopes = illuminate(self.optics, theta, flaws, applied)
        return (inputs, outputs, traits), slopes

    def design_under(self, applied: Real, flaws: Real = NO_FLAWS) -> Arrays:
        return self.expect(np.zeros(self.dimension**4 - self.dimension**2), flaws, applied)[0]

    def redesigned(self, design: Arrays, flaws: Sequence[Flaw] = ()) -> Self:
        """A copy with other coordinates, and only these flaws."""
        model = copy.copy(self)
        for name, member in vars(MeasurementModel).items():
            if isinstance(member, cached_property):
                vars(model).pop(name, None)
        model.design, model.flaws = design, list(flaws)
        return model

    def sifting(self) -> Self:
        """A copy that knows only its matched cells. Those are too few to show any flaw."""
        model = self.redesigned(self.design)
        model.sifted, model.partial, model.missing = True, True, "only cells in matching bases are known"
        model.determined = int(model.axes[1].sum())
        return model

    def _gram(self) -> Real:
        """Σ ∇p ∇pᵀ over the cells that are known."""
        inputs, outputs = self.design[0], self.design[1][:, 1:]
        if not self.sifted:
            return np.kron(outputs.T @ outputs, inputs.T @ inputs)
        slopes = np.einsum("mj,sk->smjk", outputs, inputs)[self.matched].reshape(-1, 12)
        return slopes.T @ slopes


def _design(prepared: Complex, effects: Complex, bases: Bases) -> Design:
    """Each basis has an intensity of its own. If any effect is in none, a state has one for all its cells."""
    outputs, count = coordinates(effects), len(effects)
    group, identity = np.zeros(count, np.int64), np.zeros(count)
    unit = coordinates(np.eye(effects.shape[1], dtype=complex))
    complete = sum(map(len, bases)) == count
    for g, members in enumerate(map(list, bases) if complete else [list(range(count))]):
        group[members] = g
        identity[members] = _identity_weights(outputs[members], unit)
    return Design(coordinates(prepared), outputs, np.array([group, np.ones(count), identity]))


def _identity_weights(outputs: Real, unit: Real) -> Real:
    """c with Σ c_m Π_m = I, or zeros if there is none. Of many that would do, it is the nearest to equal weights.

    Equal weights tell the solver that the group's total probability is constant, so that its intensity drops out.
    """
    equal = np.full(len(outputs), (unit[0] / outputs[:, 0].sum()).round(12))
    if np.abs(excess := equal @ outputs - unit).max() < _ROUNDED:
        return equal.round() if abs(equal[0] - 1) < _ROUNDED else equal
    weights = equal - np.linalg.lstsq(outputs.T, excess, rcond=1e-9)[0]
    return weights.round(12) * (np.abs(weights @ outputs - unit).max() < 1e-2)
