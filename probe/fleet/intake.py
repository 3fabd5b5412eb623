"""Takes a subscription's messages off the socket before paho sees them, and acknowledges in bulk.

For each message paho makes several objects and system calls, which cost more than reading the
report. So PUBLISH and PUBACK are handled here, many to a call, and paho keeps all the rest of the
protocol. Section numbers are those of MQTT 5.
"""

import socket
import ssl
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

from probe.telemetry.wire import announced_span

_PUBLISH = 3
_QOS_BITS = 0x06
_PUBACK_HEADER = b"\x40\x02"
_PINGREQ, _PINGRESP = b"\xc0\0", b"\xd0\0"
_READ_BYTES = 262_144
"""More than a TLS record, so that nothing stays unread inside the TLS layer."""
_BATCH_BYTES = 2 * _READ_BYTES
_CLOSE_TIMEOUT_S = 1.0

Acknowledge = Callable[[], object]


class Publication(NamedTuple):
    topic: bytes
    payload: bytes
    acknowledge: Acknowledge
    """Any thread may call it. All else here belongs to paho's thread."""


class Intake:
    """Serves one connection. To paho it is first the TLS context, and then the socket."""

    def __init__(self, tls: ssl.SSLContext | None, *, has_properties: bool) -> None:
        self._tls = tls
        self._has_properties = has_properties
        self._stream: socket.socket
        self._unparsed = bytearray()
        self._arrived: list[Publication] = []
        self._acknowledged: deque[bytes] = deque()
        self._unacknowledged = 0
        self._unsent = bytearray()
        self._awaits_ping_answer = False

    @property
    def owes_answers(self) -> bool:
        """While it does, `flush` should be called soon."""
        return bool(self._unacknowledged or self._unsent)

    def take(self) -> list[Publication]:
        """Those that have come since the last call, in order."""
        arrived, self._arrived = self._arrived, []
        return arrived

    def flush(self) -> None:
        """Sends the acknowledgements given so far, as far as the socket takes them."""
        self.send(b"")

    def wrap_socket(self, stream: socket.socket, **options: Any) -> "Intake":
        if self._tls:
            stream = self._tls.wrap_socket(stream, server_hostname=options["server_hostname"])
        self._stream = stream
        return self

    def __getattr__(self, name: str) -> Any:
        return getattr(object.__getattribute__(self, "_stream"), name)

    def send(self, packet: bytes) -> int:
        """Takes all of it, so that no acknowledgement can land inside a packet of paho's."""
        for _ in range(len(self._acknowledged)):
            self._unsent += _PUBACK_HEADER + self._acknowledged.popleft()
            self._unacknowledged -= 1
        self._unsent += packet
        self._awaits_ping_answer |= packet == _PINGREQ
        if self._unsent:
            # A full socket is tried again, and a broken one shows when it is read.
            with suppress(OSError):
                del self._unsent[: self._stream.send(self._unsent)]
        return len(packet)

    def recv(self, _: int) -> bytes:
        """Whole packets of any other type than PUBLISH. Raises `BlockingIOError` without any."""
        if not (arrived := self._stream.recv(_READ_BYTES)):
            return b""
        self._unparsed += arrived
        # Whatever ends these further reads is met again by the next call.
        with suppress(OSError):
            while len(self._unparsed) < _BATCH_BYTES and (more := self._stream.recv(_READ_BYTES)):
                self._unparsed += more
        if not (others := self._parse()):
            raise BlockingIOError
        return others

    def close(self) -> None:
        if self._unsent:
            with suppress(OSError):
                self._stream.settimeout(_CLOSE_TIMEOUT_S)
                self._stream.sendall(self._unsent)
        self._stream.close()

    def _parse(self) -> bytes:
        """Section 2.1: a packet is its type, its length and its body."""
        data, start, others = self._unparsed, 0, bytearray()
        while (body := announced_span(data, start + 1)) and body.stop <= len(data):
            if data[start] >> 4 == _PUBLISH:
                self._arrived.append(self._publication(data[start], bytes(data[body])))
            else:
                others += data[start : body.stop]
            start = body.stop
        del data[:start]
        if self._awaits_ping_answer and start:
            # The broker's own answer queues behind a backlog, but any packet shows that it lives.
            self._awaits_ping_answer = False
            others += b"" if others.endswith(_PINGRESP) else _PINGRESP
        return bytes(others)

    def _publication(self, flags: int, body: bytes) -> Publication:
        """Section 3.3.2: the topic after its length, an id unless QoS is 0, and the properties."""
        start = 2 + int.from_bytes(body[:2])
        topic = body[2:start]
        acknowledge: Acknowledge = _nothing_to_acknowledge
        if flags & _QOS_BITS:
            acknowledge = partial(self._acknowledged.append, body[start : start + 2])
            self._unacknowledged += 1
            start += 2
        if self._has_properties:
            properties = announced_span(body, start)
            start = properties.stop if properties else len(body)
        return Publication(topic, body[start:], acknowledge)


def _nothing_to_acknowledge() -> None:
    """For a message of QoS 0."""
