"""How other threads and signal handlers get work done on the daemon's thread, which owns the sockets."""

import socket
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from typing import Any


class Mailbox:
    def __init__(self) -> None:
        self._calls: deque[tuple[Callable[..., None], tuple[Any, ...]]] = deque()
        self._reader, self._writer = socket.socketpair()
        self._reader.setblocking(False)
        self._writer.setblocking(False)

    def fileno(self) -> int:
        """Readable when there is mail."""
        return self._reader.fileno()

    def post(self, function: Callable[..., None], *arguments: Any) -> None:
        self._calls.append((function, arguments))
        with suppress(BlockingIOError):  # then enough wake-ups are waiting already
            self._writer.send(b"!")

    def deliver(self) -> None:
        with suppress(BlockingIOError):
            self._reader.recv(4096)
        for _ in range(len(self._calls)):
            function, arguments = self._calls.popleft()
            function(*arguments)
