"""Opening a client's socket."""

import time
import uuid

import zmq

from qptd.errors import InputError, quoted
from qptd.protocol.keys import public_key, secret_key
from qptd.protocol.transport import Socket, open_socket
from qptd.text import File

Keys = tuple[bytes, bytes] | None  # this client's secret key, and the daemon's public one


def load_keys(key: File | None, server_key: File | None) -> Keys:
    if key is None and server_key is None:
        return None
    if key is None or server_key is None:
        raise InputError("give both keys: this client's .key_secret file, and the daemon's .key file")
    return secret_key(key), public_key(server_key)


def connect(socket: Socket, endpoint: str, keys: Keys) -> None:
    socket.ipv6 = "[" in endpoint
    socket.tcp_maxrt = 30_000  # milliseconds for which a daemon may leave data unacknowledged
    if keys:
        socket.curve_secretkey, socket.curve_publickey, socket.curve_serverkey = (
            keys[0],
            zmq.curve_public(keys[0]),
            keys[1],
        )
    try:
        socket.connect(endpoint)
    except zmq.ZMQError:
        socket.close()
        raise InputError(f"{quoted(endpoint)} is not an endpoint such as tcp://127.0.0.1:5555") from None


class Connection:
    """A socket to one endpoint, and a watch for the `events` after which it is of no more use.

    Attributes:
        opened: when, by the monotonic clock.
    """

    def __init__(self, kind: int, endpoint: str, keys: Keys, events: int, queued: int = 1000) -> None:
        self.socket, self._watch = (open_socket(zmq.Context.instance(), each) for each in (kind, zmq.PAIR))
        self.socket.sndhwm = self.socket.rcvhwm = queued
        self._watch.rcvhwm = 0  # a full watch would hold up every socket of the process
        self.socket.monitor(address := f"inproc://{uuid.uuid4()}", events)
        self._watch.connect(address)
        self.endpoint, self.opened = endpoint, time.monotonic()
        try:
            connect(self.socket, endpoint, keys)
        except InputError:
            self._watch.close()
            raise

    @property
    def broken(self) -> bool:
        return bool(self._watch.poll(0))

    def close(self) -> None:
        if not self.socket.closed:
            self.socket.disable_monitor()
            self._watch.close()
            self.socket.close()
