"""A tracker's memory as plain data and back, for checkpoints and for undoing.

Checkpoints are stored. Whatever changes their content, or the layout of the belief, must raise FORMAT and teach
`migration.py` to read the old one.
"""

from collections import deque
from dataclasses import fields
from functools import reduce
from typing import Any

import msgpack
import numpy as np

from qptd.tracking.frames import Exposure, Frame
from qptd.tracking.tracker import Tracker

FORMAT = 2

_FIELDS = (
    "t", "batches",
    "filter.middle", "filter.jumps", "filter.last_jump", "filter.jump_age", "filter.settling", "filter.faced",
    "framer.visits", "framer.last", "framer.pooled", "framer.cycle", "framer.span",
    "health.usual", "health.dry", "health.coasting", "health.known", "health.misfit_until",
    "receiver.sums", "receiver.scatter", "reporter.plates", "reporter.controlled",
)  # fmt: skip


def snapshot(tracker: Tracker) -> bytes:
    pending, window = tracker.framer.pending, tracker.window
    state = {path: reduce(getattr, path.split("."), tracker) for path in _FIELDS} | {
        "belief": tracker.filter.memory,
        "history": list(tracker.filter.history),
        "applied": tracker.applied,
        "pending": pending and [getattr(pending, field.name) for field in fields(pending)],
        "window": window and [list(window.tallies.items()), window.quadratic, window.events],
        "fixed": tracker.fixed,
    }
    return pack_state(state)


def restore(tracker: Tracker, packed: bytes) -> None:
    """Into a new tracker with the same setting. Its `memory` may differ."""
    state = unpack_state(packed)
    tracker.apply(state["applied"])
    for path in _FIELDS:
        *owners, name = path.split(".")
        setattr(reduce(getattr, owners, tracker), name, state[path])
    tracker.filter.memory[:] = state["belief"]
    tracker.filter.history = deque(map(tuple, state["history"]), tracker.filter.history.maxlen)
    tracker.framer.pending = state["pending"] and Frame(*state["pending"])
    if tracker.window is None or tracker.t is None:
        return
    if state["window"] and (tracker.fixed or not state["fixed"]):
        tallies, tracker.window.quadratic, tracker.window.events = state["window"]
        tracker.window.tallies = {Exposure(kind): tally for kind, tally in tallies}
    elif tracker.fixed:  # a new window starts from what the filter knows
        tracker.window.quadratic = tracker.filter.forecast(tracker.t).quadratic.copy()
        tracker.window.events = float(tracker.window.quadratic.trace())
    else:
        tracker.window = None


def pack_state(state: dict[str, Any]) -> bytes:
    return msgpack.packb(state, default=_pack_array)


def unpack_state(packed: bytes) -> dict[str, Any]:
    return msgpack.unpackb(packed, ext_hook=_unpack_array)


def _pack_array(value: Any) -> Any:
    if isinstance(value, np.generic):
        return value.item()
    return msgpack.ExtType(1, msgpack.packb([value.dtype.str, value.shape, value.tobytes()]))


def _unpack_array(_code: int, data: bytes) -> Any:
    kind, shape, raw = msgpack.unpackb(data)
    return np.frombuffer(raw, kind).reshape(shape).astype(np.dtype(kind).newbyteorder("="))
