"""The HTTP server of `/metrics`. It answers at any path, as prometheus_client's own does.

That one takes only a registry's objects, and compresses at the slowest level.
"""

import logging
import socket
import threading
import zlib
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import contextmanager, suppress
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs

from prometheus_client import CollectorRegistry, generate_latest
from prometheus_client.exposition import gzip_accepted

from probe.errors import ProbeError

_CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"
_GZIP_FRAMING = 16 + zlib.MAX_WBITS
_CLIENT_TIMEOUT_S = 60

_log = logging.getLogger(__name__)

Page = Callable[[Collection[str]], Iterable[str]]
"""Gives whole lines of the metrics with these names, or of all if there are none."""


@contextmanager
def serving(
    registry: CollectorRegistry, host: str, port: int, page: Page = lambda _: ()
) -> Iterator[None]:
    """Serves `page` and then the registry, on threads of its own."""

    def parts(names: Collection[str]) -> Iterator[bytes]:
        yield from map(str.encode, page(names))
        yield generate_latest(registry.restricted_registry(names) if names else registry)

    try:
        server = _Server(host, port, parts)
    except OSError as error:
        raise ProbeError(
            f"cannot listen on {host}:{port}: {error.strerror}; choose another --listen address"
        ) from error
    _log.info("serving /metrics on %s, port %d", host, server.server_port)
    with server:
        threading.Thread(target=server.serve_forever, name="metrics", daemon=True).start()
        try:
            yield
        finally:
            server.shutdown()


class _Server(ThreadingHTTPServer):
    def __init__(
        self, host: str, port: int, parts: Callable[[Collection[str]], Iterable[bytes]]
    ) -> None:
        self.address_family = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)[0][0]
        self.parts = parts
        super().__init__((host, port), _Handler)


class _Handler(BaseHTTPRequestHandler):
    server: _Server
    timeout = _CLIENT_TIMEOUT_S

    def handle(self) -> None:
        # A scraper that has run out of time hangs up, and tells of that itself.
        with suppress(ConnectionError):
            super().handle()

    def do_GET(self) -> None:
        parts = self.server.parts(parse_qs(self.path.partition("?")[2]).get("name[]", ()))
        compress = gzip_accepted(self.headers.get("Accept-Encoding", ""))
        body = list(_compressed(parts) if compress else parts)
        self.send_response(HTTPStatus.OK)
        self.send_header("Content-Type", _CONTENT_TYPE)
        self.send_header("Content-Length", str(sum(map(len, body))))
        if compress:
            self.send_header("Content-Encoding", "gzip")
        self.end_headers()
        if self.command == "GET":
            self.wfile.writelines(body)

    def do_HEAD(self) -> None:
        self.do_GET()

    def log_message(self, *_: object, **__: object) -> None:
        """A line for each scrape would drown the log."""


def _compressed(parts: Iterable[bytes]) -> Iterator[bytes]:
    compressor = zlib.compressobj(zlib.Z_BEST_SPEED, wbits=_GZIP_FRAMING)
    yield from map(compressor.compress, parts)
    yield compressor.flush()
