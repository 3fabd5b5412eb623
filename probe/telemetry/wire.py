"""Rewrites the MQTT 5 packets that real brokers send and paho cannot read.

| Packet     | What paho does with it                          | What it gets instead         |
| ---------- | ----------------------------------------------- | ---------------------------- |
| PUBLISH    | Fails on legal properties, as text with U+FEFF  | No properties; none is used  |
| PUBACK     | Fails on Mosquitto's reason "Packet too large"  | That reason as text          |
| DISCONNECT | 2.1.0 skips a reason that has no properties     | An empty property added      |

A lasting session gets a PUBLISH again at each reconnection, so without the first row one receiver
could stop a subscriber for good. paho's one public way to hand it a socket is the TLS context,
whose `wrap_socket` it calls. `MendingContext` takes that place, with or without TLS beneath.
"""

import io
import socket
import ssl
from typing import Any

TOO_LARGE = "Packet too large"

_PUBLISH, _PUBACK, _DISCONNECT = 3, 4, 14
_QOS_BITS = 0x06
_MORE_DIGITS = 0x80
_MAX_DIGITS = 4
_TOO_LARGE_CODE = b"\x95"
_IMPLEMENTATION_SPECIFIC_CODE = b"\x83"
_REASON_STRING = b"\x1f"
_READ_BYTES = 65_536


class MendingSocket:
    """A socket whose incoming packets are mended. Like a TLS socket, it may hold unread bytes."""

    def __init__(self, stream: socket.socket) -> None:
        self._stream = stream
        self._partial = bytearray()
        self._mended = io.BytesIO()
        self._mended_bytes = 0

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def do_handshake(self) -> None:
        if isinstance(self._stream, ssl.SSLSocket):
            self._stream.do_handshake()

    def pending(self) -> int:
        beneath = self._stream.pending() if isinstance(self._stream, ssl.SSLSocket) else 0
        return self._mended_bytes - self._mended.tell() + beneath

    def send(self, data: bytes) -> int:
        try:
            return self._stream.send(data)
        except ConnectionError:
            # paho would close at once. Reading goes on to the broker's reason, and then the end.
            return len(data)

    def recv(self, size: int) -> bytes:
        while not (data := self._mended.read(size)):
            if not (arrived := self._stream.recv(_READ_BYTES)):
                return b""
            self._partial += arrived
            packets = b"".join(iter(self._take_packet, b""))
            self._mended, self._mended_bytes = io.BytesIO(packets), len(packets)
        return data

    def _take_packet(self) -> bytes:
        """Empty until a whole one has come. MQTT 5 section 2.1: its type, its length, its body."""
        if (body := announced_span(self._partial, 1)) is None:
            return b""
        if body.stop > len(self._partial):
            return b""
        first = self._partial[0]
        mended = _mend(first, bytes(self._partial[body]))
        del self._partial[: body.stop]
        return bytes([first]) + _with_length(mended)


class MendingContext:
    """Give it to `Client.tls_set_context`. With `tls` None, nothing is encrypted."""

    check_hostname = True
    """Tells paho that the context checks the name, as `tls` does."""

    def __init__(self, tls: ssl.SSLContext | None) -> None:
        self._tls = tls

    def wrap_socket(self, stream: socket.socket, **options: Any) -> MendingSocket:
        return MendingSocket(self._tls.wrap_socket(stream, **options) if self._tls else stream)


def _mend(first: int, body: bytes) -> bytes:
    kind = first >> 4
    if kind == _PUBLISH:
        # Section 3.3.2: the topic after its length, a packet id unless QoS is 0, the properties.
        start = 2 + int.from_bytes(body[:2]) + (2 if first & _QOS_BITS else 0)
        if properties := announced_span(body, start):
            return body[:start] + b"\0" + body[properties.stop :]
    elif kind == _PUBACK and body[2:3] == _TOO_LARGE_CODE:
        return body[:2] + _IMPLEMENTATION_SPECIFIC_CODE + _reason_string(TOO_LARGE)
    elif kind == _DISCONNECT and 1 <= len(body) <= 2:
        return body[:1] + _reason_string("")
    return body


def _reason_string(text: str) -> bytes:
    """Properties that hold only this one."""
    return _with_length(_REASON_STRING + len(text).to_bytes(2) + text.encode())


def announced_span(data: bytes | bytearray, start: int) -> slice | None:
    """Where the bytes lie that the length at `start` announces (section 1.5.5), if it is whole."""
    length = 0
    for place, digit in enumerate(data[start : start + _MAX_DIGITS]):
        length |= (digit & ~_MORE_DIGITS) << 7 * place
        if not digit & _MORE_DIGITS:
            return slice(start + place + 1, start + place + 1 + length)
    if len(data) - start >= _MAX_DIGITS:
        raise ConnectionError("the answer is not MQTT")
    return None


def _with_length(data: bytes) -> bytes:
    digits, rest = bytearray(), len(data)
    while rest >= _MORE_DIGITS:
        rest, digit = divmod(rest, _MORE_DIGITS)
        digits.append(digit | _MORE_DIGITS)
    return bytes([*digits, rest]) + data
