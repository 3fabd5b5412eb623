"""Delivery to the broker, on a thread of its own. Only an acknowledgement empties the spool."""

import logging
import threading
import time
from dataclasses import dataclass

from probe.errors import ProbeError
from probe.runtime.backoff import Backoff
from probe.runtime.fault_log import FaultLog
from probe.runtime.wakeup import Wakeup
from probe.telemetry.broker import BrokerSettings, make_client
from probe.telemetry.connection import Connection
from probe.telemetry.messages import Payload, Sender, encode, offline_status
from probe.telemetry.outlet import OutletState
from probe.telemetry.spool import Spool
from probe.telemetry.spool_file import Message
from probe.telemetry.topics import topic

_log = logging.getLogger(__name__)
_KINDS = ("status", "report", "event")
_FIRST_RETRY_S = 1.0
_STABLE_S = 10.0
_FAREWELL_S = 1.0


@dataclass(slots=True)
class _TopicState:
    """One topic. A refusal holds up only the topic that was refused."""

    backoff: Backoff
    faults: FaultLog
    paused_until_s: float = 0.0


class Publisher:
    """An `Outlet` that reconnects for ever. Unusable credential files raise `UsageError` here."""

    def __init__(
        self,
        settings: BrokerSettings,
        sender: Sender,
        status: Payload,
        spool: Spool,
        *,
        retry_max_s: float,
        drain_s: float,
    ) -> None:
        self._client_id = f"{settings.prefix}-{sender.device}"
        make_client(settings, self._client_id)
        self._settings = settings
        self._sender = sender
        self._status = Message("status", encode(status))
        self._spool = spool
        self._retry_max_s = retry_max_s
        self._drain_s = drain_s
        self._wakeup = Wakeup()
        self._faults = FaultLog(_log)
        self._connected = False
        self._leave_by_s: float | None = None
        self._thread = threading.Thread(target=self._run, name="publisher", daemon=True)

    def start(self) -> None:
        self._thread.start()

    def send(self, kind: str, payloads: list[Payload]) -> None:
        for payload in payloads:
            self._spool.append(Message(kind, encode(payload)))
        if not self._connected:
            self._spool.save()  # The thread may be stuck in a name look-up.
        self._wakeup.set()

    def state(self) -> OutletState:
        return OutletState(self._connected, len(self._spool), self._spool.dropped)

    def close(self) -> None:
        """Wait a bounded time for acknowledgements, and leave the rest in the spool."""
        self._leave_by_s = time.monotonic() + self._drain_s
        self._wakeup.set()
        if self._thread.is_alive():
            self._thread.join(self._drain_s + _FAREWELL_S)
        self._spool.save()
        waiting, lost = len(self._spool), self._spool.unsaved
        self._spool.close()
        if lost:
            _log.error("%d messages were neither delivered nor saved", lost)
        elif waiting:
            _log.warning("%d messages stay in the spool until the next start", waiting)

    def _run(self) -> None:
        backoff = Backoff(_FIRST_RETRY_S, self._retry_max_s)
        while True:
            start_s = time.monotonic()
            try:
                self._session()
                return
            except ProbeError as error:
                self._faults.failed(str(error))
            except Exception as error:  # What a faulty broker can provoke in paho.
                self._faults.failed(f"the link to {self._settings.url} failed: {error!r}")
            if self._connected and time.monotonic() - start_s > _STABLE_S:
                backoff.reset()
            self._connected = False
            self._spool.save()
            self._rest(backoff.next_delay_s())
            if self._finished():
                return

    def _rest(self, delay_s: float) -> None:
        """Sleep, but make a last attempt without delay when the daemon stops."""
        if self._leave_by_s is not None:
            time.sleep(min(delay_s, _FAREWELL_S / 2))
            return
        end_s = time.monotonic() + delay_s
        while self._leave_by_s is None and (left_s := end_s - time.monotonic()) > 0:
            self._wakeup.wait(left_s)
            self._wakeup.clear()

    def _session(self) -> None:
        will = encode(offline_status(self._sender, reason="connection_lost"))
        connection = Connection(
            self._settings,
            self._client_id,
            self._wakeup,
            will=(self._topic("status"), will),
            on_slow=self._spool.save,
        )
        try:
            self._connected = True
            self._faults.recovered(f"connected to {self._settings.url}")
            self._deliver(connection)
            farewell = encode(offline_status(self._sender, reason="stopped"))
            connection.publish(self._topic("status"), farewell, retain=True)
            connection.close()
        finally:
            connection.abandon()

    def _deliver(self, connection: Connection) -> None:
        topics = {
            kind: _TopicState(Backoff(_FIRST_RETRY_S, self._retry_max_s), FaultLog(_log))
            for kind in _KINDS
        }
        announced = False
        while not self._finished():
            now_s = time.monotonic()
            ready = [kind for kind, state in topics.items() if state.paused_until_s <= now_s]
            if not announced and "status" in ready:
                announced = self._offer(connection, self._status, topics["status"])
            elif message := self._spool.oldest(ready):
                if self._offer(connection, message, topics[message.kind]):
                    self._spool.remove(message)
            else:
                ends_s = [state.paused_until_s for state in topics.values()] + [
                    self._leave_by_s or 0
                ]
                pauses_s = [end_s - now_s for end_s in ends_s if end_s > now_s]
                if pauses_s:
                    self._spool.save()
                connection.idle(min(pauses_s, default=self._settings.keepalive_s))

    def _offer(self, connection: Connection, message: Message, state: _TopicState) -> bool:
        name = self._topic(message.kind)
        refusal = connection.publish(name, message.payload, retain=message.kind == "status")
        if refusal is None:
            state.backoff.reset()
            state.faults.recovered(f"the broker accepts {name} again")
        else:
            state.paused_until_s = time.monotonic() + state.backoff.next_delay_s()
            state.faults.failed(f"the broker refuses {name}: {refusal}; check its access rules")
        return refusal is None

    def _finished(self) -> bool:
        if self._leave_by_s is None:
            return False
        return not len(self._spool) or time.monotonic() >= self._leave_by_s

    def _topic(self, kind: str) -> str:
        return topic(self._settings.prefix, self._sender.device, kind)
