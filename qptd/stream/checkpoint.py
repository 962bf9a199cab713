"""An estimator's state as plain data and back, for checkpoints and for undoing.

Checkpoints are stored. Whatever changes their named parts must raise FORMAT, and teach `migration.py` to read the old
one. The filter's cache may change freely.
"""

from dataclasses import asdict
from typing import Any

import msgpack
import numpy as np

from qptd.actuators import stored as stored_actuator
from qptd.locking import stored as stored_lock
from qptd.measurement.tally import filled_cells, named_layers, tally_from_layers
from qptd.stream.estimator import Estimator
from qptd.tracking import lasting, silence
from qptd.tracking.frames import Exposure, Frame, Framer
from qptd.tracking.health import Health
from qptd.tracking.lasting import Named
from qptd.tracking.steering import Steering
from qptd.tracking.tracker import Tracker
from qptd.tracking.window import Window

FORMAT = 3

_OF_ROUND = ("visits", "last", "pooled", "cycle", "span")
_OF_DETECTORS = ("recent", "background", "usual", "conditions", "any_failed")
_OF_BACKGROUND = ("counts", "dark", "frames", "squares")


def snapshot(estimator: Estimator) -> bytes:
    tracker, receiver = estimator.tracker, estimator.receiver
    return pack_state(
        {
            "t": tracker.t,
            "batches": estimator.batches,
            "applied": tracker.applied,
            "controlled": estimator.controlled,
            "driven": estimator.driven,
            "drives": receiver.drives,
            "plates": estimator.reporter.plates,
            "light": receiver.light,
            "scatter": receiver.scatter,
            "health": asdict(tracker.health),
            "silence": dict(zip(silence.NAMES, tracker.silence.record, strict=True)),
            "detectors": {name: getattr(tracker.detectors, name) for name in _OF_DETECTORS},
            "background": {name: getattr(tracker.background, name) for name in _OF_BACKGROUND},
            "jumps": tracker.filter.jumps,
            "last_jump": tracker.filter.last_jump,
            "round": _round_of(tracker.framer),
            "window": tracker.window and _window_of(tracker.window, tracker.fixed),
            "channel": lasting.channel_of(tracker.filter),
            "calibration": lasting.calibration_of(tracker.filter),
            "cache": lasting.cache_of(tracker.filter),
            "steering": tracker.steering and _steering_of(tracker.steering),
        }
    )


def restore(estimator: Estimator, packed: bytes) -> None:
    """Into a new estimator with the same setting. Its `memory` may differ."""
    state, tracker, receiver = unpack_state(packed), estimator.tracker, estimator.receiver
    tracker.apply(state["applied"])
    tracker.t, tracker.health = state["t"], Health(**state["health"])
    estimator.batches, estimator.controlled = state["batches"], tuple(state["controlled"])
    estimator.reporter.plates, receiver.light, receiver.scatter = state["plates"], state["light"], state["scatter"]
    tracker.filter.jumps, tracker.filter.last_jump = state["jumps"], state["last_jump"]
    steering = state.get("steering")
    estimator.driven, receiver.drives = state.get("driven", False), state.get("drives", receiver.drives)
    faced = state["applied"] if not steering or steering["frozen"] is None else steering["frozen"]
    lasting.resume(tracker.filter, state["channel"], state["calibration"], state["cache"], faced)
    _restore_steering(tracker, steering)
    _restore_round(tracker.framer, state["round"])
    _restore_window(tracker, state["window"])
    _restore_silence(tracker, state)
    for name, owner in (("detectors", tracker.detectors), ("background", tracker.background)):
        for attribute, value in (state[name] or {}).items():
            setattr(owner, attribute, value)


def _restore_silence(tracker: Tracker, state: Named) -> None:
    """Without a record, the cells that were heard are those whose counts the calibration remembers, or else all."""
    if state["silence"]:
        tracker.silence.resume(np.array([state["silence"][name] for name in silence.NAMES]))
    elif state["channel"]["frames"]:
        counts = state["calibration"] and tally_from_layers(state["calibration"]["counts"])
        heard = np.ones(tracker.model.shape, bool) if counts is None else filled_cells(tracker.model.basis, counts)
        tracker.silence.assume_heard(heard)


def _steering_of(steering: Steering) -> Named:
    return {
        "frozen": steering.frozen,
        "lock": stored_lock.lock_of(steering.lock),
        "conditions": steering.conditions,
        "actuator": steering.actuation and stored_actuator.actuation_of(steering.actuation),
    }


def _restore_steering(tracker: Tracker, state: Named | None) -> None:
    if state:
        tracker.steer()
    if state and tracker.steering:
        tracker.steering.frozen, tracker.steering.conditions = state["frozen"], state.get("conditions", b"")
        stored_lock.resume(tracker.steering.lock, state["lock"])
    if state and tracker.actuation:
        stored_actuator.resume(tracker.actuation, state["actuator"])


def _round_of(framer: Framer) -> Named:
    frame = framer.pending
    pending = frame and asdict(frame) | {"tally": named_layers(frame.tally), "exposure": frame.exposure.name}
    return {name: getattr(framer, name) for name in _OF_ROUND} | {"pending": pending}


def _restore_round(framer: Framer, state: Named) -> None:
    for name in _OF_ROUND:
        setattr(framer, name, state[name])
    if frame := state["pending"]:
        read = {"tally": tally_from_layers(frame["tally"]), "exposure": Exposure[frame["exposure"]]}
        framer.pending = Frame(**frame | read)


def _window_of(window: Window, fixed: bool) -> Named:
    counts = {kind.name: named_layers(tally) for kind, tally in window.tallies.items()}
    return {"counts": counts, "quadratic": window.quadratic, "events": window.events, "fixed": fixed}


def _restore_window(tracker: Tracker, state: Named | None) -> None:
    if (window := tracker.window) is None or tracker.t is None:
        return
    if state and (tracker.fixed or not state["fixed"]):
        window.tallies = {Exposure[kind]: tally_from_layers(layers) for kind, layers in state["counts"].items()}
        window.quadratic, window.events = state["quadratic"], state["events"]
    elif tracker.fixed:  # a new window starts from what the filter knows
        window.quadratic = tracker.forecast(tracker.t).quadratic
        window.events = float(window.quadratic.trace())
    else:
        tracker.window = None


def pack_state(state: Named) -> bytes:
    return msgpack.packb(state, default=_pack_array)


def unpack_state(packed: bytes) -> Named:
    return msgpack.unpackb(packed, ext_hook=_unpack_array)


def _pack_array(value: Any) -> Any:
    if isinstance(value, np.generic):
        return value.item()
    return msgpack.ExtType(1, msgpack.packb([value.dtype.str, value.shape, value.tobytes()]))


def _unpack_array(_code: int, data: bytes) -> Any:
    kind, shape, raw = msgpack.unpackb(data)
    return np.frombuffer(raw, kind).reshape(shape).astype(np.dtype(kind).newbyteorder("="))
