"""Socket options that both ends share."""

from typing import TypeAlias

import zmq

Socket: TypeAlias = "zmq.Socket[bytes]"


def open_socket(context: "zmq.Context[Socket]", kind: int) -> Socket:
    socket = context.socket(kind)
    socket.linger = 0  # closing never waits
    # Notice a peer that lost power. ZeroMQ's own heartbeats would also cut off one that is merely slow to read.
    socket.tcp_keepalive, socket.tcp_keepalive_idle = 1, 10
    socket.tcp_keepalive_intvl, socket.tcp_keepalive_cnt = 2, 5
    socket.tcp_maxrt = 30_000
    return socket
