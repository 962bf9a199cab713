"""Opening a client's socket."""

import zmq

from qptd.errors import InputError, quoted
from qptd.protocol.transport import Socket


def connect(socket: Socket, endpoint: str) -> None:
    socket.ipv6 = "[" in endpoint
    try:
        socket.connect(endpoint)
    except zmq.ZMQError:
        socket.close()
        raise InputError(f"{quoted(endpoint)} is not an endpoint such as tcp://127.0.0.1:5555") from None
