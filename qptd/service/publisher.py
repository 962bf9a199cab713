"""The feed of estimates."""

import time
from collections.abc import Iterable

import zmq

from qptd.protocol import wire
from qptd.protocol.transport import Socket
from qptd.protocol.wire import Message
from qptd.service.live import LiveLink
from qptd.service.logs import log

_MORE, _NOW = int(zmq.SNDMORE), int(zmq.NOBLOCK)


class Publisher:
    def __init__(self, socket: Socket) -> None:
        self.socket = socket

    def publish(self, live: LiveLink, message: Message, arrived: float | None = None) -> None:
        """`arrived` is when the oldest batch that is new in this estimate came in."""
        message["published"] = time.time()
        live.frame = wire.pack(message)
        self._send(live)
        live.published = time.monotonic()
        if arrived is not None:
            live.statistics.latency_seconds.observe(live.published - arrived)
        if (status := message["status"]) != live.latest["status"]:
            (log.info if status == "ok" else log.warning)(
                "status", link=live.name, status=status, reason=message["reason"]
            )
        live.latest = message

    def welcome(self, links: Iterable[LiveLink]) -> None:
        """Send the latest estimates that new subscribers asked for. Others get them too, and drop the repeat."""
        prefixes = []
        for _ in range(1000):
            try:
                request = self.socket.recv(_NOW)
            except zmq.Again:
                break
            if request[:1] == b"\x01":
                prefixes.append(request[1:])
        for live in links:
            if live.topic.startswith(tuple(prefixes)):
                self._send(live)

    def _send(self, live: LiveLink) -> None:
        self.socket.send(live.topic, _MORE)
        self.socket.send(live.frame)
