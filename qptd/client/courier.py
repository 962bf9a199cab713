"""Delivering packed batches at least once."""

import time
import warnings
from collections import deque

import zmq

from qptd.client.connection import Connection, Keys
from qptd.errors import InputError
from qptd.protocol import wire

IN_FLIGHT = 1000
PATIENCE = 10.0  # seconds without a reply, on a connection that seems alive, before a new one is tried
RETRY = 0.1  # seconds to hold back after the daemon asked for that, and the least between new connections


class Courier:
    """Keeps each frame until its reply comes. It has no thread: work happens inside `put` and `wait`.

    Replies come in order, so each belongs to the oldest frame in flight. That holds only within one connection.
    When it breaks, a new socket starts again from the oldest frame, and the daemon counts repeats once.
    """

    def __init__(self, endpoint: str, keys: Keys) -> None:
        self.refusals: deque[tuple[int | None, str]] = deque(maxlen=1000)
        self._endpoint, self._keys, self.unstored = endpoint, keys, 0
        self._waiting: deque[bytes] = deque()
        self._flying: deque[bytes] = deque()
        self._deadline = self._resume = 0.0
        self._open()

    def __len__(self) -> int:
        return len(self._waiting) + len(self._flying)

    @property
    def closed(self) -> bool:
        return bool(self._socket.closed)

    def put(self, frame: bytes) -> None:
        if len(frame) > wire.LARGEST_FRAME:
            raise InputError(f"this batch has {len(frame)} bytes, but the limit is {wire.LARGEST_FRAME}")
        self._waiting.append(frame)
        self._work()

    def wait(self, most: int, timeout: float) -> bool:
        """Work until no more than `most` frames are without a reply. False if the time ran out first."""
        end = time.monotonic() + timeout
        self._work()
        while len(self) > most and (left := end - time.monotonic()) > 0:
            self._socket.poll(max(1, int(1000 * min(left, 0.05))))
            self._work()
        return len(self) <= most

    def close(self) -> None:
        self._connection.close()

    def _work(self) -> None:
        now = time.monotonic()
        replies: list[bytes] = []
        while len(replies) < len(self._flying) and self._socket.poll(0):
            replies.append(self._socket.recv())
        if replies or not self._flying:
            self._deadline = now + PATIENCE
        if now > self._deadline or self._connection.broken:
            if now < self._connection.opened + RETRY:  # as when the key is denied
                return
            self._waiting.extendleft(reversed(self._flying))
            self._flying.clear()
            self.close()
            self._open()
            replies, self._deadline = [], now + PATIENCE
        for reply in map(wire.unpack, replies):
            frame = self._flying.popleft()
            if reply.get("retry"):
                self._waiting.append(frame)
                self._resume = now + RETRY
            elif reply.get("counted"):  # sending it again would not mend the daemon's disk
                self.unstored += 1
                if self.unstored & (self.unstored - 1) == 0:
                    warnings.warn(f"{reply['error']} ({self.unstored} batches so far)", RuntimeWarning, stacklevel=1)
            elif not reply["ok"]:
                self.refusals.append((reply["seq"], reply["error"]))
        while self._waiting and len(self._flying) < IN_FLIGHT and now >= self._resume:
            try:
                self._socket.send(self._waiting[0], zmq.NOBLOCK)
            except zmq.Again:  # the connection has just broken
                break
            self._flying.append(self._waiting.popleft())

    def _open(self) -> None:
        self._connection = Connection(zmq.DEALER, self._endpoint, self._keys, zmq.EVENT_DISCONNECTED, 2 * IN_FLIGHT)
        self._socket = self._connection.socket
