"""What has been learnt of an actuator, and how far it has got, by name."""

from dataclasses import asdict
from typing import Any

from qptd.actuators.actuation import Actuation, Phase
from qptd.actuators.survey import Sample

_OWN = (
    "parameters", "goal", "angles", "taught", "slopes", "untried", "unplugged", "parked", "time", "frames", "moves",
    "calibrations",
)  # fmt: skip
_PARTS = {
    "survey": ("taken", "attempts", "unexplained", "best"),
    "explorer": ("waypoint", "waypoints", "waited", "gap"),
    "faults": ("stage", "pending", "origin", "frames", "arrived", "is_cleared", "alarms", "unsettled", "backoff"),
    "planner": ("destination", "shortfall", "strained", "unwinds"),
    "watchdog": ("goals", "following", "resting", "frames", "seconds", "passed"),
}


def actuation_of(actuation: Actuation) -> dict[str, Any]:
    state = {name: getattr(actuation, name) for name in _OWN}
    state |= {part: {name: getattr(getattr(actuation, part), name) for name in names} for part, names in _PARTS.items()}
    return state | {"phase": actuation.phase.value, "samples": list(map(asdict, actuation.survey.samples))}


def resume(actuation: Actuation, stored: dict[str, Any]) -> None:
    for name in _OWN:
        setattr(actuation, name, stored[name])
    for part, names in _PARTS.items():
        for name in names:
            setattr(getattr(actuation, part), name, stored[part][name])
    actuation.phase, actuation.survey.samples = Phase(stored["phase"]), [Sample(**each) for each in stored["samples"]]
