"""A subscription that outlasts the broker's absences, on a thread of its own.

Each connection has a new paho client. An acknowledgement therefore goes to the connection that
brought the message or nowhere, and never confirms another message with the same packet id.
"""

import logging
import secrets
import ssl
import threading
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import cast

from paho.mqtt.client import Client, ConnectFlags, DisconnectFlags
from paho.mqtt.enums import MQTTErrorCode
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode

from probe.errors import ProbeError
from probe.fleet.decoding import Decode, decode
from probe.fleet.intake import Acknowledge as Acknowledge
from probe.fleet.intake import Intake
from probe.fleet.records import Message, Rejection
from probe.runtime.text import printable
from probe.telemetry.broker import BrokerSettings, client_and_tls
from probe.telemetry.topics import topic
from probe.telemetry.wire import MendingContext

WINDOW_MESSAGES = 20_000
"""How many unacknowledged messages an MQTT 5 broker may send. Mosquitto's default is 20."""
_RETRY_S = 1.0
_STOP_TIMEOUT_S = 2.0
_IDLE_POLL_S, _BUSY_POLL_S = 1.0, 0.005
_FEW_MESSAGES = 10
"""After fewer, a pause lets the next gather: waking costs more than a message. It is under any
usual window, so a broker that waits for acknowledgements is not slowed."""
_DENIALS = ("Bad user name or password", "Not authorized", "Unsupported protocol version")
_FIRST_STATUS_S, _FIRST_REPORT_S = 4.0, 12.0
"""When a first message is overdue. A status is retained; reports come every 10 s by default."""

_log = logging.getLogger(__name__)


@dataclass(frozen=True, slots=True)
class Session:
    client_id: str = field(default_factory=lambda: f"wmber{secrets.token_hex(9)}")
    expiry_s: int = 0
    """How long the broker keeps messages for this client while it is away."""
    share_group: str | None = None


class Subscription:
    """`deliver` gets each message with the means to acknowledge it, and may block to slow the flow.

    `kinds` are last levels of topics: `status`, `report`, `event` or `evidence`.
    `on_resume` is called when the broker is about to send again all that was not acknowledged.
    """

    def __init__(
        self,
        settings: BrokerSettings,
        kinds: Sequence[str],
        session: Session,
        deliver: Callable[[Message | Rejection, Acknowledge], None],
        on_resume: Callable[[], None] = lambda: None,
        read: Decode = decode,
    ) -> None:
        self._settings = settings
        self._session = session
        self._deliver = deliver
        self._on_resume = on_resume
        self._read = read
        share = f"$share/{session.share_group}/" if session.share_group else ""
        self._filters = [share + topic(settings.prefix, "+", kind) for kind in kinds]
        self._first_message_s = _FIRST_STATUS_S if "status" in kinds else _FIRST_REPORT_S
        self._first_message_due_s: float | None = None
        self._has_heard = False
        self._parting: str | None = None
        """The reason that the broker gave for ending this connection."""
        self._client, self._intake = self._new_client()
        self._stopping = threading.Event()
        self._unsubscribed = threading.Event()
        self._thread = threading.Thread(target=self._run, name="subscription", daemon=True)
        self._has_worked = False
        self._failure: ProbeError | None = None
        self.connected = False
        self.problem: str | None = None
        """Why nothing arrives, as the end of a sentence about the broker."""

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

    def _new_client(self) -> tuple[Client, Intake]:
        settings, session = self._settings, self._session
        client, tls = client_and_tls(
            settings, session.client_id, clean_session=not session.expiry_s
        )
        intake = Intake(tls, has_properties=settings.mqtt_version == "5")
        client.tls_set_context(cast(ssl.SSLContext, MendingContext(cast(ssl.SSLContext, intake))))
        client.on_connect = self._on_connect
        client.on_subscribe = self._on_subscribe
        client.on_unsubscribe = self._on_unsubscribe
        client.on_disconnect = self._on_disconnect
        # With this set, paho leaves all writing to `loop`, so other threads may call it.
        client.on_socket_register_write = lambda *_: None
        return client, intake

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
                self._client, self._intake = self._new_client()
            except ProbeError as error:
                self._failure = error
                return

    def _converse(self) -> None:
        client, settings = self._client, self._settings
        self._has_heard, self._first_message_due_s, self._parting = False, None, None
        connect = partial(client.connect, settings.host, settings.port, settings.keepalive_s)
        if settings.mqtt_version == "5":
            properties = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
            properties.ReceiveMaximum = WINDOW_MESSAGES
            properties.SessionExpiryInterval = self._session.expiry_s
            connect(clean_start=False, properties=properties)
        else:
            connect()
        # `loop` also succeeds when it has just closed the socket, and must not be called again.
        while client.socket() and self._exchange():
            if self._failure:
                return
            self._note_silence()
        if self._settings != settings:
            return
        if self._parting == "Session taken over":
            self._complain("closed the connection, as another client has this id or this login")
        elif self._parting:
            self._complain(f"closed the connection: {self._parting}")
        elif self.connected:
            self._complain("closed the connection (it restarted, or another client has this id)")
        elif self.problem is None:
            self._complain("hung up (check mqtt:// against mqtts://, and the client certificate)")

    def _exchange(self) -> bool:
        """False when the connection has ended."""
        outcome = self._client.loop(_BUSY_POLL_S if self._intake.owes_answers else _IDLE_POLL_S)
        count = self._deliver_arrivals()
        self._intake.flush()
        if 0 < count < _FEW_MESSAGES:
            time.sleep(_BUSY_POLL_S)
        return outcome == MQTTErrorCode.MQTT_ERR_SUCCESS

    def _deliver_arrivals(self) -> int:
        if not (arrivals := self._intake.take()):
            return 0
        self._has_heard, self._first_message_due_s = True, None
        if self.problem and self.connected:
            self.problem = None
            _log.info("messages arrive from %s", self._settings.url)
        for name, payload, acknowledge in arrivals:
            try:
                message = self._read(name.decode(), payload)
            except UnicodeDecodeError:
                message = Rejection.MALFORMED
            self._deliver(message, acknowledge)
        return len(arrivals)

    def _note_silence(self) -> None:
        """Mosquitto grants a subscription that its rules forbid, and then passes nothing on."""
        if self._first_message_due_s is None or time.monotonic() < self._first_message_due_s:
            return
        self._first_message_due_s = None
        self.problem = (
            f"sends nothing: this account may not read {self._settings.prefix}/# (check its ACL), "
            "or no receiver has published there yet"
        )
        _log.warning("the broker %s %s", self._settings.url, self.problem)

    def _on_connect(
        self,
        client: Client,
        _: object,
        flags: ConnectFlags,
        reason: ReasonCode,
        announced: Properties | None,
    ) -> None:
        keepalive_s = getattr(announced, "ServerKeepAlive", 0)
        if str(reason) in _DENIALS:
            self._denied(f"refused the connection: {reason}; check credentials and --mqtt-version")
        elif reason.is_failure:
            self._complain(f"refused the connection: {reason}")
        elif not getattr(announced, "WildcardSubscriptionAvailable", True):
            self._denied("allows no wildcards in a subscription, which following a fleet needs")
            client.disconnect()
        elif self._session.share_group and not getattr(
            announced, "SharedSubscriptionAvailable", True
        ):
            self._denied("has no shared subscriptions; leave out --share-group")
            client.disconnect()
        else:
            if flags.session_present:
                self._on_resume()
            if 0 < keepalive_s < client.keepalive:
                # paho 2.1.0 ignores the broker's, and cannot change its own while connected.
                self._settings = replace(self._settings, keepalive_s=keepalive_s)
                client.disconnect()
                return
            expiry_s = getattr(announced, "SessionExpiryInterval", self._session.expiry_s)
            if expiry_s < self._session.expiry_s:
                _log.warning("the broker keeps an absent client's messages for only %d s", expiry_s)
            client.subscribe([(name, 1) for name in self._filters])

    def _on_subscribe(
        self, client: Client, _: object, __: int, reasons: list[ReasonCode], ___: object
    ) -> None:
        for name, reason in zip(self._filters, reasons, strict=True):
            if reason.is_failure:
                remedy = "this account may not read it, so check its ACL"
                if str(reason) not in ("Not authorized", "Unspecified error"):
                    remedy = "check its settings"
                self._denied(f"refused the subscription to {name}: {reason}; {remedy}")
                client.disconnect()
                return
        self.connected = self._has_worked = True
        self.problem = None
        if not self._has_heard:
            self._first_message_due_s = time.monotonic() + self._first_message_s
        _log.info("subscribed to %s at %s", ", ".join(self._filters), self._settings.url)
        if self._session.expiry_s and any(reason.value == 0 for reason in reasons):
            _log.warning("the broker grants only QoS 0, so messages are lost in any outage")

    def _on_disconnect(
        self, _: Client, __: object, flags: DisconnectFlags, reason: ReasonCode, ___: object
    ) -> None:
        if flags.is_disconnect_packet_from_server:
            self._parting = str(reason)

    def _on_unsubscribe(self, *_: object) -> None:
        self._deliver_arrivals()
        self._unsubscribed.set()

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
