import numpy as np
import pytest

from qptd import InputError, Setting, fit
from qptd.simulation import SCENARIOS, Scenario, SimulatedLink
from qptd.simulation.tagger import TICK, SimulatedTagger
from qptd.tags import CoincidenceCounter
from tests.support import BB84, unphysicality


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


def test_the_coincidences_of_a_simulated_tagger_are_the_counts_of_its_link():
    link = SimulatedLink(SCENARIOS["still"], BB84, start=1.8e9)
    tagger, batches = SimulatedTagger(link), [link.step() for _ in range(20)]
    counter = CoincidenceCounter(*(list(end.values()) for end in tagger.channels), tick=TICK, window=1e-9, dt=0.1)
    tables = [table for batch in batches for table in counter.add(*tagger.tags(batch))] + list(counter.close())
    extra = sum(table.counts for table in tables) - np.sum([batch["counts"] for batch in batches], 0)
    assert extra.min() >= 0 and extra.sum() < 10  # accidentals
    found = np.array([counter.calibration.delays.ticks[channel] for channel in range(8)])
    assert found - found[0] == pytest.approx(tagger.delays - tagger.delays[0], abs=50)
    with pytest.raises(InputError, match="no trials"):
        tagger.tags(SimulatedLink(SCENARIOS["still"], BB84, trials=True).step())
