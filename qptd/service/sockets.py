"""The daemon's two ZeroMQ sockets, and their limits."""

from collections.abc import Callable
from functools import partial

import zmq
import zmq.backend

from qptd.protocol.transport import Socket, open_socket
from qptd.protocol.wire import LARGEST_FRAME
from qptd.service.access import Gate

UNREAD_REPLIES = 100_000  # for each sender; further ones are dropped
UNREAD_ESTIMATES = 2_000  # for each subscriber


def ingest_socket(context: "zmq.Context[Socket]", gate: Gate | None) -> Socket:
    socket = open_socket(context, zmq.ROUTER)
    socket.router_handover = 1  # a sender that comes back under its old identity is heard
    socket.maxmsgsize, socket.sndhwm = LARGEST_FRAME, UNREAD_REPLIES
    if gate:
        gate.guard(socket)
    return socket


def publish_socket(context: "zmq.Context[Socket]", gate: Gate | None) -> Socket:
    socket = open_socket(context, zmq.XPUB)
    socket.xpub_verbose = 1  # report the second subscriber to a topic too
    socket.maxmsgsize, socket.sndhwm = 4096, UNREAD_ESTIMATES
    if gate:
        gate.guard(socket)
        socket.xpub_manual = 1  # each subscription is checked against the key
    return socket


def quick_send(socket: Socket) -> Callable[[bytes, int], object]:
    """socket.send, without pyzmq's Python layer, which costs as much as the sending."""
    return partial(zmq.backend.Socket.send, socket)
