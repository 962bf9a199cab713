"""The side that listens."""

import time
from collections.abc import Iterator, Sequence
from typing import Self

import zmq

from qptd.client.connection import connect, load_keys
from qptd.protocol import wire
from qptd.protocol.estimate import Estimate
from qptd.protocol.transport import open_socket
from qptd.text import File

_BACKLOG = 100  # estimates waiting in a row
_LONGEST_SKIP = 1.0  # seconds


class Subscriber:
    """Receives estimates. It reconnects by itself and drops repeats. Use it from one thread.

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
        keys = load_keys(key, server_key)
        self._frames: dict[bytes, bytes] = {}  # the newest of each topic
        self._socket = open_socket(zmq.Context.instance(), zmq.SUB)
        for prefix in [wire.topic(name) for name in links] or [b"chi/"]:
            self._socket.subscribe(prefix)
        for address in [endpoint] if isinstance(endpoint, str) else endpoint:
            connect(self._socket, address, keys)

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
        self._socket.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _next(self, timeout: float | None) -> bytes:
        end = time.monotonic() + (float("inf") if timeout is None else timeout)
        while True:
            left = end - time.monotonic()
            if frame := self._poll(max(0, int(1000 * min(left, 1.0)) + (left > 0))):
                return frame
            if frame is None and left <= 0:
                raise TimeoutError(f"no new estimate within {timeout:g} s")

    def _poll(self, milliseconds: int) -> bytes | None:
        """A new frame, b"" for a repeat, or None if nothing came."""
        if not self._socket.poll(milliseconds):
            return None
        topic, frame = self._socket.recv_multipart()
        repeat, self._frames[topic] = self._frames.get(topic) == frame, frame
        return b"" if repeat else frame
