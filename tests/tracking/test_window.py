import numpy as np
import pytest

from qptd import fit
from qptd.simulation import SCENARIOS, SimulatedLink
from tests.support import QUBIT, SIX, Feed, Stream, batch, channel, chi_of, unphysicality


@pytest.mark.parametrize(("memory", "tau"), [(0.3, 0.3), ("all", np.inf)])
def test_batches_are_weighted_by_their_own_time_in_any_order(memory, tau):
    link = SimulatedLink(SCENARIOS["fibre"], detections=5000)
    batches = [link.step() for _ in range(50)]
    pooled = sum(np.exp((each["t"] - link.t) / tau) * np.array(each["counts"]) for each in batches)
    estimate = Feed(memory=memory).add(*np.random.default_rng(0).permutation(batches))
    assert estimate["t"] == link.t
    assert np.linalg.norm(chi_of(estimate) - fit(QUBIT, pooled).chi) < 2e-4


@pytest.mark.parametrize("trials", [False, True])
def test_cells_may_come_one_at_a_time_and_for_unequal_times(trials):
    rng = np.random.default_rng(0)
    chi, feed = channel(rng, 2, 0.2), Feed(memory="all")
    for seq, ((s, m), p) in enumerate(np.ndenumerate(QUBIT.probabilities(chi))):
        dt = rng.uniform(0.1, 1)
        cell = [SIX[s], m, float(1e6 * dt * p)] + [1e6 * dt] * trials
        estimate = feed.add(batch(seq, t=seq, dt=dt, cells=[cell]))
    assert np.linalg.norm(chi_of(estimate) - chi) < 2e-4


def test_a_long_silence_leaves_a_physical_estimate():
    feed = Feed(memory=0.01)
    before = feed.add(batch(0))
    after = feed.add(batch(1, t=1e4, counts=[[0] * 6] * 6))
    assert unphysicality(chi_of(after)) < 1e-9
    assert np.linalg.norm(chi_of(after) - chi_of(before)) < 0.02


@pytest.mark.parametrize("memory", ["auto", "all", 1.0])
@pytest.mark.parametrize("dt", [0, 0.02, 30.0])
@pytest.mark.parametrize("brighter", [1, 6])
def test_tables_and_single_cells_may_alternate(memory, dt, brighter):
    """A table shares its time among the states, so a lone cell may well count faster."""
    rng, chi, stream = np.random.default_rng(0), channel(np.random.default_rng(1), 2, 0.3), Stream(memory=memory)
    for seq in range(250):
        counts, (s, m) = (
            rng.poisson(2000 * QUBIT.probabilities(chi)),
            (0, 0) if seq % 4 == 1 else rng.integers(6, size=2),
        )
        cells = [[int(s), int(m), brighter * int(counts[s, m])]]
        stream.take(batch(seq, t=seq * 0.02, dt=dt, **({"cells": cells} if seq % 2 else {"counts": counts.tolist()})))
    estimate = stream.add()
    assert estimate["status"] == "ok"
    assert np.linalg.norm(chi_of(estimate) - chi) < 1.5 * estimate["error_95"] < 0.04
