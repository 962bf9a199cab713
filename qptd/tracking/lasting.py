"""What the filter knows, by name and in the laboratory's terms, so that any later filter can be rebuilt from it.

Its inner state is only a cache of that. The cache is exact, and is used if the filter is still the one that made it.
"""

import hashlib
from collections import deque
from typing import Any

import numpy as np

from qptd.arrays import Complex, Real
from qptd.channel.basis import hermitian_basis
from qptd.channel.turning import transfers_of
from qptd.measurement.tally import named_layers, tally_from_layers
from qptd.sources import digest_of
from qptd.tracking import bank
from qptd.tracking.adaptive import AdaptiveFilter
from qptd.tracking.bank import Bank
from qptd.tracking.belief import FRAMES, PERIOD, blocks

Named = dict[str, Any]

_SOURCES = digest_of("tracking", "measurement")  # the code that gives the inner state its meaning
_OF_FILTER = ("jump_age", "settling", "faced", "span", "brightest")
_OF_CALIBRATION = ("terms", "tallies", "scores", "chosen", "tally", "frames", "age", "centre", "offender", "echo")


def in_laboratory(unitary: Complex, rows: Real) -> Real:
    """Vectors rows[..., n] like the body, with the unitary after them."""
    r = unitary.size - 1
    rotation = transfers_of(hermitian_basis(len(unitary)), np.array([unitary, unitary]))[0, 1:, 1:]
    return (rotation @ rows.reshape(-1, r, r + 1)).reshape(rows.shape)


def describe_motion(gains: Real, weights: Real, information: float) -> Named:
    """Of one block: each model's gains for position and velocity with its weight, and the unit of those."""
    return {"gains": gains, "weights": weights, "information": information}


def channel_of(adaptive: AdaptiveFilter) -> Named:
    """θ and its covariance for the present slow unknowns, at the middle of the newest frame, and how it moves."""
    belief, period = adaptive.belief, adaptive.period
    axes, banks = in_laboratory(belief.pose.unitary, belief.axes), blocks(belief)
    v = np.concatenate([each.w @ each.filters[..., bank.V] for each, _ in banks.values()])
    return {
        "t": adaptive.middle,
        "theta": in_laboratory(belief.pose.unitary, belief.pose.body),
        "covariance": axes.T @ belief.P @ axes,
        "velocity": v @ axes / (period or 1.0),
        "period": period,
        "frames": belief.facts.item(FRAMES),
        "motion": {
            name: describe_motion(bank.GAINS[each.motion.astype(int)], each.w, each.facts.item(bank.INFORMATION))
            for name, (each, _) in banks.items()
        },
    }


def calibration_of(adaptive: AdaptiveFilter) -> Named | None:
    """The slow unknowns: their values, their likelihood as in `slow.py`, and how θ follows them."""
    belief, calibration = adaptive.belief, adaptive.calibration
    if not calibration.unknowns.names:
        return None
    term = calibration.terms[calibration.chosen] + belief.slow.recent
    return {
        "names": calibration.unknowns.names,
        "values": belief.pose.c,
        "information": term[:-1],
        "pull": term[-1],
        "theta_slopes": in_laboratory(belief.pose.unitary, belief.slow.V @ belief.axes),
        "scales": {kind.value: scale for kind, scale in calibration.scales.items()},
        "blur": calibration.blur,
        "steps": calibration.steps,
        "confounded": calibration.confounded,
        "counts": named_layers(calibration.tallies[calibration.chosen] + calibration.tally),
    }


def cache_of(adaptive: AdaptiveFilter) -> Named:
    return {
        "fingerprint": _fingerprint(adaptive),
        "buffer": adaptive.buffer,
        "history": list(adaptive.history),
        **{name: getattr(adaptive, name) for name in _OF_FILTER},
        **{name: getattr(adaptive.calibration, name) for name in _OF_CALIBRATION},
    }


def resume(
    adaptive: AdaptiveFilter, channel: Named, calibration: Named | None, cached: Named | None, applied: Real
) -> None:
    """Into a new filter for the same setting."""
    adaptive.middle = channel["t"]
    if calibration:
        scales, own = calibration["scales"], adaptive.calibration
        own.scales = {kind: scales.get(kind.value, 1.0) for kind in own.unknowns.kinds} if scales else {}
        own.blur, own.steps, own.confounded = calibration["blur"], calibration["steps"], calibration["confounded"]
    if cached and cached["fingerprint"] == _fingerprint(adaptive):
        adaptive.buffer[:] = cached["buffer"]
        adaptive.history = deque(map(tuple, cached["history"]), adaptive.history.maxlen)
        for owner, names in ((adaptive, _OF_FILTER), (adaptive.calibration, _OF_CALIBRATION)):
            for name in names:
                setattr(owner, name, cached[name])
    elif channel["frames"]:
        _rebuild_channel(adaptive, channel, applied)
        if calibration and adaptive.calibration.unknowns.names:
            _rebuild_calibration(adaptive, calibration)


def _rebuild_channel(adaptive: AdaptiveFilter, channel: Named, applied: Real) -> None:
    belief = adaptive.belief
    belief.pose.body[:], belief.P[:] = channel["theta"], channel["covariance"]
    belief.facts[PERIOD], belief.facts[FRAMES] = channel["period"], channel["frames"]
    adaptive.set_axes(applied)
    v = belief.axes @ channel["velocity"] * channel["period"]
    for name, (each, block) in blocks(belief).items():
        _rebuild_bank(each, channel["motion"][name], np.abs(belief.P.diagonal()[block]), v[block], channel["frames"])
        each.facts[bank.FRAMES] = channel["frames"] if each.facts[bank.INFORMATION] > 0 else 0


def _rebuild_bank(each: Bank, motion: Named, variance: Real, v: Real, frames: float) -> None:
    """Each weight goes to the nearest of today's models, and all start from the same place."""
    distances = np.abs(np.log(motion["gains"][:, None] + 1e-100) - np.log(bank.GAINS + 1e-100)).sum(2)
    each.w[:] = np.bincount(distances.argmin(1), motion["weights"], bank.MODELS)
    each.facts[bank.INFORMATION] = motion["information"]
    g, steady = bank.GAINS[:, 1:], each.filters[: bank.STEADY]
    steady[..., bank.V] = (g > 0) * v / (each.w[: bank.STEADY] @ (g > 0) + 1e-100)
    # In its steady state, a filter of gain g has a P_xx in proportion to g, P_xv = g P_xx/√2 and P_vv = g² P_xx.
    shares = np.minimum(1 / frames + bank.GAINS.sum(1), 1.0)  # none is sharper than all the frames, or wider than one
    variance = np.outer(shares / (each.w[: bank.STEADY] @ shares), variance).clip(max=bank.DIFFUSE)
    steady[..., bank.P_XX], steady[..., bank.P_XV], steady[..., bank.P_VV] = (
        variance,
        g * variance / 2**0.5,
        g * g * variance,
    )


def _rebuild_calibration(adaptive: AdaptiveFilter, stored: Named) -> None:
    """Unknowns that were not stored start at zero, and those that no longer exist are taken to be zero."""
    belief, names = adaptive.belief, adaptive.calibration.unknowns.names
    match = (np.array(names)[:, None] == np.array(stored["names"])).astype(float)
    belief.pose.c[:], belief.slow.V[:] = match @ stored["values"], match @ stored["theta_slopes"] @ belief.axes.T
    term = np.vstack([match @ stored["information"] @ match.T, match @ stored["pull"]])
    adaptive.calibration.resume(belief, term, tally_from_layers(stored["counts"]))


def _fingerprint(adaptive: AdaptiveFilter) -> str:
    layout = len(adaptive.buffer), bank.GAINS.tolist(), adaptive.calibration.unknowns.names
    return hashlib.sha256(repr((_SOURCES, layout)).encode()).hexdigest()[:16]
