"""One connection to the broker, which gives the answers in the order of the messages.

paho's own thread, queue and reconnection are not used: its queue would send a message twice, and
its reconnection has no jitter.
"""

import select
import socket
import ssl
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import cast

from paho.mqtt.client import Client, DisconnectFlags
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode

from probe.errors import ProbeError
from probe.runtime.wakeup import Wakeup
from probe.telemetry.broker import BrokerSettings, make_client
from probe.telemetry.limits import MAX_IN_FLIGHT, Limits
from probe.telemetry.refusals import Refusal
from probe.telemetry.wire import TOO_LARGE

SLOW_ANSWER_S = 0.25
_ANSWER_TIMEOUT_S = 20.0
_MAX_REMARK_CHARACTERS = 200
_CONNECT_ID = 0
"""Stands for the CONNECT among the packet ids, which start at 1."""
_REMEDIES = {
    "Bad user name or password": "check the credentials",
    "Not authorized": "check the credentials",
    "Unsupported protocol version": "set the other MQTT version",
    # Under MQTT 3.1.1 this is also Mosquitto's answer to a keep-alive over its limit.
    "Client identifier not valid": "check the broker's limits on the client id and the keep-alive",
    TOO_LARGE: "raise its limit on the size of a packet",
}


class LinkError(ProbeError):
    """The connection failed or ended. `refusal` is set if it was the broker that ended it."""

    def __init__(self, message: str, refusal: Refusal | None = None) -> None:
        super().__init__(message)
        self.refusal = refusal


@dataclass(frozen=True, slots=True)
class Will:
    topic: str
    payload: bytes
    retain: bool = True
    qos: int = 1


class Connection:
    """Connects at once, or raises `LinkError`. `on_slow` is called while it waits for that."""

    def __init__(
        self,
        settings: BrokerSettings,
        client_id: str,
        will: Will,
        wakeup: Wakeup,
        on_slow: Callable[[], None] = lambda: None,
    ) -> None:
        self._settings = settings
        self._wakeup = wakeup
        self._inbox = inbox = _Inbox()
        self._unanswered = deque([_CONNECT_ID])
        self._progress_s = time.monotonic()
        self._accepted = False
        self._ended = False
        self._client = client = make_client(settings, client_id)
        client.max_inflight_messages = 0  # The caller keeps to `limits.in_flight`.
        client.on_connect = inbox.take_connack
        client.on_publish = inbox.take_puback
        client.on_unsubscribe = inbox.take_unsuback
        client.on_disconnect = inbox.take_disconnect
        client.will_set(will.topic, will.payload, will.qos, will.retain)
        try:
            self._connect(on_slow)
        except BaseException:
            self.abandon()
            raise
        self.limits = _limits(inbox.announced, will)
        if not self.limits.qos:
            client.on_publish = None  # paho calls it when it has written such a message.

    @property
    def keepalive_s(self) -> int:
        """The one that paho keeps to. 0 is none."""
        return self._client.keepalive

    def send(self, topic: str, payload: bytes, *, retain: bool = False) -> None:
        """Its answer comes from `answers`. A broker that retains nothing is not asked to."""
        limits = self.limits
        packet_id = self._client.publish(topic, payload, limits.qos, retain and limits.retain).mid
        if not limits.qos:
            # Nothing acknowledges QoS 0. The answer to a harmless request that follows it shows
            # at least that the broker has read it.
            packet_id = self._client.unsubscribe(topic)[1] or packet_id
        if not self._unanswered:
            self._progress_s = time.monotonic()
        self._unanswered.append(packet_id)

    def answers(self, timeout_s: float) -> list[Refusal | None]:
        """Those that have come: None for a message that was taken. `wakeup` cuts the wait short."""
        self._exchange(min(timeout_s, self._longest_wait_s()))
        answers = []
        while self._unanswered and self._unanswered[0] in self._inbox.answers:
            answers.append(self._inbox.answers.pop(self._unanswered.popleft()))
        if answers:
            self._progress_s = time.monotonic()
        elif self._ended:
            raise self._lost()
        elif self._unanswered and time.monotonic() - self._progress_s > _ANSWER_TIMEOUT_S:
            raise LinkError(f"{self._settings.url} does not answer; check the network")
        return answers

    def close(self) -> None:
        """Leave politely, so that the will is not published."""
        self._client.disconnect()
        self.abandon()

    def abandon(self) -> None:
        if stream := self._client.socket():
            stream.close()

    def _connect(self, on_slow: Callable[[], None]) -> None:
        settings = self._settings
        try:
            self._client.connect(settings.host, settings.port, settings.keepalive_s)
        except ssl.SSLCertVerificationError as error:
            raise LinkError(
                f"the certificate of {settings.url} is not trusted: {error.verify_message}; "
                "check the CA file, the host name and this device's clock"
            ) from error
        except OSError as error:
            raise LinkError(
                f"cannot connect to {settings.url}: {error.strerror or error}; "
                "check the address and that the broker runs"
            ) from error
        if stream := cast(socket.socket | None, self._client.socket()):
            # Otherwise the last message of a batch waits a round trip for the ones before it.
            stream.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, True)
        self._progress_s = time.monotonic()
        while not (answers := self.answers(SLOW_ANSWER_S)):
            on_slow()
        if refusal := answers[0]:
            remedy = _REMEDIES.get(refusal.reason or "", "see the broker's log")
            raise LinkError(f"{settings.url} refused the connection: {refusal}; {remedy}", refusal)
        self._accepted = True

    def _longest_wait_s(self) -> float:
        """A ping may be late by half the keep-alive (section 3.1.2.10)."""
        ping_s = (self.keepalive_s or self._settings.keepalive_s) / 4
        return min(ping_s, _ANSWER_TIMEOUT_S / 4) if self._unanswered else ping_s

    def _exchange(self, timeout_s: float) -> None:
        client = self._client
        if stream := client.socket():
            if not (hasattr(stream, "pending") and stream.pending()):
                events = select.POLLIN | (select.POLLOUT if client.want_write() else 0)
                self._wakeup.wait(timeout_s, stream.fileno(), events)
                self._wakeup.clear()
            failed = client.loop_read() or client.loop_write() or client.loop_misc()
        self._ended = not stream or bool(failed)

    def _lost(self) -> LinkError:
        url, refusal = self._settings.url, self._inbox.parting
        if refusal is None:
            return LinkError(f"{url} does not answer; check the network")
        if refusal.reason:
            return LinkError(f"{url} closed the connection: {refusal}", refusal)
        doubt = "accepts this client certificate" if self._settings.tls else "does not expect TLS"
        hint = "" if self._accepted else f"; check that it runs and {doubt}"
        return LinkError(f"{url} closed the connection{hint}", refusal)


class _Inbox:
    """What paho's callbacks bring. It does not refer to the client, which is thus freed at once."""

    def __init__(self) -> None:
        self.answers: dict[int, Refusal | None] = {}
        self.announced: Properties | None = None
        self.parting: Refusal | None = Refusal()
        """Why the broker ended the connection. None if it fell silent instead."""

    def take_connack(
        self, _: Client, __: object, ___: object, reason: ReasonCode, properties: Properties | None
    ) -> None:
        self.answers[_CONNECT_ID] = _refusal(reason, properties) if reason.is_failure else None
        self.announced = properties

    def take_puback(
        self, _: Client, __: object, packet_id: int, reason: ReasonCode, properties: Properties
    ) -> None:
        self.answers[packet_id] = _refusal(reason, properties) if reason.is_failure else None

    def take_unsuback(self, _: Client, __: object, packet_id: int, *___: object) -> None:
        self.answers[packet_id] = None

    def take_disconnect(
        self,
        _: Client,
        __: object,
        flags: DisconnectFlags,
        reason: ReasonCode,
        properties: Properties | None,
    ) -> None:
        if flags.is_disconnect_packet_from_server:
            self.parting = _refusal(reason, properties)
        elif str(reason) == "Keep alive timeout":
            self.parting = None


def _refusal(reason: ReasonCode, properties: Properties | None) -> Refusal:
    remark = getattr(properties, "ReasonString", "")[:_MAX_REMARK_CHARACTERS]
    return Refusal(TOO_LARGE) if remark == TOO_LARGE else Refusal(str(reason), remark)


def _limits(announced: Properties | None, will: Will) -> Limits:
    """MQTT 3.1.1 announces nothing, so the will that was accepted has to tell."""
    return Limits(
        retain=will.retain and bool(getattr(announced, "RetainAvailable", True)),
        qos=min(will.qos, getattr(announced, "MaximumQoS", 1)),
        in_flight=min(MAX_IN_FLIGHT, getattr(announced, "ReceiveMaximum", MAX_IN_FLIGHT)),
        packet_bytes=getattr(announced, "MaximumPacketSize", None),
        keepalive_s=getattr(announced, "ServerKeepAlive", None),
    )
