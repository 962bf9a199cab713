"""A simulated link with actuators, in closed loop with a whole `Link`."""

import numpy as np

from qptd import Estimate, Setting
from qptd.simulation import SCENARIOS, SimulatedActuator, SimulatedLink
from tests.support import Stream
from tests.tracking.scenario import Driver, sifted_rates

FLOOR = 0.012  # the error rate of the simulator's depolarising and damping


class Rig:
    """`before` and `after` are kinds of simulated actuator. `rates` and `estimates` have an entry for each batch."""

    def __init__(
        self, scenario="fibre", labels="HVDA", *, seed=0, pair=None, delay=0, sifted=False, detections=600, **kinds
    ):
        setting = Setting(list(labels), list(labels), partial=True, pair=pair)
        scenario = SCENARIOS[scenario] if isinstance(scenario, str) else scenario
        self.link = SimulatedLink(scenario, setting, seed=seed, sifted=sifted, detections=detections)
        self.devices = {side: SimulatedActuator(kind, seed=seed + k) for k, (side, kind) in enumerate(kinds.items())}
        self.driver, self.device = Driver(delay=delay, **self.devices), list(self.devices.values())[-1]
        self.stream, self.rates, self.estimates = (
            Stream(setting, sifted=sifted, actuators=self.driver.actuators),
            [],
            [],
        )
        self._rows = setting.probabilities(np.outer([1, 0, 0, 1], [1, 0, 0, 1]))[:, :4].argmax(0)  # H, V, D, A

    def run(self, batches, reshape=lambda batch: batch, until=lambda estimate: False):
        """Returns the last estimate."""
        for _ in range(batches):
            estimate = self.stream.add(reshape(self.link.step(**self.devices)))
            self.rates.append(sifted_rates(self.link.expect(**self.devices)[self._rows]).mean())
            self.estimates.append(estimate)
            self.driver.obey(estimate)
            if until(estimate):
                break
        return Estimate(estimate)

    def lock(self, batches=750):
        """It must come within so many."""
        estimate = self.run(batches, until=lambda estimate: estimate["status"] == "ok")
        assert estimate.status == "ok", estimate.reason
        return estimate

    def excess(self, batches):
        """The mean error rate of the last so many, above the floor."""
        return np.mean(self.rates[-batches:]) - FLOOR

    def goals(self, side="after"):
        return np.array([estimate["drive"][side] for estimate in self.estimates if estimate["drive"]])


def states(estimate, side="after"):
    return [stage["state"] for stage in estimate["actuator"][side]["stages"]]
