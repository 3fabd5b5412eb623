"""Delivery to the broker, on a thread of its own. `flow.py` decides what is sent."""

import json
import logging
import math
import threading
import time

from probe.errors import ProbeError
from probe.runtime.backoff import Backoff
from probe.runtime.fault_log import FaultLog
from probe.runtime.wakeup import Wakeup
from probe.telemetry.broker import BrokerSettings, make_client
from probe.telemetry.connection import SLOW_ANSWER_S, Connection, LinkError, Will
from probe.telemetry.evidence_queue import EvidenceQueue
from probe.telemetry.flow import Flow
from probe.telemetry.limits import Limits
from probe.telemetry.messages import Payload, Sender, encode, offline_status
from probe.telemetry.negotiation import connect
from probe.telemetry.outlet import OutletState
from probe.telemetry.presence import LinkState, Presence, fingerprint, has_login
from probe.telemetry.refusals import Blame, Refusal
from probe.telemetry.spool import Spool
from probe.telemetry.spool_file import Message
from probe.telemetry.topics import topic

_log = logging.getLogger(__name__)
_KINDS = ("status", "report", "event")
_FIRST_RETRY_S = 1.0
_STABLE_S = 10.0
_FAREWELL_S = 1.0
_HANG_UPS_OF_A_SHARED_ID = 3
"""A broker that is restarted twice must not be taken for a second box."""
_CLOCK_AWAITED_S = 15.0
"""The network brings the broker and the time together, and the time may come second."""
_CLOCK_TRUSTED_AFTER_S = 600.0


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
        self._topics = {kind: topic(settings.prefix, sender.device, kind) for kind in _KINDS}
        self._flow = Flow(spool, self._status, self._topics, retry_max_s)
        self._evidence = EvidenceQueue(topic(settings.prefix, sender.device, "evidence"))
        self._presence = Presence(settings, self._link_state)
        self._backoff = Backoff(_FIRST_RETRY_S, retry_max_s)
        self._rival_returns_within_s = 2 * retry_max_s + _STABLE_S
        self._drain_s = drain_s
        self._wakeup = Wakeup()
        self._faults = FaultLog(_log)
        self._drawbacks = FaultLog(_log)
        self._problem: str | None = None
        self._limits: Limits | None = None
        """None while it is not connected."""
        self._hang_ups = 0
        """How many connections in a row the broker accepted, and soon ended for no clear cause."""
        self._clock_awaited_until_s: float | None = None
        self._leave_by_s = math.inf
        self._repeats_status = False
        self._awaits_first_report = "analysis_interval" in status
        self._thread = threading.Thread(target=self._run, name="publisher", daemon=True)

    def start(self) -> None:
        self._presence.start()
        self._thread.start()

    def send(self, kind: str, payloads: list[Payload]) -> None:
        for payload in payloads:
            if kind == "evidence":
                self._evidence.append(encode(payload))
            else:
                self._spool.append(Message(kind, encode(payload)))
        if self._limits is None:
            self._spool.save()  # The thread may be stuck in a name look-up.
        self._wakeup.set()

    def repeat_status(self) -> None:
        self._repeats_status = True
        self._wakeup.set()

    def state(self) -> OutletState:
        return OutletState(self._limits is not None, len(self._spool), self._spool.dropped)

    def close(self) -> None:
        """Wait a bounded time for acknowledgements, and leave the rest in the spool."""
        self._leave_by_s = time.monotonic() + self._drain_s
        self._wakeup.set()
        if self._thread.is_alive():
            self._thread.join(self._drain_s + _FAREWELL_S)
        self._presence.close()
        self._flow.close()
        self._spool.save()
        waiting, lost = len(self._spool), self._spool.unsaved
        self._spool.close()
        if lost:
            _log.error("%d messages were neither delivered nor saved", lost)
        elif waiting:
            _log.warning("%d messages stay in the spool until the next start", waiting)

    @property
    def _leaving(self) -> bool:
        return self._leave_by_s < math.inf

    def _link_state(self) -> LinkState:
        return LinkState(
            fingerprint(self._settings, self._sender.device),
            self._limits,
            self._problem or self._flow.problem,
            self._flow.last_report is not None,
        )

    def _run(self) -> None:
        while True:
            try:
                self._session()
                return
            except Exception as error:  # Also what a faulty broker can provoke in paho.
                self._note_failure(error)
            self._spool.save()
            self._rest(self._backoff.next_delay_s())
            if self._finished():
                return

    def _note_failure(self, error: Exception) -> None:
        was_connected, self._limits = self._limits is not None, None
        refusal = error.refusal if isinstance(error, LinkError) and was_connected else None
        provoked = was_connected and self._flow.disconnected(refusal, time.monotonic())
        self._hang_ups = self._hang_ups + 1 if _may_be_takeover(refusal) and not provoked else 0
        certain = refusal and refusal.blame is Blame.SHARED_ID
        if certain or self._hang_ups >= _HANG_UPS_OF_A_SHARED_ID:
            self._hang_ups = _HANG_UPS_OF_A_SHARED_ID
            self._problem = self._shared_id(bool(certain))
        elif isinstance(error, ProbeError):
            self._problem = str(error)
        else:
            self._problem = f"the link to {self._settings.url} failed: {error!r}"
        self._faults.failed(self._problem)

    def _shared_id(self, certain: bool) -> str:
        login = " and login" if has_login(self._settings) else ""
        how = "because" if certain else "again, most likely because"
        return (
            f"{self._settings.url} closed the connection {how} another client has the device id "
            f"{self._sender.device}; give each box its own device_id{login}"
        )

    def _rest(self, delay_s: float) -> None:
        """Sleep, but make a last attempt without delay when the daemon stops."""
        if self._leaving:
            time.sleep(min(delay_s, _FAREWELL_S / 2))
            return
        end_s = time.monotonic() + delay_s
        while not self._leaving and (left_s := end_s - time.monotonic()) > 0:
            self._wakeup.wait(left_s)
            self._wakeup.clear()

    def _session(self) -> None:
        lost = encode(offline_status(self._sender, reason="connection_lost"))
        will = Will(self._topics["status"], lost)
        connection = connect(self._settings, self._client_id, will, self._wakeup, self._spool.save)
        try:
            self._flow.connected(connection.limits)
            self._limits = connection.limits
            self._deliver(connection)
            self._say_farewell(connection)
        finally:
            connection.abandon()

    def _deliver(self, connection: Connection) -> None:
        flow, spool = self._flow, self._spool
        began_s = all_saved_s = time.monotonic()
        if self._clock_awaited_until_s is None:
            self._clock_awaited_until_s = began_s + (_CLOCK_AWAITED_S if len(spool) else 0)
        while not self._finished():
            now_s = time.monotonic()
            self._note_uptime(now_s - began_s, connection.limits)
            self._note_first_report()
            if self._repeats_status:
                self._repeats_status = False
                flow.announce_again()
            held = now_s < self._clock_awaited_until_s and spool.clock.is_stale
            while message := flow.take(now_s, status_only=held and not self._leaving):
                retain = message == self._status
                connection.send(self._topics[message.kind], message.payload, retain=retain)
            if not flow.in_flight and (picture := self._evidence.take(connection.limits, now_s)):
                self._deliver_picture(connection, picture)
                continue
            wait_s = 0 if self._finished() else min(flow.wait_s(now_s), self._leave_by_s - now_s)
            if held or spool.unsaved:
                wait_s = min(wait_s, SLOW_ANSWER_S)
            was_unsaved = spool.unsaved
            for answer in connection.answers(wait_s):
                flow.answered(answer, time.monotonic())
            if not was_unsaved:
                all_saved_s = time.monotonic()
            elif spool.unsaved and time.monotonic() - all_saved_s >= SLOW_ANSWER_S:
                spool.save()
                all_saved_s = time.monotonic()

    def _deliver_picture(self, connection: Connection, payload: bytes) -> None:
        """With nothing else in flight, so that a refusal is known to be about it."""
        connection.send(self._evidence.topic, payload)
        try:
            while not (answers := connection.answers(SLOW_ANSWER_S)):
                self._spool.save()
        except LinkError as error:
            if error.refusal:
                self._evidence.answered(payload, error.refusal, time.monotonic())
            raise
        self._evidence.answered(payload, answers[0], time.monotonic())

    def _note_first_report(self) -> None:
        """At a new boot's first report, `watch` 0.1.0 forgets the interval that was announced.

        It would call a quiet receiver silent 30 s later. The spool may hold older boots' reports.
        """
        report = self._flow.last_report if self._awaits_first_report else None
        if report and json.dumps(self._sender.boot).encode() in report.payload:
            self._awaits_first_report, self._repeats_status = False, True

    def _note_uptime(self, connected_s: float, limits: Limits) -> None:
        if connected_s > _STABLE_S:
            self._backoff.reset()
        if connected_s > self._rival_returns_within_s:
            self._hang_ups = 0
        if connected_s > _CLOCK_TRUSTED_AFTER_S:
            self._spool.clock.trust()
        if self._hang_ups < _HANG_UPS_OF_A_SHARED_ID:
            self._problem = None
            self._faults.recovered(f"connected to {self._settings.url}")
        if drawbacks := limits.drawbacks():
            self._drawbacks.failed(f"{self._settings.url} {', and '.join(drawbacks)}")

    def _say_farewell(self, connection: Connection) -> None:
        """If it does not go out in time, the will takes its place."""
        flow, end_s = self._flow, time.monotonic() + 0.9 * _FAREWELL_S
        farewell = encode(offline_status(self._sender, reason="stopped"))
        sent = False
        while (left_s := end_s - time.monotonic()) > 0:
            if not sent and flow.in_flight < connection.limits.in_flight:
                connection.send(self._topics["status"], farewell, retain=True)
                sent = True
            for answer in connection.answers(left_s):
                if flow.in_flight:
                    flow.answered(answer, time.monotonic())
                else:
                    end_s = -math.inf
        if sent:
            connection.close()

    def _finished(self) -> bool:
        has_more = len(self._spool) or (self._evidence and self._limits)
        return self._leaving and (not has_more or time.monotonic() >= self._leave_by_s)


def _may_be_takeover(refusal: Refusal | None) -> bool:
    """Older brokers, and all under MQTT 3.1.1, just hang up when a second client has the id."""
    return refusal is not None and refusal.reason is None
