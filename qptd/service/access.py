"""CURVE with an allow-list. Without an answer to ZeroMQ's ZAP requests, CURVE would admit any key."""

import zmq
from zmq.utils import z85

from qptd.config.security import Client, Security
from qptd.protocol.transport import Socket, open_socket
from qptd.service.logs import Throttle, log

_NOBODY = Client(b"", frozenset(), False)


class Gate:
    """Must exist before any guarded socket is bound. `security` may be replaced at any time."""

    def __init__(self, context: "zmq.Context[Socket]", security: Security) -> None:
        self.security, self.denied = security, 0
        self.socket = open_socket(context, zmq.REP)
        self.socket.bind("inproc://zeromq.zap.01")
        self._throttle = Throttle()

    @property
    def security(self) -> Security:
        return self._security

    @security.setter
    def security(self, security: Security) -> None:
        self._security, self._clients = security, {client.key: client for client in security.clients.values()}
        if not self._clients:
            log.warning("no_clients", note="no key is listed under [security], so no one can connect")

    def guard(self, socket: Socket) -> None:
        socket.curve_server, socket.curve_secretkey, socket.zap_domain = True, self.security.secret, b"qptd"

    def answer(self) -> None:
        version, request, _, address, _, mechanism, *credentials = self.socket.recv_multipart()
        key = z85.encode(credentials[0]) if mechanism == b"CURVE" else b""
        known = key in self._clients
        self.socket.send_multipart([version, request, b"200" if known else b"400", b"", key if known else b"", b""])
        if not known:
            self.denied += 1
            self._throttle.log(
                None, "warning", "key_denied", address=address.decode(errors="replace"), key=key.decode()
            )

    def client(self, key: bytes) -> Client:
        """Someone whose key has been withdrawn since they connected may do nothing."""
        return self._clients.get(key, _NOBODY)


def key_of(frame: zmq.Frame) -> bytes:
    """Of whoever sent it. Empty for a frame that ZeroMQ has made up."""
    try:
        return str(frame.get("User-Id")).encode()
    except zmq.ZMQError:
        return b""
