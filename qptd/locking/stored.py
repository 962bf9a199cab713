"""What the lock filter knows, by name, so that any later one can be rebuilt from it.

The hypotheses themselves are only a cache of that. It is exact, and is used if this package is still as it was.
"""

from typing import Any

import numpy as np

from qptd.locking.hypothesis import HYPOTHESIS
from qptd.locking.lock import LockFilter
from qptd.locking.mixture import GUESS
from qptd.locking.state import FACTS
from qptd.sources import digest_of

_PLAIN = ("frames", "typical", "period", "since", "poor", "length", "applied", "faintness")
_NAMES = [
    *(f"{part} {axis}" for part in ("turn", "rate") for axis in "XYZ"),
    "visibility X", "visibility Z", "state shear", "analyser shear",
    *(f"offset {analyser}{basis}" for analyser in "XZ" for basis in "XZ"),
    "stray light",
]  # fmt: skip
_FINGERPRINT = digest_of("locking")


def lock_of(lock: LockFilter) -> dict[str, Any]:
    guess, places = lock.pool[GUESS], np.flatnonzero(lock.pool["w"][: GUESS + 1])
    return {name: getattr(lock, name) for name in _PLAIN} | {
        "rotation": guess["R"],
        "names": _NAMES,
        "values": guess["x"],
        "covariance": guess["P"],
        "doubt": 1.0 if lock.facts["searching"][0] else lock.facts["doubt"][0],
        "cache": {
            "fingerprint": _FINGERPRINT,
            "places": places,
            "hypotheses": lock.pool[places].tobytes(),
            "facts": lock.facts.tobytes(),
        },
    }


def resume(lock: LockFilter, stored: dict[str, Any]) -> None:
    """Into a new filter for the same setting. One that is rebuilt has to learn again how the link moves."""
    for name in _PLAIN:
        setattr(lock, name, stored[name])
    pool, cache = lock.pool, stored["cache"]
    if cache["fingerprint"] == _FINGERPRINT:
        pool["w"], pool[cache["places"]] = 0, np.frombuffer(cache["hypotheses"], HYPOTHESIS)
        lock.facts[:] = np.frombuffer(cache["facts"], FACTS)
        return
    match = (np.array(_NAMES)[:, None] == np.array(stored["names"])).astype(float)
    new = 1 - match.sum(1)  # unknowns that were not stored keep their prior
    pool["R"], pool["x"] = stored["rotation"], new * pool["x"] + match @ stored["values"]
    pool["P"] = np.outer(new, new) * pool["P"] + match @ stored["covariance"] @ match.T
    pool["w"][GUESS], lock.facts["doubt"] = 1.0, stored["doubt"]
    lock.facts["resting"] = lock.facts["departure"] = lock.applied
