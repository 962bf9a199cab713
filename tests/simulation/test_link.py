import numpy as np
import pytest

from qptd import Setting, fit
from qptd.simulation import SCENARIOS, Scenario, SimulatedLink
from tests.support import unphysicality


@pytest.mark.parametrize("name", SCENARIOS)
def test_the_truth_is_physical_and_follows_from_the_seed(name):
    links = [SimulatedLink(SCENARIOS[name], seed=s, detections=n, dt=0.5) for s, n in ((1, 10), (1, 1e4), (2, 10))]
    for _ in range(50):
        for link in links:
            link.step()
    assert unphysicality(links[0].chi) < 1e-12
    assert np.array_equal(links[0].chi, links[1].chi)
    assert not np.allclose(links[0].chi, links[2].chi)


@pytest.mark.parametrize("setting", [None, Setting.minimal(3)])
def test_counts_come_from_the_truth(setting):
    link = SimulatedLink(Scenario(damping=0.2, background=0.1), setting, detections=1e8)
    batch = link.step()
    assert np.linalg.norm(fit(link.setting, batch["counts"], batch.get("trials")).chi - link.chi) < 0.01
