"""What `watch` and `collect` make of a broker's rules and limits."""

import logging
import os
import signal
from contextlib import contextmanager

import pytest
from paho.mqtt.client import Client

from probe.errors import ProbeError
from probe.fleet import subscription as module
from probe.fleet.subscription import Session, Subscription
from probe.telemetry.broker import BrokerSettings
from tests.support.messages import fresh, publish
from tests.support.mosquitto import Mosquitto, wait_for
from tests.support.scripted_broker import ScriptedBroker, disconnect

WATCH = ("status", "report", "event"), Session()
COLLECT = ("report", "event"), Session("store", 60, "group")


@contextmanager
def subscribed(url, kinds, session, **options):
    received = []
    settings = BrokerSettings(url, **options)
    subscription = Subscription(settings, kinds, session, lambda each, _: received.append(each))
    subscription.start()
    try:
        yield subscription, received
    finally:
        subscription.stop()


@pytest.mark.parametrize("version", ["5", "3.1.1"])
@pytest.mark.parametrize("command", [WATCH, COLLECT])
def test_an_account_that_may_not_read_is_named_until_it_may(
    tmp_path, caplog, monkeypatch, command, version
):
    monkeypatch.setattr(module, "_FIRST_STATUS_S", 0)
    monkeypatch.setattr(module, "_FIRST_REPORT_S", 0)
    rules = tmp_path / "acl"
    rules.write_text("topic write #\nuser operator\n")
    with (
        Mosquitto(tmp_path, f"acl_file {rules}") as broker,
        subscribed(broker.url, *command, username="operator", mqtt_version=version) as (link, got),
    ):
        publish(broker, fresh("box"), retain=True)
        wait_for(lambda: "this account may not read wmber/#" in caplog.text)
        assert ("may not read" in link.problem, got) == (True, [])
        rules.write_text(rules.read_text() + "topic read wmber/#\n")
        os.kill(broker.pid, signal.SIGHUP)
        wait_for(lambda: publish(broker, fresh("box")) or got)
        assert link.problem is None


@pytest.mark.parametrize(
    ("script", "cause"),
    [
        ({"to_subscribe": lambda id: b"\x90\5" + id + b"\0\x87\x87"}, "may not read"),
        ({"announced": b"\x2a\0"}, "no shared subscriptions"),
        ({"announced": b"\x28\0"}, "no wildcards"),
    ],
)
def test_a_subscription_that_the_broker_rules_out_ends_the_command(script, cause):
    with (
        ScriptedBroker(**script) as broker,
        subscribed(broker.url, *COLLECT) as (link, _),
        pytest.raises(ProbeError, match=cause),
    ):
        wait_for(link.check)


@pytest.mark.parametrize(
    ("code", "cause"), [(0x8E, "another client has"), (0x97, "Quota exceeded")]
)
def test_the_broker_s_reason_for_leaving_is_logged(caplog, code, cause):
    with ScriptedBroker(to_subscribe=disconnect(code)) as broker, subscribed(broker.url, *WATCH):
        wait_for(lambda: cause in caplog.text)


def test_a_session_that_the_broker_weakens_is_a_warning(caplog):
    script = {"announced": b"\x11\0\0\0\5", "to_subscribe": lambda id: b"\x90\5" + id + b"\0\0\0"}
    with ScriptedBroker(**script) as broker, subscribed(broker.url, *COLLECT):
        wait_for(lambda: "only QoS 0" in caplog.text)
    assert "for only 5 s" in caplog.text


def test_the_broker_s_keep_alive_is_asked_for_if_paho_ignores_it(tmp_path, caplog, monkeypatch):
    monkeypatch.setattr(Client, "keepalive", property(lambda _: 60, Client.keepalive.fset))
    with (
        Mosquitto(tmp_path, "max_keepalive 10") as broker,
        subscribed(broker.url, *WATCH) as (link, _),
    ):
        wait_for(lambda: link.connected)
        assert "k10" in broker.log()
    assert not [record for record in caplog.records if record.levelno >= logging.WARNING]


def test_stopping_never_runs_paho_s_loop_without_a_socket(broker, monkeypatch):
    """paho 2.2.0 would complain "Client is not connected"."""
    sockets, loop = [], Client.loop
    monkeypatch.setattr(
        Client, "loop", lambda own, wait_s: sockets.append(own.socket()) or loop(own, wait_s)
    )
    with subscribed(broker.url, *WATCH) as (link, _):
        wait_for(lambda: link.connected)
    wait_for(lambda: not link.connected)
    assert sockets
    assert None not in sockets
