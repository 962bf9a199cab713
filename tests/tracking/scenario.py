"""Running a simulated link through a tracker."""

from types import SimpleNamespace

import numpy as np
from scipy.optimize import minimize

from qptd.channel import qber
from qptd.channel.rotations import unitary_from_turn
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


def close_loop(link, batches, feed=None, side="before"):
    """The mean Z and X error rate of each batch, with every `ok` correction applied at once to the next."""
    feed, unitary, rates = feed or Feed(link.setting), np.eye(link.setting.dimension), []
    for _ in range(batches):
        estimate = feed.add(link.step(**{side: unitary}))
        rates.append((qber(link.seen)["Z"] + qber(link.seen)["X"]) / 2)
        if estimate["status"] == "ok":
            unitary = decode_matrix(
                (estimate["correction"] if side == "before" else estimate["correction"]["after"])["unitary"]
            )
    return np.array(rates), estimate


def decibels(link):
    """The true loss of a simulated link. Noise ahead of its filter makes that a little less than the filter's own."""
    best, worst = np.linalg.svd(link.filter, compute_uv=False)
    return 20 * np.log10(best / worst)


def sifted_rates(table):
    """The Z and X error rates of a six-state table."""
    return np.array([(table[i, i + 1] + table[i + 1, i]) / table[i : i + 2, i : i + 2].sum() for i in (0, 2)])


def flawed_loop(link, batches, side="before", feed=None, reshape=lambda batch: batch):
    """A closed loop on a six-state link, scored over its last three quarters by what its detectors truly see.

    `excess` is the mean Z and X error rate above the least that any rotation gives, over a sample of the batches.
    """
    feed, unitary, rows, excess = feed or Feed(link.setting), np.eye(2), [], []
    for i in range(batches):
        estimate = feed.add(reshape(link.step(**{side: unitary})))
        if i >= batches // 4:
            truth, errors = sifted_rates(link.expect(**{side: unitary})), estimate["standard_error"]["qber_applied"]
            near = [
                abs(estimate["qber_applied"][b] - rate) < 2 * errors[b] for b, rate in zip("ZX", truth, strict=True)
            ]
            covered = np.linalg.norm(chi_of(estimate) - link.chi) < estimate["error_95"]
            rows.append((estimate["status"] == "ok", np.mean(near), covered))
            if i % 25 == 0:
                excess.append(truth.mean() - _least_rate(link, side, unitary))
        if estimate["status"] == "ok":
            correction = estimate["correction"] if side == "before" else estimate["correction"]["after"]
            unitary = decode_matrix(correction["unitary"])
    ok, honest, coverage = np.mean(rows, 0)
    return SimpleNamespace(ok=ok, honest=honest, coverage=coverage, excess=np.mean(excess), last=estimate)


def _least_rate(link, side, start):
    def rate(turn):
        return 1e3 * sifted_rates(link.expect(**{side: unitary_from_turn(turn) @ start})).mean()

    return minimize(rate, np.zeros(3), tol=0.1).fun / 1e3


def changes(statuses):
    return [status for i, status in enumerate(statuses) if i == 0 or status != statuses[i - 1]]
