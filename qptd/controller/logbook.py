"""When which drives were in force, and the socket on which counting programs ask for that.

Questions and answers give times as seconds ago, so that the two machines need not share a clock.
"""

import threading
import time
from collections import deque
from dataclasses import dataclass
from math import inf
from typing import Any

import zmq

from qptd.errors import InputError, quoted
from qptd.protocol import wire
from qptd.protocol.transport import bind, open_socket
from qptd.protocol.wire import Message

_KEPT = 10_000  # rests: minutes of the busiest loop, for a counting program that lags


@dataclass(slots=True)
class _Rest:
    drives: list[float]
    began: float  # by the monotonic clock
    ended: float = inf


class Logbook:
    """It answers on a thread of its own, since the controller waits for moves. With a `secret` key it uses CURVE."""

    def __init__(self, link: str, side: str, endpoint: str, secret: bytes | None) -> None:
        self._link, self._side, self._lock, self._open = link, side, threading.Lock(), True
        self._rests: deque[_Rest] = deque(maxlen=_KEPT)
        self._socket = open_socket(zmq.Context.instance(), zmq.ROUTER)
        self._socket.maxmsgsize = 4096
        if secret:
            self._socket.curve_server, self._socket.curve_secretkey = True, secret
        try:
            self.endpoint = bind(self._socket, endpoint, "--listen")
        except InputError:
            self._socket.close()
            raise
        self._thread = threading.Thread(target=self._serve, daemon=True)
        self._thread.start()

    def rest(self, drives: list[float]) -> None:
        """These are in force from now on."""
        with self._lock:
            self._rests.append(_Rest(drives, time.monotonic()))

    def leave(self) -> None:
        """A move begins."""
        with self._lock:
            if self._rests:
                self._rests[-1].ended = min(self._rests[-1].ended, time.monotonic())

    def close(self) -> None:
        self._open = False
        self._thread.join()
        self._socket.close()

    def _serve(self) -> None:
        while self._open:
            if self._socket.poll(100):
                *envelope, frame = self._socket.recv_multipart()
                try:
                    answer = self._answer(wire.unpack(frame))
                except InputError as error:
                    answer = {"error": str(error)}
                self._socket.send_multipart([*envelope, wire.pack(answer)])

    def _answer(self, question: Any) -> Message:
        if not (isinstance(question, dict) and type(question.get("ago")) in (int, float)):
            raise InputError("a question is a map with link, and with ago in seconds")
        if question.get("link") != self._link:
            raise InputError(f"this controller is for link {self._link!r}, not {quoted(question.get('link'))}")
        with self._lock:
            now = time.monotonic()
            moment = now - question["ago"]
            rest = next((each for each in reversed(self._rests) if each.began <= moment), None)
            if rest is None or rest.ended < moment:
                return {"drive": None}
            return {"drive": {self._side: rest.drives}, "from": now - rest.began, "until": max(now - rest.ended, 0.0)}
