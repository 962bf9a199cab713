"""Running a simulated link through a tracker."""

from types import SimpleNamespace

import numpy as np

from qptd.channel import qber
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


def changes(statuses):
    return [status for i, status in enumerate(statuses) if i == 0 or status != statuses[i - 1]]
