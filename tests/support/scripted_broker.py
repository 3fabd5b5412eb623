"""An MQTT 5 server on loopback, for the answers that Mosquitto cannot be made to give."""

import json
import socket
import threading
from contextlib import suppress

ACCEPT = None


def puback(code):
    return lambda packet_id: b"\x40\x03" + packet_id + bytes([code])


def disconnect(code):
    return lambda _: bytes([0xE0, 1, code])


class ScriptedBroker:
    """`answer(kind, payload)` gives `ACCEPT`, or a `puback` or `disconnect` with a reason code."""

    def __init__(self, answer=lambda *_: ACCEPT, announced=b"", to_subscribe=None):
        self.accepted = []
        self._answer = answer
        self._announced = announced
        self._to_subscribe = to_subscribe
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.url = f"mqtt://127.0.0.1:{self._listener.getsockname()[1]}"

    def reports(self):
        return [payload["seq"] for kind, payload in list(self.accepted) if kind == "report"]

    def _serve(self):
        with suppress(OSError):
            while True:
                link = self._listener.accept()[0]
                with link, link.makefile("rb") as stream, suppress(OSError, IndexError):
                    while reply := self._reply(*_packet(stream)):
                        link.sendall(reply)
                        if reply[0] == 0xE0:
                            break

    def _reply(self, kind, body):
        if kind == 1:
            properties = self._announced
            return bytes([0x20, 3 + len(properties), 0, 0, len(properties)]) + properties
        if kind == 3:
            end = 2 + int.from_bytes(body[:2])
            message = body[2:end].decode().rpartition("/")[2], json.loads(body[end + 3 :])
            if (answer := self._answer(*message)) is ACCEPT:
                self.accepted.append(message)
            return (answer or puback(0))(body[end : end + 2])
        if kind == 8:
            return self._to_subscribe(body[:2])
        return b"\xd0\0" if kind == 12 else None

    def __enter__(self):
        threading.Thread(target=self._serve, daemon=True).start()
        return self

    def __exit__(self, *_):
        self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()


def _packet(stream):
    kind, length = stream.read(1)[0] >> 4, 0
    for place in range(4):
        digit = stream.read(1)[0]
        length += digit % 128 * 128**place
        if digit < 128:
            break
    return kind, stream.read(length)
