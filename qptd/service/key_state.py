"""Whether a link makes key, and if not whether a correction would restore it, for the live page and the commands.

The status `ok` only says that the estimate is sound. A link with a QBER of 60% is `ok` too.
"""

from collections.abc import Mapping
from operator import itemgetter
from typing import Any, TypedDict


class KeyState(TypedDict):
    made: bool
    restorable: bool | None  # by a correction. None if key is made, or if the counts cannot tell.
    words: str


def key_state(estimate: Mapping[str, Any]) -> KeyState | None:
    """None if the link has no key fraction, or if its status says that the figures are not to be acted on."""
    fractions, status = estimate["key_fraction"] or {}, estimate["status"]
    bb84, six_state = fractions.get("bb84"), fractions.get("six_state")
    if status == "calibrating":
        return {"made": False, "restorable": None, "words": "the actuator is being calibrated"}
    if status != "ok" or not bb84 or _mean_qber(estimate["qber_applied"]) is None:
        return None
    if bb84["applied"] > 0:
        return {"made": True, "restorable": None, "words": f"BB84 key fraction {bb84['applied']:.2f}"}
    if six_state and six_state["applied"] > 0:
        return {"made": True, "restorable": None, "words": "QBER is too high for BB84, but not for six states"}
    restorable, words = _remedy(estimate, max(bb84, six_state or bb84, key=itemgetter("value")))
    return {"made": False, "restorable": restorable, "words": words}


def _remedy(estimate: Mapping[str, Any], fraction: Mapping[str, float]) -> tuple[bool | None, str]:
    corrected = _mean_qber(estimate["qber_corrected"])
    knows_rotation = not estimate["partial"] or estimate["drift"] is not None
    if corrected is None or not (knows_rotation or fraction["cautious"] > 0):
        return None, "a correction may restore it, but until a controller moves, the counts cannot show that"
    if fraction["value"] <= 0:
        return False, f"no correction would restore it, since noise alone gives a QBER of {corrected:.1%}"
    if (estimate["actuator"] or {}).get("out_of_reach"):
        return False, f"the actuator cannot reach the correction, which would give a QBER of {corrected:.1%}"
    if fraction["cautious"] <= 0:
        return None, f"the correction may restore it, with a QBER of about {corrected:.0%}"
    return True, f"the correction would restore it, with a QBER of {corrected:.1%}"


def _mean_qber(rates: Mapping[str, float | None] | None) -> float | None:
    z, x = (rates["Z"], rates["X"]) if rates else (None, None)
    return None if z is None or x is None else (z + x) / 2
