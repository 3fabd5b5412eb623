"""Connecting on the best terms that the broker allows.

The will and the keep-alive are fixed by the CONNECT, before the broker has said what it allows. So
it may take a few connections. Nothing is remembered, as the broker's settings may change.
"""

from collections.abc import Callable
from dataclasses import replace

from probe.runtime.wakeup import Wakeup
from probe.telemetry.broker import BrokerSettings
from probe.telemetry.connection import Connection, LinkError, Will
from probe.telemetry.refusals import Refusal

_Attempt = Callable[[Will], Connection]


def connect(
    settings: BrokerSettings,
    client_id: str,
    will: Will,
    wakeup: Wakeup,
    on_slow: Callable[[], None] = lambda: None,
) -> Connection:
    """Raises `LinkError`."""

    def attempt(offer: Will) -> Connection:
        return Connection(settings, client_id, offer, wakeup, on_slow)

    bargain = _follow_reasons if settings.mqtt_version == "5" else _try_each_will
    connection = bargain(attempt, will)
    allowed_s = connection.limits.keepalive_s
    if allowed_s and connection.keepalive_s > allowed_s:
        # paho 2.1.0 ignores the broker's keep-alive, and cannot change its own while connected.
        connection.close()
        settings = replace(settings, keepalive_s=allowed_s)
        connection = bargain(attempt, will)
        connection.limits = replace(connection.limits, keepalive_s=allowed_s)
    return connection


def _follow_reasons(attempt: _Attempt, will: Will) -> Connection:
    try:
        return attempt(will)
    except LinkError as error:
        reason = error.refusal and error.refusal.reason
        if reason == "Retain not supported" and will.retain:
            return _follow_reasons(attempt, replace(will, retain=False))
        if reason == "QoS not supported" and will.qos:
            return _follow_reasons(attempt, replace(will, qos=0))
        raise


def _try_each_will(attempt: _Attempt, will: Will) -> Connection:
    """Under MQTT 3.1.1, a broker hangs up on a will that it does not allow."""
    plainest = replace(will, retain=False, qos=0)
    if connection := _unless_hung_up(attempt, will):
        return connection
    attempt(plainest).close()
    # The first one comes again, since the broker may only have been starting.
    for offer in (will, replace(will, retain=False), replace(will, qos=0)):
        if connection := _unless_hung_up(attempt, offer):
            return connection
    return attempt(plainest)


def _unless_hung_up(attempt: _Attempt, will: Will) -> Connection | None:
    try:
        return attempt(will)
    except LinkError as error:
        if error.refusal != Refusal():
            raise
        return None
