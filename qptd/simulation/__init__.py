"""Seeded links with a known truth, for demonstrations and tests."""

from qptd.simulation.link import SimulatedLink
from qptd.simulation.scenarios import SCENARIOS, Scenario

__all__ = ["SCENARIOS", "Scenario", "SimulatedLink"]
