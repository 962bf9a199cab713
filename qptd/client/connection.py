"""Opening a client's socket."""

import zmq

from qptd.errors import InputError, quoted
from qptd.protocol.keys import public_key, secret_key
from qptd.protocol.transport import Socket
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
