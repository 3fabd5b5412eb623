"""Publishes incidents over MQTT, on a connection and a thread of its own."""

import logging
import secrets
import time

from paho.mqtt.client import Client
from paho.mqtt.enums import MQTTErrorCode
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode

from probe.fleet.incidents.records import Incident
from probe.runtime.fault_log import FaultLog
from probe.telemetry.broker import BrokerSettings, make_client
from probe.telemetry.messages import encode

_MAX_WAITING = 10_000
_RETRY_S = 1, 10
_FINISH_S = 2.0

_log = logging.getLogger(__name__)


def incidents_topic(prefix: str) -> str:
    """A device's topics have three levels, so none can write this, and no `+/report` matches it."""
    return f"{prefix}/incidents"


class Announcer:
    """While the broker is away, incidents wait in memory. The subscription logs that absence."""

    def __init__(self, settings: BrokerSettings) -> None:
        self._settings = settings
        self._topic = incidents_topic(settings.prefix)
        self._qos = 1
        self._faults = FaultLog(_log)
        self._queued = 0
        self.outcomes = dict.fromkeys(("sent", "refused", "dropped"), 0)
        self._client = make_client(settings, f"wmber{secrets.token_hex(9)}")
        self._client.max_queued_messages_set(_MAX_WAITING)
        self._client.reconnect_delay_set(*_RETRY_S)
        self._client.on_connect = self._on_connect
        self._client.on_publish = self._on_answer

    def start(self) -> None:
        settings = self._settings
        self._client.connect_async(settings.host, settings.port, settings.keepalive_s)
        self._client.loop_start()

    def send(self, incident: Incident) -> None:
        result = self._client.publish(self._topic, encode(incident.as_json()), self._qos).rc
        # paho keeps a message for the next connection only if it has QoS 1.
        is_kept = result == MQTTErrorCode.MQTT_ERR_NO_CONN and self._qos
        if result == MQTTErrorCode.MQTT_ERR_SUCCESS or is_kept:
            self._queued += 1
        else:
            self.outcomes["dropped"] += 1
            self._faults.failed(f"the broker takes nothing on {self._topic}; incidents are dropped")

    def stop(self) -> None:
        deadline_s = time.monotonic() + _FINISH_S
        while self._is_sending() and time.monotonic() < deadline_s:
            time.sleep(0.02)
        self._client.disconnect()

    def _is_sending(self) -> bool:
        answered = self.outcomes["sent"] + self.outcomes["refused"]
        return self._client.is_connected() and answered < self._queued

    def _on_connect(
        self, _: Client, __: object, ___: object, ____: ReasonCode, announced: Properties | None
    ) -> None:
        self._qos = min(getattr(announced, "MaximumQoS", 1), 1)

    def _on_answer(self, _: Client, __: object, ___: int, reason: ReasonCode, ____: object) -> None:
        self.outcomes["refused" if reason.is_failure else "sent"] += 1
        if reason.is_failure:
            remedy = "allow it in the broker's ACL, or give --no-publish"
            self._faults.failed(f"cannot publish on {self._topic}: {reason}; {remedy}")
        else:
            self._faults.recovered(f"the broker takes incidents on {self._topic} again")
