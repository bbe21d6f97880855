"""The HTTP server behind the live page and a worker's /metrics. It answers GET and HEAD only."""

import contextlib
import logging
import socket
import socketserver
import sys
import threading
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from email.message import Message
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from typing import Any
from urllib.parse import parse_qsl

from metercast.stream._errors import UserError

log = logging.getLogger(__name__)

# A page may load only this server's own files, and no script may write markup.
_SAFETY_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
        "base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-store",
}
_STOP_CHECK_SECONDS = 0.1


@dataclass(frozen=True)
class Request:
    path: str
    query_string: str
    headers: Message

    @property
    def query(self) -> dict[str, str]:
        return dict(parse_qsl(self.query_string, keep_blank_values=True))


@dataclass(frozen=True)
class Response:
    body: bytes
    media_type: str = "text/plain"
    status: HTTPStatus = HTTPStatus.OK
    headers: Mapping[str, str] = field(default_factory=dict)


Routes = Callable[[Request], Response]


@contextlib.contextmanager
def listening(routes: Routes, host: str, port: int, flag: str) -> Iterator[str]:
    """Serve in the background, and give the root's URL. `flag` is how a user chooses another address."""
    try:
        server = _HttpServer(routes, host, port)
    except OSError as error:
        raise UserError(
            f"cannot listen on {_address(host, port)}: {error.strerror}; "
            f"choose another {flag}, such as 127.0.0.1:0 for any free port"
        ) from None
    with server:
        threading.Thread(
            target=server.serve_forever, args=(_STOP_CHECK_SECONDS,), name="http", daemon=True
        ).start()
        try:
            yield url_of(host, server.server_address[1])
        finally:
            server.shutdown()


def url_of(host: str, port: int) -> str:
    return f"http://{_address(host, port)}/"


def _address(host: str, port: int) -> str:
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


class _HttpServer(socketserver.ThreadingTCPServer):
    allow_reuse_address = True
    daemon_threads = True
    request_queue_size = 128

    def __init__(self, routes: Routes, host: str, port: int) -> None:
        self.routes = routes
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        super().__init__((host, port), _RequestHandler)

    def handle_error(self, request: Any, client_address: Any) -> None:
        if not isinstance(sys.exception(), OSError):  # a client that hangs up is no news
            log.exception("could not answer a request")


class _RequestHandler(BaseHTTPRequestHandler):
    server: _HttpServer
    timeout = 30

    def do_GET(self) -> None:
        path, _, query_string = self.path.partition("?")
        response = self.server.routes(Request(path, query_string, self.headers))
        self.send_response(response.status)
        headers = {
            "Content-Type": f"{response.media_type}; charset=utf-8",
            "Content-Length": str(len(response.body)),
            **_SAFETY_HEADERS,
            **response.headers,
        }
        for name, value in headers.items():
            self.send_header(name, value)
        self.end_headers()
        if self.command == "GET":
            self.wfile.write(response.body)

    do_HEAD = do_GET

    def log_message(self, format: str, *args: Any) -> None:
        """Each open page asks several times a second, which would drown the log."""
