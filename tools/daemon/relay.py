"""A line to a server on loopback that can be slow, fall silent or break."""

import socket
import struct
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from queue import SimpleQueue
from typing import NamedTuple, Self

_Line = SimpleQueue[tuple[float, bytes]]
_TCP_INFO = struct.Struct("120xQQII")
"""Of Linux's tcp_info: bytes_acked, bytes_received, segs_out and segs_in."""


class Traffic(NamedTuple):
    """Of a client's connection, as the kernel counts it. The bytes are TCP's payload."""

    sent_bytes: int
    answered_bytes: int
    segments: int


class Relay:
    """Use it in a `with` block. It delays both directions, and limits no bandwidth."""

    def __init__(self, server_port: int, round_trip_s: float = 0.0) -> None:
        self._server_port = server_port
        self._delay_s = round_trip_s / 2
        self._listener = socket.create_server(("127.0.0.1", 0))
        self._ends: list[socket.socket] = []
        self.port: int = self._listener.getsockname()[1]
        self.answering = threading.Event()
        """While it is clear, what the server sends is held back."""
        self.answering.set()

    def traffic(self) -> Traffic:
        """Of the only connection so far."""
        near, _ = self._ends
        info = near.getsockopt(socket.IPPROTO_TCP, socket.TCP_INFO, _TCP_INFO.size)
        answered, sent, *segments = _TCP_INFO.unpack(info)
        return Traffic(sent, answered, sum(segments))

    def cut(self) -> None:
        """End every connection, and lose what is on its way."""
        ends, self._ends = self._ends, []
        for end in ends:
            _shut(end)
        self.answering.set()

    def _accept(self) -> None:
        with suppress(OSError):
            while True:
                near = self._listener.accept()[0]
                far = socket.create_connection(("127.0.0.1", self._server_port))
                self._ends += [near, far]
                for source, sink in ((near, far), (far, near)):
                    sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, True)
                    line = _Line()
                    _spawn(self._read, source, line)
                    _spawn(self._write, line, sink, sink is near)

    def _read(self, source: socket.socket, line: _Line) -> None:
        with suppress(OSError):
            while data := source.recv(65_536):
                line.put((time.monotonic() + self._delay_s, data))
        line.put((time.monotonic() + self._delay_s, b""))

    def _write(self, line: _Line, sink: socket.socket, is_answer: bool) -> None:
        with suppress(OSError):
            for due_s, data in iter(line.get, None):
                time.sleep(max(due_s - time.monotonic(), 0))
                if is_answer:
                    self.answering.wait()
                if not data:
                    break
                sink.sendall(data)
        _shut(sink)

    def __enter__(self) -> Self:
        _spawn(self._accept)
        return self

    def __exit__(self, *_: object) -> None:
        _shut(self._listener)
        self._listener.close()
        self.cut()


def _spawn(job: Callable[..., None], *arguments: object) -> None:
    threading.Thread(target=job, args=arguments, daemon=True).start()


def _shut(end: socket.socket) -> None:
    with suppress(OSError):
        end.shutdown(socket.SHUT_RDWR)
