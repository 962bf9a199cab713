"""The side that listens."""

import time
from collections.abc import Iterator, Sequence
from typing import Any, Self

import zmq

from qptd.client.connection import Connection, load_keys
from qptd.errors import InputError
from qptd.protocol import wire
from qptd.protocol.estimate import Estimate
from qptd.text import File

_BACKLOG = 100  # estimates waiting in a row
_LONGEST_SKIP = 1.0  # seconds
_DENIALS = zmq.EVENT_HANDSHAKE_FAILED_AUTH | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL  # after which ZeroMQ gives up for good
_ASK_AGAIN = 1.0  # seconds after which a daemon that denied the key is tried again


class Subscriber:
    """Receives estimates. It reconnects by itself, even if its key was denied, and drops repeats.

    Use it from one thread.

    Args:
        link: one link, several, or None for all.
        endpoint: one daemon, or several.
        key, server_key: for CURVE, this client's .key_secret file and the daemon's .key file.
    """

    def __init__(
        self,
        link: str | Sequence[str] | None = None,
        endpoint: str | Sequence[str] = wire.PUBLISH,
        *,
        key: File | None = None,
        server_key: File | None = None,
    ) -> None:
        links = [link] if isinstance(link, str) else list(link or [])
        self._keys, self._prefixes = load_keys(key, server_key), [wire.topic(name) for name in links] or [b"chi/"]
        self._frames: dict[bytes, bytes] = {}  # the newest of each topic
        self._connections: list[Connection] = []  # the one that has waited longest for its turn comes first
        self._review_at = 0.0
        try:
            for address in [endpoint] if isinstance(endpoint, str) else endpoint:
                self._connections.append(self._connect(address))
        except InputError:
            self.close()
            raise

    def receive(self, timeout: float | None = None) -> Estimate:
        """The next estimate, in order. Raises `TimeoutError` if none comes in `timeout` seconds."""
        return Estimate(wire.unpack(self._next(timeout)))

    def newest(self, timeout: float | None = None) -> Estimate:
        """Like `receive`, but skips to the last estimate that has arrived. Meant for a subscriber to one link."""
        frame, skipped, end = self._next(timeout), 0, time.monotonic() + _LONGEST_SKIP
        while time.monotonic() < end:
            later = self._poll(0)
            if later is None and skipped >= _BACKLOG and time.time() - wire.unpack(frame)["published"] > 0.05:
                later = self._poll(20)  # the rest of a long queue is still in the network's buffers
            if later is None:
                break
            frame, skipped = later or frame, skipped + 1
        return Estimate(wire.unpack(frame))

    def __iter__(self) -> Iterator[Estimate]:
        while True:
            yield self.receive()

    def close(self) -> None:
        for connection in self._connections:
            connection.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _next(self, timeout: float | None) -> bytes:
        end = time.monotonic() + (float("inf") if timeout is None else timeout)
        while True:
            if (now := time.monotonic()) >= self._review_at:
                self._ask_again(now)
            left = end - now
            if frame := self._poll(max(0, int(1000 * min(left, _ASK_AGAIN)) + (left > 0))):
                return frame
            if frame is None and left <= 0:
                raise TimeoutError(f"no new estimate within {timeout:g} s")

    def _connect(self, endpoint: str) -> Connection:
        connection = Connection(zmq.SUB, endpoint, self._keys, _DENIALS)
        for prefix in self._prefixes:
            connection.socket.subscribe(prefix)
        return connection

    def _ask_again(self, now: float) -> None:
        self._review_at = now + _ASK_AGAIN
        for i, connection in enumerate(self._connections):
            if connection.broken:
                connection.close()
                self._connections[i] = self._connect(connection.endpoint)

    def _poll(self, milliseconds: int) -> bytes | None:
        """A new frame, b"" for a repeat, or None if nothing came."""
        sockets: list[Any] = [each.socket for each in self._connections]
        if not (ready := zmq.zmq_poll([(socket, zmq.POLLIN) for socket in sockets], milliseconds)):
            return None
        self._connections.append(connection := self._connections.pop(sockets.index(ready[0][0])))
        topic, frame = connection.socket.recv_multipart()
        repeat, self._frames[topic] = self._frames.get(topic) == frame, frame
        return b"" if repeat else frame
