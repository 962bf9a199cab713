"""The feed of estimates."""

import time
from collections.abc import Collection

import msgpack
import zmq

from qptd.protocol.report import Report, Status
from qptd.protocol.transport import Socket
from qptd.service.access import Gate
from qptd.service.live import LiveLink
from qptd.service.logs import log
from qptd.service.sockets import quick_send
from qptd.service.subscriptions import Subscriptions

_MORE, _NOW = int(zmq.SNDMORE), int(zmq.NOBLOCK)


class Publisher:
    def __init__(self, socket: Socket, gate: Gate | None) -> None:
        self.socket, self._pack = socket, msgpack.Packer().pack
        self._subscriptions = Subscriptions(socket, gate) if gate else None
        self._put = quick_send(socket)

    def publish(self, live: LiveLink, report: Report, arrived: float | None = None) -> None:
        """`arrived` is when the oldest batch that is new in this estimate came in.

        The estimate is recorded before it is sent, so that no subscriber finds an older one in /metrics or /status.
        """
        previous, message = live.latest, report.message()
        message["published"] = time.time()
        live.frame = self._pack(message)
        live.latest, live.message, live.published = report, message, time.monotonic()
        live.history.add(report, message["published"], live.published)
        if arrived is not None:
            live.statistics.latency_seconds.observe(live.published - arrived)
        self._send(live)
        _log_changes(previous, report)

    def welcome(self, links: Collection[LiveLink]) -> None:
        """Send the latest estimates that new subscribers asked for. Others get them too, and drop the repeat."""
        wanted: dict[LiveLink, None] = {}
        for _ in range(100):
            try:
                frame = self.socket.recv(_NOW, copy=False)
            except zmq.Again:
                break
            action, prefix = frame.bytes[:1], frame.bytes[1:]
            matching = [live for live in links if live.topic.startswith(prefix)]
            if self._subscriptions and action in (b"\x00", b"\x01"):
                matching = self._subscriptions.change(frame, action == b"\x01", prefix, matching)
            if action == b"\x01":
                wanted |= dict.fromkeys(matching)
        for live in wanted:
            self._send(live)

    def review(self) -> None:
        """After the keys have changed."""
        if self._subscriptions:
            self._subscriptions.review()

    def _send(self, live: LiveLink) -> None:
        self._put(live.topic, _MORE)
        self._put(live.frame, 0)


def _log_changes(previous: Report, report: Report) -> None:
    if report.status is not previous.status:
        (log.info if report.status is Status.OK else log.warning)(
            "status", link=report.link, status=report.status.value, reason=report.reason
        )
    elif report.status is Status.OK and bool(report.reason) != bool(previous.reason):
        (log.warning if report.reason else log.info)("actuator", link=report.link, trouble=report.reason)
    if report.last_jump and report.jumps > previous.jumps:
        log.info("jump", link=report.link, **report.last_jump)
