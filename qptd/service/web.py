"""The read-only HTTP side: metrics and probes."""

import socket
import socketserver
import threading
import time
from http.server import BaseHTTPRequestHandler
from typing import TYPE_CHECKING, Any
from urllib.parse import urlsplit

from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest

from qptd.config.endpoints import host_and_port
from qptd.errors import InputError
from qptd.service.metrics import Collector

if TYPE_CHECKING:
    from qptd.service.daemon import Daemon

_STUCK = 10.0  # seconds without a turn of the loop
_TEXT = "text/plain; charset=utf-8"


class Web(socketserver.ThreadingTCPServer):
    """Answers from the moment that it is bound. It is ready once it has been given a daemon."""

    allow_reuse_address = daemon_threads = True
    request_queue_size = 64

    def __init__(self, address: str) -> None:
        host, port = host_and_port(address) or ("", 0)
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        try:
            super().__init__(("" if host == "*" else host, port), _Handler)
        except OSError as error:
            raise InputError(f"cannot listen on {address} (http): {error.strerror}") from None
        self.address = f"{address.rpartition(':')[0]}:{self.server_address[1]}"
        self._daemon: Daemon | None = None
        self._registry = CollectorRegistry(auto_describe=False)
        ProcessCollector(registry=self._registry)
        threading.Thread(target=self.serve_forever, name="http", daemon=True).start()

    def attach(self, daemon: "Daemon") -> None:
        self._registry.register(Collector(daemon))
        self._daemon = daemon

    def answer(self, path: str) -> tuple[int, str, bytes]:
        daemon = self._daemon
        if path == "/metrics":
            return 200, "text/plain; version=0.0.4; charset=utf-8", generate_latest(self._registry)
        if path not in ("/healthz", "/readyz"):
            return 404, _TEXT, b"not found\n"
        if daemon is None and path == "/readyz":
            return 503, _TEXT, b"starting\n"
        if daemon is not None and time.monotonic() - daemon.ticked > _STUCK:
            return 503, _TEXT, b"the loop is stuck\n"
        return 200, _TEXT, b"ok\n"

    def handle_error(self, request: Any, client_address: Any) -> None:
        """A client that hangs up is not worth a traceback."""


class _Handler(BaseHTTPRequestHandler):
    server: Web
    timeout = 5

    def do_GET(self) -> None:
        status, kind, body = self.server.answer(urlsplit(self.path).path)
        self.send_response(status)
        self.send_header("Content-Type", kind)
        self.send_header("Content-Length", str(len(body)))
        self.send_header("Cache-Control", "no-store")
        self.end_headers()
        if self.command == "GET":
            self.wfile.write(body)

    do_HEAD = do_GET

    def log_message(self, format: str, *args: Any) -> None:
        """Requests are not logged."""
