"""Bringing a checkpoint of an earlier format up to the present one. The old layouts are spelt out here, for good."""

from math import inf, prod

import numpy as np

from qptd.arrays import Real
from qptd.channel.basis import hermitian_basis
from qptd.channel.turning import transfers_of
from qptd.stream.checkpoint import pack_state, unpack_state
from qptd.tracking.lasting import Named, describe_motion, in_laboratory

_LAYERS_1 = ("hits", "misses", "hit_dark", "shares", "exposure", "share_dark", "readings", "weight")
_GAINS_1 = np.array(
    [(0.0, 0.0)]
    + [(2.0**k, 0.0) for k in range(-14, 7)]
    + [(0.0, 2.0**k) for k in range(-13, 3)]
    + [(2.0**k, 2.0 ** (k - 3)) for k in range(-8, 5)]
)
_MODELS_1 = 57  # with six for jumps


def upgraded(checkpoint: Named) -> Named:
    for step in (_from_format_1, _from_format_2)[checkpoint["format"] - 1 :]:
        checkpoint = step(checkpoint)
    return checkpoint


def _from_format_2(old: Named) -> Named:
    """Format 2 did not say when the last batch came, nor watch for silent cells, failed detectors or the background."""
    tracker = unpack_state(old["tracker"]) | {"silence": None, "detectors": None, "background": None}
    return old | {"format": 3, "received": None, "tracker": pack_state(tracker)}


def _from_format_1(old: Named) -> Named:
    """Format 1 had no fingerprints, and kept one run for each source."""
    tracker, now = _tracker_1(unpack_state(old["tracker"])), old["now"]
    spacing = tracker["channel"]["period"] / max(tracker["round"]["cycle"], 1)
    sources = old["sources"].items() if tracker["t"] is not None else ()
    runs = [{"source": source, "run": run, "edges": edges} for source, run, edges in old["runs"]]
    fingerprints = {"older": [], "newer": [], "until": [-inf if now is None else now, -inf, -inf]}
    ledger = {"runs": [run | {"first": None, "reused": False} for run in runs], "fingerprints": fingerprints}
    clocks = {
        "now": tracker["t"] or 0.0,
        "elapsed": 0.0,
        "pace": spacing,
        "runs": [
            {"source": source, "run": run, "seq": seq, "t": t, "spacing": spacing} for source, (run, seq, t) in sources
        ],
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


def _tracker_1(old: Named) -> Named:
    """It added up all kinds of exposure, and knew of no flaws."""
    sigma, pending, window = hermitian_basis(len(old["applied"][0])), None, None
    if old["pending"]:
        tally, events, start, end, applied = old["pending"]
        pending = {"tally": _layers_1(tally), "events": events, "start": start, "end": end}
        pending |= {"applied": transfers_of(sigma, applied), "exposure": _exposure_1(tally)}
    if old["window"]:
        tally, quadratic, events = old["window"]
        counts = {_exposure_1(tally): _layers_1(tally)}
        window = {"counts": counts, "quadratic": quadratic, "events": events, "fixed": old["fixed"]}
    return {
        "t": old["t"],
        "batches": old["batches"],
        "applied": transfers_of(sigma, old["applied"]),
        "controlled": old["reporter.controlled"],
        "plates": old["reporter.plates"],
        "light": old["receiver.sums"],
        "scatter": old["receiver.scatter"],
        "health": {name: old[f"health.{name}"] for name in ("usual", "dry", "coasting", "known", "misfit_until")},
        "jumps": old["filter.jumps"],
        "last_jump": old["filter.last_jump"],
        "round": {name: old[f"framer.{name}"] for name in ("visits", "last", "pooled", "cycle")}
        | {"span": 0.0, "pending": pending},
        "window": window,
        "channel": _channel_1(old["belief"], len(sigma[0])) | {"t": old["filter.middle"]},
        "calibration": None,
        "cache": None,
    }


def _channel_1(belief: Real, d: int) -> Named:
    """The belief was one array: a count of its words, and then its parts in the order in which they are read here."""
    r, n, place = d * d - 1, d**4 - d * d, 1

    def read(*shape: int) -> Real:
        nonlocal place
        place += prod(shape)
        return belief[place - prod(shape) : place].reshape(shape)

    unitary, body, _anchor = read(d, 2 * d).view(complex), read(n), read(n)
    axes, _angles, _remainder, covariance = in_laboratory(unitary, read(n, n)), read(r, r), read(r, n), read(n, n)
    motion, velocities, (period, frames, *_) = {}, [], belief[-5:].tolist()
    for name, size in (("rotation", r), ("shrinking", 1), ("rest", n - r - 1)):
        (weights, _habit, kinds, _age), filters, facts = read(4, _MODELS_1), read(_MODELS_1, size, 5), read(5)
        motion[name] = describe_motion(_GAINS_1[kinds.astype(int)], weights, facts.item(0))
        velocities.append(weights @ filters[..., 1])
    return {
        "theta": in_laboratory(unitary, body),
        "covariance": axes.T @ covariance @ axes,
        "velocity": np.concatenate(velocities) @ axes / (period or 1.0),
        "period": period,
        "frames": frames,
        "motion": motion,
    }


def _layers_1(tally: Real) -> Named:
    return dict(zip(_LAYERS_1, tally, strict=True))


def _exposure_1(tally: Real) -> str:
    """Only whole tables leave every cell exposed alike."""
    return "SECONDS" if np.ptp(_layers_1(tally)["exposure"]) else "TABLES"
