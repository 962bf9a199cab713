"""Asking the controllers which drives were in force during a batch."""

import time
import warnings
from collections.abc import Mapping, Sequence
from contextlib import suppress

import zmq

from qptd.client.connection import connect
from qptd.errors import InputError
from qptd.protocol import wire
from qptd.protocol.figures import Drives
from qptd.protocol.keys import public_key
from qptd.protocol.transport import Socket, open_socket
from qptd.text import File

Controllers = str | Sequence[str] | Mapping[str, File | None]  # endpoints, perhaps each with its controller's .key file

_PATIENCE = 0.5  # seconds for an answer
_ABSENCE = 1.0  # seconds for which a controller that gave none is not asked again


class DriveSource:
    def __init__(self, link: str, controllers: Controllers) -> None:
        endpoints = [str(controllers)] if isinstance(controllers, str | int) else controllers  # a port alone is refused
        self._link, self._absent_until = link, 0.0
        self._sockets: dict[str, Socket] = {}
        for endpoint, key in (endpoints if isinstance(endpoints, Mapping) else dict.fromkeys(endpoints)).items():
            keys = None if key is None else (zmq.curve_keypair()[1], public_key(key))  # only the controller is checked
            socket = open_socket(zmq.Context.instance(), zmq.REQ)
            socket.req_relaxed = socket.req_correlate = socket.immediate = 1  # a late answer is dropped
            connect(socket, endpoint, keys)
            self._sockets[endpoint] = socket

    def during(self, start: float, end: float) -> Drives | None:
        """For these times by this machine's clock. None if any moved then. Empty if a controller is silent."""
        drives: Drives = {}
        if time.monotonic() < self._absent_until:
            return drives
        for endpoint, socket in self._sockets.items():
            if (asked := self._ask(socket, (start + end) / 2)) is None:
                if not self._absent_until:
                    warnings.warn(f"no controller answers at {endpoint}; batches go without drives", RuntimeWarning, 3)
                self._absent_until = time.monotonic() + _ABSENCE
                return {}
            sent, answer = asked
            if "error" in answer:
                raise InputError(f"{endpoint}: {answer['error']}")
            # It answered at some time between then and now, so the rest is only sure to cover this much.
            if not answer["drive"] or time.time() - answer["from"] > start or sent - answer["until"] < min(end, sent):
                return None
            drives |= answer["drive"]
        self._absent_until = 0.0
        return drives

    def close(self) -> None:
        for socket in self._sockets.values():
            socket.close()

    def _ask(self, socket: Socket, moment: float) -> tuple[float, wire.Message] | None:
        """When the question was sent, and the answer."""
        if not socket.poll(int(1000 * _PATIENCE) * (not self._absent_until), zmq.POLLOUT):
            return None
        sent = time.time()
        try:
            socket.send(wire.pack({"v": wire.VERSION, "link": self._link, "ago": sent - moment}), zmq.NOBLOCK)
            end = time.monotonic() + _PATIENCE
            while socket.poll(max(int(1000 * (end - time.monotonic())), 0)):
                with suppress(zmq.Again):  # that was an old answer
                    return sent, wire.unpack(socket.recv(zmq.NOBLOCK))
        except zmq.Again:  # the connection has just broken
            pass
        return None
