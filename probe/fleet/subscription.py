"""A subscription that outlasts the broker's absences, on a thread of its own.

Each connection has a new paho client. An acknowledgement therefore goes to the connection that
brought the message or nowhere, and never confirms another message with the same packet id.
"""

import logging
import secrets
import ssl
import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial

from paho.mqtt.client import Client, ConnectFlags, MQTTMessage
from paho.mqtt.enums import MQTTErrorCode
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode

from probe.errors import ProbeError
from probe.fleet.decoding import decode
from probe.fleet.publish_properties import ignore_publish_properties
from probe.fleet.records import Message, Rejection
from probe.runtime.text import printable
from probe.telemetry.broker import BrokerSettings, make_client
from probe.telemetry.topics import topic

WINDOW_MESSAGES = 20_000
"""How many unacknowledged messages an MQTT 5 broker may send. Mosquitto's default is 20."""
_RETRY_S = 1.0
_STOP_TIMEOUT_S = 2.0
_DENIALS = ("Bad user name or password", "Not authorized", "Unsupported protocol version")

_log = logging.getLogger(__name__)

Acknowledge = Callable[[], object]


@dataclass(frozen=True, slots=True)
class Session:
    client_id: str = field(default_factory=lambda: f"wmber{secrets.token_hex(9)}")
    expiry_s: int = 0
    """How long the broker keeps messages for this client while it is away."""
    share_group: str | None = None


class Subscription:
    """`deliver` gets each message with the means to acknowledge it, and may block to slow the flow.

    `on_resume` is called when the broker is about to send again all that was not acknowledged.
    """

    def __init__(
        self,
        settings: BrokerSettings,
        kinds: Sequence[str],
        session: Session,
        deliver: Callable[[Message | Rejection, Acknowledge], None],
        on_resume: Callable[[], None] = lambda: None,
    ) -> None:
        self._settings = settings
        self._session = session
        self._deliver = deliver
        self._on_resume = on_resume
        share = f"$share/{session.share_group}/" if session.share_group else ""
        self._filters = [share + topic(settings.prefix, "+", kind) for kind in kinds]
        self._client = self._new_client()
        self._stopping = threading.Event()
        self._unsubscribed = threading.Event()
        self._thread = threading.Thread(target=self._run, name="subscription", daemon=True)
        self._has_worked = False
        self._failure: ProbeError | None = None
        self.connected = False
        self.problem: str | None = None
        """Why it is not connected, as the end of a sentence about the broker."""

    def start(self) -> None:
        self._thread.start()

    def check(self) -> None:
        """Raises what no retry can cure: settings that the broker has never accepted."""
        if self._failure:
            raise self._failure

    def leave(self) -> None:
        """Ask for no further messages. Those on their way still arrive."""
        if self.connected:
            self._client.unsubscribe(self._filters)
            self._unsubscribed.wait(_STOP_TIMEOUT_S)

    def stop(self) -> None:
        """Acknowledgements given before this call are sent first."""
        self._stopping.set()
        if self.connected:
            self._client.disconnect()
            self._thread.join(_STOP_TIMEOUT_S)

    def _new_client(self) -> Client:
        session = self._session
        client = make_client(
            self._settings, session.client_id, clean_session=not session.expiry_s, manual_ack=True
        )
        ignore_publish_properties(client)
        client.on_connect = self._on_connect
        client.on_subscribe = self._on_subscribe
        client.on_unsubscribe = lambda *_: self._unsubscribed.set()
        client.on_message = self._on_message
        # With this set, paho leaves all writing to `loop`, so other threads may acknowledge.
        client.on_socket_register_write = lambda *_: None
        return client

    def _run(self) -> None:
        while True:
            try:
                self._converse()
            except ssl.SSLCertVerificationError as error:
                self._denied(f"is not trusted: {error.verify_message}; check --ca-file")
            except OSError as error:
                self._complain(f"cannot be reached: {error.strerror or error}")
            except Exception as error:
                self._complain(f"was dropped after {error!r}")
            self.connected = False
            if connection := self._client.socket():
                connection.close()
            if self._failure or self._stopping.wait(_RETRY_S):
                return
            try:
                self._client = self._new_client()
            except ProbeError as error:
                self._failure = error
                return

    def _converse(self) -> None:
        client, settings = self._client, self._settings
        connect = partial(client.connect, settings.host, settings.port, settings.keepalive_s)
        if settings.mqtt_version == "5":
            properties = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
            properties.ReceiveMaximum = WINDOW_MESSAGES
            properties.SessionExpiryInterval = self._session.expiry_s
            connect(clean_start=False, properties=properties)
        else:
            connect()
        while client.loop() == MQTTErrorCode.MQTT_ERR_SUCCESS and not self._failure:
            pass
        if self.connected:
            self._complain("closed the connection (it restarted, or another client has this id)")
        elif self.problem is None:
            self._complain("hung up (check mqtt:// against mqtts://, and the client certificate)")

    def _on_connect(
        self, client: Client, _: object, flags: ConnectFlags, reason: ReasonCode, __: object
    ) -> None:
        if str(reason) in _DENIALS:
            self._denied(f"refused the connection: {reason}; check credentials and --mqtt-version")
        elif reason.is_failure:
            self._complain(f"refused the connection: {reason}")
        else:
            if flags.session_present:
                self._on_resume()
            client.subscribe([(name, 1) for name in self._filters])

    def _on_subscribe(
        self, client: Client, _: object, __: int, reasons: list[ReasonCode], ___: object
    ) -> None:
        for name, reason in zip(self._filters, reasons, strict=True):
            if reason.is_failure:
                self._denied(f"refused the subscription to {name}: {reason}; check its ACL")
                client.disconnect()
                return
        self.connected = self._has_worked = True
        self.problem = None
        _log.info("subscribed to %s at %s", ", ".join(self._filters), self._settings.url)

    def _on_message(self, client: Client, _: object, message: MQTTMessage) -> None:
        try:
            decoded = decode(message.topic, message.payload)
        except UnicodeDecodeError:
            decoded = Rejection.MALFORMED
        self._deliver(decoded, partial(client.ack, message.mid, message.qos))

    def _denied(self, problem: str) -> None:
        if self._has_worked:
            self._complain(problem)
        else:
            self._failure = ProbeError(f"the broker {self._settings.url} {problem}")

    def _complain(self, problem: str) -> None:
        problem = printable(problem)
        if problem != self.problem and not (self._stopping.is_set() or self._failure):
            _log.warning("the broker %s %s; trying again", self._settings.url, problem)
        self.problem = problem
