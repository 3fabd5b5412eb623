"""One connection to the broker, with one message in flight.

paho's own thread, queue and reconnection are not used: its queue would send a message twice, and
its reconnection has no jitter. One message at a time keeps the order through any refusal.
"""

import select
import ssl
import time
from collections.abc import Callable

from paho.mqtt.enums import MQTTErrorCode
from paho.mqtt.reasoncodes import ReasonCode

from probe.errors import ProbeError
from probe.runtime.wakeup import Wakeup
from probe.telemetry.broker import BrokerSettings, make_client

_ANSWER_TIMEOUT_S = 20.0
_SLOW_ANSWER_S = 0.25


class LinkError(ProbeError):
    """The connection failed or ended."""


class Connection:
    """Connects at once, or raises `LinkError`. `on_slow` is called while an answer is overdue."""

    def __init__(
        self,
        settings: BrokerSettings,
        client_id: str,
        wakeup: Wakeup,
        *,
        will: tuple[str, bytes] | None = None,
        on_slow: Callable[[], None] | None = None,
    ) -> None:
        self._settings = settings
        self._wakeup = wakeup
        self._on_slow = on_slow
        self._answers: list[ReasonCode] = []
        answers = self._answers
        self._client = make_client(settings, client_id)
        self._client.on_connect = lambda _client, _data, _flags, reason, _: answers.append(reason)
        self._client.on_publish = lambda _client, _data, _mid, reason, _: answers.append(reason)
        if will:
            self._client.will_set(*will, qos=1, retain=True)
        try:
            self._connect()
        except LinkError:
            self.abandon()
            raise

    def publish(self, topic: str, payload: bytes, *, retain: bool = False) -> str | None:
        """Wait for the broker's answer: None if it took the message, else why it refused."""
        self._client.publish(topic, payload, qos=1, retain=retain)
        answer = self._await_answer()
        return str(answer) if answer.is_failure else None

    def idle(self, timeout_s: float) -> None:
        """Keep the connection alive until `wakeup` is set, for `timeout_s` at most."""
        if self._exchange(min(timeout_s, self._settings.keepalive_s / 4)):
            raise self._lost()

    def close(self) -> None:
        """Leave politely, so that the will is not published."""
        self._client.disconnect()
        self.abandon()

    def abandon(self) -> None:
        if stream := self._client.socket():
            stream.close()

    def _connect(self) -> None:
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
        if (answer := self._await_answer()).is_failure:
            raise LinkError(
                f"{settings.url} refused the connection: {answer}; "
                "check the credentials and the MQTT version"
            )

    def _await_answer(self) -> ReasonCode:
        start = time.monotonic()
        while not self._answers:
            if self._exchange(_SLOW_ANSWER_S) and not self._answers:
                raise self._lost()
            waited_s = time.monotonic() - start
            if waited_s > _ANSWER_TIMEOUT_S and not self._answers:
                raise LinkError(f"{self._settings.url} does not answer; check the network")
            if waited_s >= _SLOW_ANSWER_S and self._on_slow and not self._answers:
                self._on_slow()
        return self._answers.pop()

    def _exchange(self, timeout_s: float) -> MQTTErrorCode:
        client = self._client
        stream = client.socket()
        if stream is None:
            return MQTTErrorCode.MQTT_ERR_NO_CONN
        if not (isinstance(stream, ssl.SSLSocket) and stream.pending()):
            events = select.POLLIN | (select.POLLOUT if client.want_write() else 0)
            self._wakeup.wait(timeout_s, stream.fileno(), events)
            self._wakeup.clear()
        return client.loop_read() or client.loop_write() or client.loop_misc()

    def _lost(self) -> LinkError:
        doubt = "accepts this client certificate" if self._settings.tls else "does not expect TLS"
        hint = "" if self._client.is_connected() else f"; check that it runs and {doubt}"
        return LinkError(f"{self._settings.url} closed the connection{hint}")
