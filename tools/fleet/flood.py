"""Publish a very large fleet at little cost, so that the machine is left to what is measured.

Each receiver's report is made once and then repeated with a new `seq`, `time` and `uptime_s`.
paho only connects: the PUBLISH packets (MQTT 3.1.1, section 3.3) are written here, many to a call.
"""

import socket
import time
import uuid
from collections.abc import Iterator
from dataclasses import dataclass
from typing import cast

from probe.errors import ProbeError
from probe.telemetry.broker import BrokerSettings, make_client
from probe.telemetry.messages import encode
from probe.telemetry.topics import topic
from tools.fleet.simulate import Sent
from tools.fleet.simulated_receiver import SimulatedReceiver

_PUBLISH_QOS_1, _RETAIN = 0x32, 0x01
_PUBACK_BYTES = 4
_MAX_PACKET_ID = 0xFFFF
_TWO_DIGIT_LENGTHS = range(128, 128 * 128)
_STEP_S = 0.01
_WINDOW = 2000
_TIMEOUT_S = 60
_CHANGING = ("seq", "time", "uptime_s")


@dataclass(frozen=True, slots=True)
class _Script:
    """What one receiver sends."""

    device: str
    status: bytes
    report_ending: bytes
    """All but the fields that change."""
    events: tuple[dict[str, object], ...]
    """Sent with its second report, when the alarms of a lasting fault are raised."""


class Flood:
    def __init__(self, receivers: int, interval_s: float) -> None:
        self._interval_s = interval_s
        boot = uuid.uuid4().hex[:16]
        self._scripts = [
            _script(SimulatedReceiver(number, interval_s, boot, seed=0))
            for number in range(receivers)
        ]

    def publish(self, settings: BrokerSettings, intervals: int) -> Sent:
        """`settings` must be for MQTT 3.1.1 without TLS."""
        client = make_client(settings, f"wmberflood{uuid.uuid4().hex[:12]}")
        client.connect(settings.host, settings.port, keepalive=0)
        while not client.is_connected():
            if client.loop():
                raise ProbeError("the broker refused the connection; see its log")
        link = cast(socket.socket, client.socket())
        link.settimeout(_TIMEOUT_S)
        link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, True)
        answered_bytes = 0
        start, packets, events, report_bytes = time.monotonic(), 0, 0, 0
        batch: list[bytes] = []
        sent_until_s = 0.0
        for due_s, device, kind, payload in self._messages(intervals):
            if due_s > sent_until_s:
                link.sendall(b"".join(batch))
                batch.clear()
                answered_bytes += _answers(
                    link, _PUBACK_BYTES * (packets - _WINDOW) - answered_bytes
                )
                sent_until_s = due_s + _STEP_S
                time.sleep(max(0.0, start + sent_until_s - time.monotonic()))
            name = topic(settings.prefix, device, kind).encode()
            batch.append(_packet(name, packets % _MAX_PACKET_ID + 1, payload, kind == "status"))
            packets += 1
            events += kind == "event"
            report_bytes += len(payload) * (kind == "report")
        link.sendall(b"".join(batch))
        _answers(link, _PUBACK_BYTES * packets - answered_bytes)
        client.disconnect()
        return Sent(len(self._scripts) * intervals, events, report_bytes, time.monotonic() - start)

    def _messages(self, intervals: int) -> Iterator[tuple[float, str, str, bytes]]:
        start_unix = time.time()
        for seq in range(intervals):
            for place, script in enumerate(self._scripts):
                due_s = self._interval_s * (seq + place / len(self._scripts))
                now, uptime_s = start_unix + due_s, self._interval_s * (seq + 1)
                if seq == 0:
                    yield due_s, script.device, "status", script.status
                changing = b'{"seq":%d,"time":%.3f,"uptime_s":%.1f,' % (seq, now, uptime_s)
                yield due_s, script.device, "report", changing + script.report_ending
                for event in script.events if seq == 1 else ():
                    yield due_s, script.device, "event", encode(event | {"time": now})


def _script(receiver: SimulatedReceiver) -> _Script:
    list(receiver.interval(0, 0.0))
    report, *events = (payload for _, payload in receiver.interval(1, 0.0))
    ending = encode({name: value for name, value in report.items() if name not in _CHANGING})[1:]
    return _Script(receiver.sender.device, encode(receiver.status()), ending, tuple(events))


def _packet(name: bytes, packet_id: int, payload: bytes, retain: bool) -> bytes:
    body = len(name).to_bytes(2) + name + packet_id.to_bytes(2) + payload
    if len(body) not in _TWO_DIGIT_LENGTHS:
        raise ValueError(f"a packet of {len(body)} bytes needs another number of digits")
    high, low = divmod(len(body), 128)
    return bytes((_PUBLISH_QOS_1 | _RETAIN * retain, low | 128, high)) + body


def _answers(link: socket.socket, at_least: int) -> int:
    """Reads so many bytes of acknowledgements, or more, and returns their number."""
    count = 0
    while count < at_least:
        if not (answers := link.recv(_PUBACK_BYTES * _WINDOW)):
            raise ProbeError("the broker closed the connection; see its log")
        count += len(answers)
    return count
