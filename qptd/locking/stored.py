"""What the lock filter knows, by name, so that any later one can be rebuilt from it.

The hypotheses themselves are only a cache of that. It is exact, and is used if this package is still as it was.
"""

from typing import Any

import numpy as np

from qptd.locking.hypothesis import WITH_Y, WITHOUT_Y
from qptd.locking.lock import LockFilter
from qptd.locking.mixture import CHANGED, GUESS, IDLE
from qptd.locking.state import FACTS
from qptd.sources import digest_of

_PLAIN = ("frames", "typical", "period", "since", "poor", "length", "applied", "faintness")
_NAMES = [
    *(f"{part} {axis}" for part in ("turn", "rate") for axis in "XYZ"),
    "visibility X", "visibility Z", "state shear", "analyser shear",
    *(f"offset {analyser}{basis}" for analyser in "XZ" for basis in "XZ"),
    "stray light",
    "visibility Y", "state shear YZ", "state shear XY", "analyser shear YZ", "analyser shear XY",
    *(f"offset {pair}" for pair in ("XY", "YX", "YY", "YZ", "ZY")),
]  # fmt: skip
_FINGERPRINT = digest_of("locking")


def _names(lock: LockFilter) -> list[str]:
    own = _NAMES[: WITH_Y if lock.has_y else WITHOUT_Y]
    return own + [f"actuator {k}" for k in range(len(lock.device_error))]


def _fields(lock: LockFilter) -> dict[str, Any]:
    """Views of the parts of the pool that are in use."""
    pool, size = lock.pool, len(lock.setup.spreads)
    whole = {name: pool[name] for name in ("w", "motion", "noise", "R")}
    return whole | {"x": pool["x"][:, :size], "P": lock.P}


def lock_of(lock: LockFilter) -> dict[str, Any]:
    fields, places = _fields(lock), np.union1d(np.flatnonzero(lock.pool["w"][:GUESS]), [CHANGED, GUESS, IDLE])
    return {name: getattr(lock, name) for name in _PLAIN} | {
        "rotation": fields["R"][GUESS],
        "names": _names(lock),
        "values": fields["x"][GUESS],
        "covariance": fields["P"][GUESS],
        "doubt": 1.0 if lock.facts["searching"][0] else lock.facts["doubt"][0],
        "cache": {
            "fingerprint": _FINGERPRINT,
            "places": places,
            "hypotheses": {name: field[places] for name, field in fields.items()},
            "facts": lock.facts.tobytes(),
        },
    }


def resume(lock: LockFilter, stored: dict[str, Any]) -> None:
    """Into a new filter for the same setting. One that is rebuilt has to learn again how the link moves."""
    for name in _PLAIN:
        setattr(lock, name, stored[name])
    fields, cache = _fields(lock), stored["cache"]
    if cache["fingerprint"] == _FINGERPRINT:
        fields["w"][:], lock.facts[:] = 0, np.frombuffer(cache["facts"], FACTS)
        for name, field in fields.items():
            field[cache["places"]] = cache["hypotheses"][name]
        return
    match = (np.array(_names(lock))[:, None] == np.array(stored["names"])).astype(float)
    new, x, P = 1 - match.sum(1), fields["x"], fields["P"]  # unknowns that were not stored keep their prior
    fields["R"][:], x[:] = stored["rotation"], new * x + match @ stored["values"]
    P[:] = np.outer(new, new) * P + match @ stored["covariance"] @ match.T
    fields["w"][GUESS], lock.facts["doubt"] = 1.0, stored["doubt"]
    lock.facts["resting"] = lock.facts["departure"] = lock.applied
