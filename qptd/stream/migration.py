"""Bringing a checkpoint of an earlier format up to the present one."""

from math import inf
from typing import Any

import numpy as np

from qptd.arrays import Real
from qptd.measurement.tally import EXPOSURE
from qptd.stream.checkpoint import pack_state, unpack_state
from qptd.tracking.frames import Exposure


def upgraded(checkpoint: dict[str, Any]) -> dict[str, Any]:
    return _from_format_1(checkpoint) if checkpoint["format"] == 1 else checkpoint


def _from_format_1(old: dict[str, Any]) -> dict[str, Any]:
    """Format 1 had no fingerprints, kept one run for each source, and added up all kinds of exposure."""
    tracker, now = unpack_state(old["tracker"]), old["now"]
    if window := tracker["window"]:
        window[0] = [[_exposure_of(window[0]), window[0]]]
    if pending := tracker["pending"]:
        pending.append(_exposure_of(pending[0]))
    tracker["framer.span"] = 0.0
    # The belief ends with its five facts, of which the first is the spacing of frames.
    spacing = float(tracker["belief"][-5]) / max(tracker["framer.cycle"], 1)
    sources = old["sources"].items() if tracker["t"] is not None else ()
    fingerprints = {"older": [], "newer": [], "until": [-inf if now is None else now, -inf, -inf]}
    ledger = {"runs": [[*run, None, False] for run in old["runs"]], "fingerprints": fingerprints}
    clocks: dict[str, Any] = {
        "now": tracker["t"] or 0.0,
        "elapsed": 0.0,
        "pace": spacing,
        "runs": [[source, run, seq, t, spacing] for source, (run, seq, t) in sources],
        "clock": 0,
        "old_clocks": [],
        "established": tracker["t"] is not None,
    }
    return {
        "format": 2,
        "admitted": old["admitted"],
        "ledger": ledger,
        "clocks": clocks,
        "tracker": pack_state(tracker),
    }


def _exposure_of(tally: Real) -> Exposure:
    """Only whole tables leave every cell exposed alike."""
    return Exposure.SECONDS if np.ptp(tally[EXPOSURE]) else Exposure.TABLES
