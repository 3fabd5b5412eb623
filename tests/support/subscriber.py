"""An operator who keeps a session at the broker, and so misses nothing while away."""

import json

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from tests.support.mosquitto import Mosquitto, wait_for


def persistent_broker(directory, *lines):
    return Mosquitto(directory, "persistence true", f"persistence_location {directory}/", *lines)


class Subscriber:
    def __init__(self, port, topic="wmber/#"):
        self.messages = []
        subscribed = []
        self._client = client = Client(CallbackAPIVersion.VERSION2, "operator", clean_session=False)
        client.username_pw_set("operator")
        client.reconnect_delay_set(0.1, 0.1)
        client.on_connect = lambda *_: client.subscribe(topic, qos=1)
        client.on_subscribe = lambda *_: subscribed.append(True)
        client.on_message = lambda _client, _data, message: self.messages.append(message)
        client.connect("127.0.0.1", port)
        client.loop_start()
        wait_for(lambda: subscribed)

    def payloads(self, kind):
        """In order of first arrival. QoS 1 may deliver a report or an event twice."""
        raw = [m.payload for m in list(self.messages) if m.topic.endswith(f"/{kind}")]
        return [
            json.loads(payload) for payload in (raw if kind == "status" else dict.fromkeys(raw))
        ]

    def await_payloads(self, kind, count):
        wait_for(lambda: len(self.payloads(kind)) >= count)
        return self.payloads(kind)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._client.disconnect()
        self._client.loop_stop()
