"""Running a simulated link through a tracker."""

from collections import deque
from types import SimpleNamespace

import numpy as np
from scipy.optimize import minimize

from qptd.channel.rotations import turn_from_unitary, unitary_from_turn
from qptd.config.actuators import read_actuators
from qptd.config.toml import Table
from qptd.protocol.wire import decode_matrix
from tests.support import Feed, chi_of, unphysicality


def follow(link, batches, feed=None, reshape=lambda batch: batch):
    """The estimates after each batch, with their true errors."""
    feed, estimates, errors = feed or Feed(link.setting), [], []
    for _ in range(batches):
        estimates.append(estimate := feed.add(reshape(link.step())))
        errors.append(np.inf if estimate["chi"] is None else np.linalg.norm(chi_of(estimate) - link.chi))
    assert unphysicality(chi_of(estimates[-1])) < 1e-9
    errors, bars = np.array(errors), np.array([estimate["error_95"] or np.inf for estimate in estimates])
    settled = slice(batches // 4, None)
    return SimpleNamespace(
        feed=feed,
        estimates=estimates,
        last=estimates[-1],
        errors=errors,
        bars=bars,
        rms=np.sqrt(np.mean(errors[settled] ** 2)),
        coverage=np.mean((errors <= bars)[settled]),
        statuses=[estimate["status"] for estimate in estimates],
    )


class Controller:
    """Applies each `ok` correction on its side.

    Args:
        delay: batches that pass before it does.
        every: it looks at only one estimate in so many.
        reach: the share of the way that it goes in a batch.
    """

    def __init__(self, side="before", *, delay=0, every=1, reach=1.0):
        self.side, self._every, self._reach, self._waiting = side, every, reach, deque([None] * delay)
        self.unitary = self._goal = np.eye(2)
        self._seen = 0

    @property
    def applied(self):
        return {self.side: self.unitary}

    def obey(self, estimate):
        self._waiting.append(estimate)
        estimate, self._seen = self._waiting.popleft(), self._seen + 1
        if estimate and estimate["status"] == "ok" and self._seen % self._every == 0:
            correction = estimate["correction"] if self.side == "before" else estimate["correction"]["after"]
            self._goal = decode_matrix(correction["unitary"])
        if self._reach == 1:
            self.unitary = self._goal
        else:
            way = turn_from_unitary(self._goal @ self.unitary.conj().T)
            self.unitary = unitary_from_turn(self._reach * way) @ self.unitary


class Driver:
    """Moves simulated actuators, given by side, to each estimate's `drive`. It is used as a `Controller` is."""

    def __init__(self, *, delay=0, **actuators):
        self.applied, self.side, self._waiting = actuators, list(actuators)[-1], deque([None] * delay)

    @property
    def unitary(self):
        return self.applied[self.side].unitary

    @property
    def actuators(self):
        """As a link's options have them."""
        return read_actuators(Table({side: each.table for side, each in self.applied.items()}, "test"))

    def obey(self, estimate):
        self._waiting.append(estimate)
        for side, drives in ((self._waiting.popleft() or {}).get("drive") or {}).items():
            self.applied[side].set(drives)


def close_loop(link, batches, feed=None, controller=None):
    """The mean Z and X error rate of each batch, as the detectors see it, and the last estimate."""
    feed, controller, rates = feed or Feed(link.setting), controller or Controller(), []
    for _ in range(batches):
        estimate = feed.add(link.step(**controller.applied))
        rates.append(sifted_rates(link.expect(**controller.applied)).mean())
        controller.obey(estimate)
    return np.array(rates), estimate


def decibels(link):
    """The true loss of a simulated link. Noise ahead of its filter makes that a little less than the filter's own."""
    best, worst = np.linalg.svd(link.filter, compute_uv=False)
    return 20 * np.log10(best / worst)


def sifted_rates(table):
    """[..., 2]: the Z and X error rates of tables whose rows and columns begin H, V, D, A. The row A may be missing."""
    blocks = table[..., :2, :2], table[..., 2:4, 2:4]
    return np.stack([1 - block.trace(0, -2, -1) / block.sum((-2, -1)).clip(1e-300) for block in blocks], -1)


def scored_loop(link, batches, controller=None, feed=None, reshape=lambda batch: batch):
    """A closed loop, scored over its last three quarters by what its detectors truly see.

    `excess` is the mean Z and X error rate above the least that any rotation gives, over a sample of the batches.
    """
    feed, controller, rows, excess, estimates = feed or Feed(link.setting), controller or Controller(), [], [], []
    for i in range(batches):
        estimates.append(estimate := feed.add(reshape(link.step(**controller.applied))))
        if i >= batches // 4:
            truth, errors = sifted_rates(link.expect(**controller.applied)), estimate["standard_error"]["qber_applied"]
            near = [
                errors[b] is not None and abs(estimate["qber_applied"][b] - rate) < 2 * errors[b]
                for b, rate in zip("ZX", truth, strict=True)
            ]
            covered = np.linalg.norm(chi_of(estimate) - link.chi) < estimate["error_95"]
            rows.append((estimate["status"] == "ok", np.mean(near), covered))
            if i % 25 == 0:
                excess.append(truth.mean() - _least_rate(link, controller.side, controller.unitary))
        controller.obey(estimate)
    ok, honest, coverage = np.mean(rows, 0)
    return SimpleNamespace(
        ok=ok, honest=honest, coverage=coverage, excess=np.mean(excess), last=estimate, estimates=estimates
    )


def _least_rate(link, side, start):
    def rate(turn):
        return 1e3 * sifted_rates(link.expect(**{side: unitary_from_turn(turn) @ start})).mean()

    return minimize(rate, np.zeros(3), tol=0.1).fun / 1e3


def changes(statuses):
    return [status for i, status in enumerate(statuses) if i == 0 or status != statuses[i - 1]]
