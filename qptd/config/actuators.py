"""The [links.NAME.actuator.SIDE] tables of a configuration."""

import numpy as np

from qptd.actuators.nominal import MOST_PARAMETERS, PER_PLATE, PER_RETARDER, Actuator, Actuators
from qptd.config.toml import Table
from qptd.errors import quoted, suggestion
from qptd.protocol.stages import SIDES

_KEYS = {"plates": ("retardance",), "retarders": ("axes", "stages", "curve")}
_LEAST_TURN = 15  # degrees on the Bloch sphere. A stage with less cannot be told from one that is unplugged.
_MOST_TURN = 3600
_PARALLEL = 0.1  # the sine of 3° between two axes, doubled on the Bloch sphere. It also catches radians.


def read_actuators(table: Table) -> Actuators:
    if "kind" in table.values:
        raise table.error(None, "say which side it is on: the table is actuator.before or actuator.after")
    table.allow(*SIDES)
    before, after = (read_actuator(table.table(side)) if side in table.values else None for side in SIDES)
    if sum(each.stages * each.per_stage for each in (before, after) if each) > MOST_PARAMETERS:
        most = f"{MOST_PARAMETERS // PER_PLATE} plates or {MOST_PARAMETERS // PER_RETARDER} retarders"
        raise table.error(None, f"too many stages to learn: a link may have {most} in all")
    return before, after


def read_actuator(table: Table) -> Actuator:
    if (kind := table.get("kind", str, "text")) is None:
        raise table.error(None, 'kind is missing; it is "plates" if the drives are angles, or else "retarders"')
    if kind not in _KEYS:
        raise table.error("kind", f"unknown kind {quoted(kind)}; {suggestion(kind, _KEYS)}")
    for other in _KEYS.keys() - {kind}:
        for key in table.values.keys() & _KEYS[other]:
            raise table.error(key, f"is for {other}, not for {kind}")
    table.allow("kind", "range", "speed", *_KEYS[kind])
    limits = _numbers(table, "range", "the lowest drive and the highest")
    if limits and not (len(limits) == 2 and limits[1] - limits[0] > 1e-9 * max(map(abs, limits))):
        raise table.error("range", "must be two numbers, the lowest drive and then the highest")
    speed = table.positive("speed", "drive units a second, above 0")
    return (_read_plates if kind == "plates" else _read_retarders)(table, limits or None, speed)


def _read_plates(table: Table, limits: tuple[float, ...] | None, speed: float | None) -> Actuator:
    if not (retardance := _numbers(table, "retardance", "degrees, one for each plate")):
        raise table.error(None, "retardance is missing; give degrees for each plate, such as [90, 180, 90]")
    for degrees in retardance:
        if not _LEAST_TURN <= degrees % 360 <= 360 - _LEAST_TURN:
            raise table.error("retardance", f"a plate of {degrees:g}° does next to nothing; a quarter wave is 90")
    if limits and 2 * (limits[1] - limits[0]) < _LEAST_TURN:
        raise table.error("range", "is too small to be of use; a plate's drive is its angle in degrees")
    return Actuator(len(retardance), limits, retardance=retardance, speed=speed)


def _read_retarders(table: Table, limits: tuple[float, ...] | None, speed: float | None) -> Actuator:
    axes = _numbers(table, "axes", "degrees, one for each stage")
    stages = table.get("stages", int, "a whole number from 1 up", len(axes))
    if not (axes or "stages" in table.values):
        raise table.error(None, "give axes, such as [0, 45, 0, 45], or the number of stages if their axes are unknown")
    if stages < 1 or (axes and stages != len(axes)):
        raise table.error("stages", f"is {stages}, but must be {len(axes) if axes else 'at least 1'}")
    if len(axes) > 1 and np.abs(np.sin(np.radians(2 * (np.array(axes) - axes[0])))).max() < _PARALLEL:
        raise table.error("axes", "are all parallel or crossed, so they act as one stage; the usual step is 45°")
    if not limits:
        raise table.error(None, "range is missing; give the lowest drive and the highest, such as [0, 130]")
    if len(curve := _numbers(table, "curve", "degrees of retardance")) < 2:
        raise table.error(
            "curve" if curve else None,
            "curve must give the degrees of retardance at both ends of the range, or at more evenly spaced drives",
        )
    if not ((steps := np.diff(curve)) > 0).all() and not (steps < 0).all():
        raise table.error("curve", "must rise all the way or fall all the way; leave any other part out of the range")
    if not _LEAST_TURN <= (span := abs(curve[-1] - curve[0])) <= _MOST_TURN:
        raise table.error(
            "curve", f"spans {span:g}, but must span {_LEAST_TURN} to {_MOST_TURN}; it is in degrees, and a wave is 360"
        )
    return Actuator(stages, limits, curve, axes, speed=speed)


def _numbers(table: Table, key: str, meaning: str) -> tuple[float, ...]:
    """Empty if the key is not given."""
    values = table.get(key, list, f"a list of numbers: {meaning}", [])
    if key in table.values and not (values and all(type(x) in (int, float) and abs(x) < 1e12 for x in values)):
        raise table.error(key, f"must be a list of finite numbers: {meaning}")
    return tuple(map(float, values))
