"""Running a simulated link through a tracker."""

from types import SimpleNamespace

import numpy as np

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


def changes(statuses):
    return [status for i, status in enumerate(statuses) if i == 0 or status != statuses[i - 1]]
