"""The page's socket, and the threads that answer on it."""

import ipaddress
import logging
import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from flask import Flask
from waitress.server import create_server

from probe.errors import ProbeError, UsageError

_MAX_HEADER_BYTES = 16_384
_MAX_BODY_BYTES = 1024
_MAX_CONNECTIONS = 500


def listening_socket(host: str, port: int, *, loopback_only: bool) -> socket.socket:
    """A name is judged by the address that it stands for, before anything listens there."""
    try:
        family, *_, address = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)[0]
        if loopback_only and not ipaddress.ip_address(address[0]).is_loopback:
            raise UsageError(
                f"other machines could read the page at {host}; add --page-password-file FILE, "
                "or --no-page-password if they may"
            )
        return socket.create_server(address, family=family)
    except OSError as error:
        raise ProbeError(
            f"cannot listen on {host}:{port}: {error.strerror}; choose another --listen address"
        ) from error


def url_of(listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    return f"http://[{host}]:{port}/" if ":" in host else f"http://{host}:{port}/"


@contextmanager
def serving(app: Flask, listener: socket.socket) -> Iterator[None]:
    """The socket stays open until the process ends, as Waitress has no way to leave its loop."""
    # It would warn of every request that waits for a thread.
    logging.getLogger("waitress.queue").setLevel(logging.ERROR)
    server = create_server(
        app,
        sockets=[listener],
        ident="wmber-probe",
        connection_limit=_MAX_CONNECTIONS,
        max_request_header_size=_MAX_HEADER_BYTES,
        max_request_body_size=_MAX_BODY_BYTES,
    )
    threading.Thread(target=server.run, name="page", daemon=True).start()
    try:
        yield
    finally:
        server.task_dispatcher.shutdown()
