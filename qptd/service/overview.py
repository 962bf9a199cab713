"""What /status says: every link in brief, and one in full for the live page."""

import time
from typing import TYPE_CHECKING

from qptd import __version__
from qptd.channel.basis import transfer_from_chi
from qptd.config.reloading import file_digest, fixed_parts
from qptd.protocol.wire import Message, decode_matrix
from qptd.service.flaws import flaws_in_words
from qptd.service.history import COLUMNS
from qptd.service.key_state import key_state
from qptd.service.live import LiveLink

if TYPE_CHECKING:
    from qptd.service.daemon import Daemon

_BRIEF = (
    "link",
    "status",
    "reason",
    "t",
    "batches",
    "error_95",
    "qber_applied",
    "fidelity_corrected",
    "jumps",
    "actuator",
)


def overview(daemon: "Daemon", link: str | None, since: float) -> Message:
    links, writer = daemon.roster.links, daemon.writer
    failure = writer.failure or ("waiting for a checkpoint" if writer.holes else None)
    whole = {
        "version": __version__,
        "now": time.time(),
        "storage": {"failure": failure, "bytes": writer.store.bytes},
        "reload_failed": bool(daemon.reload_error),
        "configuration": {"file": file_digest(daemon.config.path), "fixed": fixed_parts(daemon.config)},
        "links": [_brief(live) for live in links.values()],
    }
    return whole | {"detail": _detail(links[link], since)} if link in links else whole


def _brief(live: LiveLink) -> Message:
    report = live.latest
    message, bb84 = report.message(), (report.key_fraction or {}).get("bb84")
    return {key: message[key] for key in _BRIEF} | {
        "bb84_applied": bb84 and bb84["applied"],
        "key": key_state(message),
        "last_batch": live.link.received,
        "warning": live.doubt,
        "optics": flaws_in_words(report),
    }


def _detail(live: LiveLink, since: float) -> Message:
    estimate, setting, errors = live.message, live.link.options.setting, live.link.timeline.estimator.errors
    is_qubit = estimate["chi"] is not None and len(estimate["chi"]["re"]) == 4
    return {
        "estimate": estimate,
        "bloch": transfer_from_chi(decode_matrix(estimate["chi"]))[1:].tolist() if is_qubit else None,
        "prepare": setting.prepare,
        "measure": setting.measure,
        "residuals": None if errors is None else errors.round(5).tolist(),
        "history": {"columns": COLUMNS, "rows": [point for point in list(live.history.points) if point[0] > since]},
    }
