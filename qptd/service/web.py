"""The read-only HTTP side: metrics, probes, status and the live page."""

import json
import socket
import socketserver
import threading
import time
from contextlib import suppress
from http.server import BaseHTTPRequestHandler
from importlib.resources import files
from typing import TYPE_CHECKING, Any
from urllib.parse import parse_qsl, urlsplit

from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest

from qptd.config.endpoints import host_and_port
from qptd.errors import InputError
from qptd.service.logs import Throttle
from qptd.service.metrics import Collector
from qptd.service.overview import overview

if TYPE_CHECKING:
    from qptd.service.daemon import Daemon

MOST_CONNECTIONS = 64  # each has a thread
_STUCK = 10.0  # seconds without a turn of the loop
_TEXT = "text/plain"
_PAGE = {
    "/": ("index.html", "text/html"),
    "/page.css": ("page.css", "text/css"),
    "/page.js": ("page.js", "text/javascript"),
    "/draw.js": ("draw.js", "text/javascript"),
}
_HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": "default-src 'self'; img-src 'self' data:",
    "X-Content-Type-Options": "nosniff",
}


class Web(socketserver.ThreadingTCPServer):
    """Answers from the moment that it is bound. It is ready once it has been given a daemon."""

    allow_reuse_address = daemon_threads = True
    request_queue_size = socket.SOMAXCONN

    def __init__(self, address: str) -> None:
        host, port = host_and_port(address) or ("", 0)
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        try:
            super().__init__(("" if host == "*" else host, port), _Handler)
        except OSError as error:
            raise InputError(f"cannot listen on {address} (http): {error.strerror}") from None
        self.address = f"{address.rpartition(':')[0]}:{self.server_address[1]}"
        self._daemon: Daemon | None = None
        self._registry, self._throttle = CollectorRegistry(auto_describe=False), Throttle()
        self._open: dict[socket.socket, bool] = {}  # oldest first, and whether each has made its request
        self._admitting = threading.Lock()
        ProcessCollector(registry=self._registry)
        threading.Thread(target=self.serve_forever, name="http", daemon=True).start()

    def attach(self, daemon: "Daemon") -> None:
        self._registry.register(Collector(daemon))
        self._daemon = daemon

    def answer(self, path: str, query: dict[str, str]) -> tuple[int, str, bytes]:
        daemon = self._daemon
        if path in _PAGE:
            return 200, _PAGE[path][1], (files("qptd.service") / "page" / _PAGE[path][0]).read_bytes()
        if path == "/metrics":
            return 200, "text/plain; version=0.0.4", generate_latest(self._registry)
        if path not in ("/healthz", "/readyz", "/status"):
            return 404, _TEXT, b"not found\n"
        if daemon is None:
            return (200 if path == "/healthz" else 503), _TEXT, b"starting\n"
        if time.monotonic() - daemon.ticked > _STUCK:
            return 503, _TEXT, b"the loop is stuck\n"
        if path != "/status":
            return 200, _TEXT, b"ok\n"
        try:
            since = float(query.get("since", 0))
        except ValueError:
            return 400, _TEXT, b"since must be a number\n"
        return 200, "application/json", json.dumps(overview(daemon, query.get("link"), since)).encode()

    def process_request(self, request: Any, client_address: Any) -> None:
        """No one is turned away. A newcomer displaces the connection that has been idle longest, or else the oldest."""
        with self._admitting:
            if len(self._open) >= MOST_CONNECTIONS:
                del self._open[displaced := min(self._open, key=self._open.__getitem__)]
                with suppress(OSError):
                    displaced.shutdown(socket.SHUT_RDWR)
            self._open[request] = False
        super().process_request(request, client_address)

    def asked(self, request: socket.socket) -> None:
        with self._admitting:
            if request in self._open:
                self._open[request] = True

    def finish_request(self, request: Any, client_address: Any) -> None:
        try:
            with suppress(OSError):  # a client that hangs up
                super().finish_request(request, client_address)
        finally:
            with self._admitting:
                self._open.pop(request, None)

    def handle_error(self, request: Any, client_address: Any) -> None:
        self._throttle.log(None, "exception", "http_failed")


class _Handler(BaseHTTPRequestHandler):
    server: Web
    timeout = 5

    def do_GET(self) -> None:
        self.server.asked(self.request)
        url = urlsplit(self.path)
        status, kind, body = self.server.answer(url.path, dict(parse_qsl(url.query)))
        self.send_response(status)
        for name, value in (
            _HEADERS | {"Content-Type": f"{kind}; charset=utf-8", "Content-Length": str(len(body))}
        ).items():
            self.send_header(name, value)
        self.end_headers()
        if self.command == "GET":
            self.wfile.write(body)

    do_HEAD = do_GET

    def log_message(self, format: str, *args: Any) -> None:
        """Requests are not logged."""
