"""With keys, who is sent which links.

The XPUB socket then subscribes no one by itself, and can be told to only for the peer that has just asked. So where a
reload changes what a peer may hear, its connection is ended. It connects again by itself, and asks anew.
"""

import os
import socket as system
from contextlib import suppress
from dataclasses import dataclass, field

import zmq

from qptd.config.security import Client
from qptd.protocol import wire
from qptd.protocol.transport import Socket
from qptd.service.access import Gate, key_of
from qptd.service.live import LiveLink


@dataclass
class _Peer:
    inode: int  # of its connection, whose descriptor another may have by now
    key: bytes
    granted: dict[bytes, set[bytes]] = field(default_factory=dict)  # the topics, for each prefix that it asked for


class Subscriptions:
    def __init__(self, socket: Socket, gate: Gate) -> None:
        self._socket, self._gate = socket, gate
        self._peers: dict[int, _Peer] = {}  # by descriptor

    def change(self, frame: zmq.Frame, subscribes: bool, prefix: bytes, matching: list[LiveLink]) -> list[LiveLink]:
        """Act on the request that was received last. Returns those of the matching links that its sender may see."""
        client, peer = self._gate.client(key_of(frame)), self._peer(frame)
        if peer is None:  # it has gone
            return []
        topics = _topics(client, prefix)
        for topic in topics:
            self._socket.setsockopt(zmq.SUBSCRIBE if subscribes else zmq.UNSUBSCRIBE, topic)
        if subscribes:
            peer.granted[prefix] = topics
        else:
            peer.granted.pop(prefix, None)
        return [live for live in matching if client.may_see(live.name)]

    def review(self) -> None:
        for descriptor, peer in list(self._peers.items()):
            client = self._gate.client(peer.key)
            if any(_topics(client, prefix) != topics for prefix, topics in peer.granted.items()):
                _disconnect(descriptor, self._peers.pop(descriptor).inode)

    def _peer(self, frame: zmq.Frame) -> _Peer | None:
        try:
            descriptor = int(frame.get(zmq.SRCFD))
            inode, key = os.fstat(descriptor).st_ino, key_of(frame)
        except (zmq.ZMQError, OSError):
            return None
        known = self._peers.get(descriptor)
        if known is None or (known.inode, known.key) != (inode, key):
            known = self._peers[descriptor] = _Peer(inode, key)
        return known


def _topics(client: Client, prefix: bytes) -> set[bytes]:
    if client.links is None:
        return {prefix}
    return {topic for topic in map(wire.topic, client.links) if topic.startswith(prefix)}


def _disconnect(descriptor: int, inode: int) -> None:
    """ZeroMQ has no call for this. It sees the connection break, and closes the descriptor itself."""
    with suppress(OSError), system.fromfd(descriptor, system.AF_INET, system.SOCK_STREAM) as copy:  # of any family
        if os.fstat(copy.fileno()).st_ino == inode:
            copy.shutdown(system.SHUT_RDWR)
