"""What an estimate says of its actuators."""

from math import isnan

import numpy as np

from qptd.actuators import tuning
from qptd.actuators.actuation import Actuation, Phase
from qptd.arrays import Real
from qptd.protocol.figures import ActuatorReport, ActuatorSide, Drives, Stage
from qptd.protocol.stages import SIDES, stages_of

UNREPORTED = "batches no longer report drive, so the actuator is held: is its controller running?"
_AT_END = 0.01  # of the half range


def goal_of(actuation: Actuation, drives: Real) -> Drives | None:
    """A plate that turns for ever may report its angle modulo 360°, so its goal is given in the turn that it is in."""
    if actuation.goal is None:
        return None
    device = actuation.device
    goal = device.drives(actuation.goal)
    if device.has_endless:
        goal -= device.is_endless * (360 * np.rint((goal - drives) / 360))
    return {SIDES[side]: goal[stages].tolist() for side, _, stages in device.parts}


def describe(actuation: Actuation, drives: Real) -> ActuatorReport:
    """`drives` are those in force, or NaN where none has been reported."""
    device, planner, is_locking = actuation.device, actuation.planner, actuation.phase is Phase.LOCKING
    stages, sides = _stages(actuation), {}
    for side, actuator, own in device.parts:
        sides[SIDES[side]] = ActuatorSide(
            kind=actuator.kind,
            range=list(actuator.range) if actuator.range else None,
            curve=list(actuator.curve) or None,
            retardance=list(actuator.retardance) or None,
            drive=None if isnan(drives.item(own.start)) else drives[own].tolist(),
            stages=stages[own],
        )
    return {
        "before": sides.get("before"),
        "after": sides.get("after"),
        "calibrations": actuation.calibrations,
        "unwinding": is_locking and planner.destination is not None,
        "unwinds": planner.unwinds,
        "out_of_reach": is_locking and planner.is_out_of_reach,
        "shortfall": planner.shortfall if is_locking else None,
    }


def _stages(actuation: Actuation) -> list[Stage]:
    device, learnt = actuation.device, actuation.parameters
    room = device.room(actuation.angles) if actuation.phase is Phase.LOCKING else np.ones(device.stages)
    states = [
        "stuck" if stuck else "unplugged" if actuation.unplugged[k] else "at_limit" if room.item(k) < _AT_END else "ok"
        for k, stuck in enumerate(actuation.stuck.tolist())
    ]
    if learnt is None:
        return [{"state": state, "gain": None, "gain_error": None, "parameters": None} for state in states]
    gains, physical = device.gains(learnt), (device.physical * learnt).tolist()
    errors, untried = device.gain_errors(learnt, gains, actuation.lock.device_covariance), actuation.untried.tolist()
    return [
        {
            "state": state,
            "gain": None if untried[k] else gains.item(k),
            "gain_error": None if untried[k] else errors.item(k),
            "parameters": physical[device.of_stage[k]],
        }
        for k, state in enumerate(states)
    ]


def progress(actuation: Actuation, drives: Real) -> str | None:
    """How far the calibration has got, in words. None once it is over."""
    survey = actuation.survey
    if missing := [f"drive.{SIDES[side]}" for side, _, own in actuation.device.parts if isnan(drives.item(own.start))]:
        return f"no batch has reported {' or '.join(missing)} yet"
    if actuation.phase is Phase.WIDENING:
        return "the actuator is fitted, and is being tried over its whole range"
    if actuation.phase is Phase.APPROACHING:
        return "the actuator is on its way to the lock"
    if actuation.phase is Phase.LOCKING:
        return None
    words = "learning the actuator" if actuation.parameters is None else "the actuator seems to have changed"
    if survey.unexplained > tuning.UNEXPLAINED:
        advice = "check its curve, the order of its drives, and the labels"
        return f"{words}: no fit explains {survey.taken} moves yet; {advice}"
    return f"{words}: move {survey.taken} of about {max(survey.needed, survey.taken + 1)}"


def troubles(report: ActuatorReport) -> list[str]:
    """What is wrong, in words."""
    names: dict[str, list[str]] = {}
    for stage in stages_of(report):
        names.setdefault(stage.learnt["state"], []).append(stage.name)
    named, words = {state: ", ".join(own) for state, own in names.items()}, []
    if named.keys() == {"stuck"}:
        words.append(f"no drive follows its goal: {named['stuck']} stuck, or is no controller running?")
    elif "stuck" in named:
        words.append(f"stage {named['stuck']} is stuck: its drive does not follow")
    if "unplugged" in named:
        words.append(f"stage {named['unplugged']} seems unplugged: its drive does nothing to the light")
    if report["out_of_reach"]:
        limited = f", with {named['at_limit']} at the end of its range" if "at_limit" in named else ""
        words.append(f"the best rotation is out of reach{limited}, which adds {report['shortfall']:.2%} to the QBER")
    return words
