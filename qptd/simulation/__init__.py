"""Seeded links with a known truth, for demonstrations and tests."""

from qptd.simulation.actuator import SimulatedActuator
from qptd.simulation.link import SimulatedLink
from qptd.simulation.scenarios import SCENARIOS, Scenario

__all__ = ["SCENARIOS", "Scenario", "SimulatedActuator", "SimulatedLink"]
