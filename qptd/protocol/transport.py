"""Opening and binding sockets, as every program here does."""

import socket as system
from contextlib import suppress
from typing import TypeAlias

import zmq

from qptd.errors import InputError

Socket: TypeAlias = "zmq.Socket[bytes]"


def open_socket(context: "zmq.Context[Socket]", kind: int) -> Socket:
    socket = context.socket(kind)
    socket.linger = 0  # closing never waits
    # Notice a peer that lost power. ZeroMQ's own heartbeats, like tcp_maxrt, would also cut off one that
    # is merely slow to read.
    socket.tcp_keepalive, socket.tcp_keepalive_idle = 1, 10
    socket.tcp_keepalive_intvl, socket.tcp_keepalive_cnt = 2, 5
    return socket


def bind(socket: Socket, endpoint: str, role: str) -> str:
    """Returns the endpoint with any wildcard port filled in."""
    if endpoint.startswith("ipc://") and _answers(endpoint.removeprefix("ipc://")):  # ZeroMQ would take it over
        raise InputError(f"cannot listen on {endpoint} ({role}): Address already in use")
    socket.ipv6 = "[" in endpoint
    try:
        socket.bind(endpoint.replace("tcp://localhost:", "tcp://127.0.0.1:"))
    except zmq.ZMQError as error:
        raise InputError(f"cannot listen on {endpoint} ({role}): {zmq.strerror(error.errno or 0)}") from None
    return socket.getsockopt_string(zmq.LAST_ENDPOINT)


def _answers(path: str) -> bool:
    if not hasattr(system, "AF_UNIX"):  # Windows
        return False
    with suppress(OSError), system.socket(system.AF_UNIX) as probe:
        probe.connect(path)
        return True
    return False
