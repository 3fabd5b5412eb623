"""A server on loopback whose answers are given byte for byte."""

import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from probe.sources.address import parse_address
from probe.sources.http import HttpSource
from tests.support.live_sources import numbered_packets, running
from tests.support.mosquitto import wait_for

STREAM = numbered_packets(0, 500)
OK = b"HTTP/1.0 200 OK\r\nContent-Type: video/mpeg\r\n\r\n"


def redirection(target, status=302, *headers):
    return "\r\n".join([f"HTTP/1.0 {status} Go", f"Location: {target}", *headers, "\r\n"]).encode()


@contextmanager
def serving(respond, tls=None, host="127.0.0.1"):
    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            self.wfile.write(respond(self))

    with ThreadingHTTPServer((host, 0), Handler) as server:
        if tls:
            server.socket = tls.wrap_socket(server.socket, server_side=True)
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        scheme = "https" if tls else "http"
        yield parse_address(f"{scheme}://{host}:{server.server_port}/1:0:19?ticket=hunter2")
        server.shutdown()


def failure_of(respond, *login, tls=None):
    """The error of a source that has handed on nothing."""
    with (
        serving(respond, tls) as address,
        running(HttpSource(address, *login), reopen=False) as gathered,
    ):
        (end,) = wait_for(gathered.items)
    return end.error
