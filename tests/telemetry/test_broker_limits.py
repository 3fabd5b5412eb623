"""The publisher, with each limit that a broker can set."""

import logging
import re

import pytest
from paho.mqtt.client import Client

from probe.runtime.wakeup import Wakeup
from probe.telemetry.broker import BrokerSettings
from probe.telemetry.connection import LinkError, Will
from probe.telemetry.limits import Limits
from probe.telemetry.negotiation import connect
from tests.support.mosquitto import Mosquitto, wait_for
from tests.support.publishing import numbers, publishing, send
from tests.support.scripted_broker import ACCEPT, ScriptedBroker, disconnect, puback
from tests.support.subscriber import Subscriber
from tools.daemon.relay import Relay

VERSIONS = pytest.mark.parametrize("version", ["5", "3.1.1"])
WILL = Will("wmber/box/status", b"{}")
UNSPECIFIED, SHUTTING_DOWN, TAKEN_OVER, TOO_LARGE = 0x80, 0x8B, 0x8E, 0x95
TOO_FAST, QUOTA, BAD_FORMAT = 0x96, 0x97, 0x99


@pytest.mark.parametrize(
    ("setting", "version", "cause"),
    [
        ("max_packet_size 800", "5", "its maximum packet size is 800 bytes"),
        ("max_packet_size 800", "3.1.1", "its size limit is under"),
        ("message_size_limit 800", "5", "it says Packet too large"),
    ],
)
def test_messages_that_are_too_large_are_counted_and_block_no_other(
    tmp_path, caplog, setting, version, cause
):
    with Mosquitto(tmp_path, setting) as broker, Subscriber(broker.port) as operator:
        with publishing(tmp_path, broker.url, mqtt_version=version) as (publisher, spool):
            for number in range(40):
                send(publisher, [number], padding=1000 if number % 10 == 5 else 0)
            send(publisher, [0], "event")
            wait_for(lambda: not len(spool))
            assert publisher.state().dropped_total == 4
        assert numbers(operator, 36) == [n for n in range(40) if n % 10 != 5]
        assert numbers(operator, 1, "event") == [0]
    assert re.search(f"wmber/box/report: .*{cause}.*4 dropped", caplog.text)
    assert "device id" not in caplog.text


def test_the_announced_size_is_kept_to_the_byte(tmp_path):
    """Mosquitto leaves a packet's length digits out of its count, so it allows two bytes more."""
    limits = Limits(packet_bytes=800)
    largest = max(size for size in range(800) if limits.fits("a/b", size))
    with Mosquitto(tmp_path, "max_packet_size 798") as broker:
        link = connect(BrokerSettings(broker.url), "box", WILL, Wakeup())
        link.send("a/b", bytes(largest))
        assert wait_for(lambda: link.answers(1)) == [None]
        link.send("a/b", bytes(largest + 1))
        with pytest.raises(LinkError, match="closed the connection: Packet too large"):
            wait_for(lambda: link.answers(1))


@VERSIONS
@pytest.mark.parametrize(
    "settings",
    [["retain_available false"], ["max_qos 0"], ["retain_available false", "max_qos 0"]],
)
def test_a_broker_without_retention_or_qos_gets_reports_and_a_will(
    tmp_path, caplog, settings, version
):
    with (
        Mosquitto(tmp_path, *settings) as broker,
        Subscriber(broker.port) as operator,
        Relay(broker.port) as relay,
        publishing(tmp_path, f"mqtt://127.0.0.1:{relay.port}", mqtt_version=version) as (
            box,
            spool,
        ),
    ):
        send(box, range(50))
        assert numbers(operator, 50) == list(range(50))
        wait_for(lambda: not len(spool))
        relay.cut()
        statuses = operator.await_payloads("status", 3)
    assert [status.get("reason") for status in statuses[:3]] == [None, "connection_lost", None]
    assert caplog.text.count("no retained messages") == ("retain_available false" in settings)
    assert caplog.text.count("only QoS 0") == ("max_qos 0" in settings)


def test_at_qos_0_a_report_waits_until_the_broker_has_been_heard_after_it(tmp_path):
    with (
        Mosquitto(tmp_path, "max_qos 0") as broker,
        Relay(broker.port) as relay,
        publishing(tmp_path, f"mqtt://127.0.0.1:{relay.port}") as (publisher, spool),
    ):
        send(publisher, [0])
        wait_for(lambda: not len(spool))
        relay.answering.clear()
        send(publisher, [1])
        wait_for(lambda: not spool.unsaved)
        assert len(spool) == 1
        relay.answering.set()
        wait_for(lambda: not len(spool))


@pytest.mark.parametrize("paho_obeys", [True, False])
def test_the_broker_s_keep_alive_is_kept_whatever_paho_does(tmp_path, monkeypatch, paho_obeys):
    asked = []
    paho_connect = Client.connect

    def note(client, host, port, keepalive_s):
        asked.append(keepalive_s)
        return paho_connect(client, host, port, keepalive_s)

    # paho 2.1.0 goes on with what it asked for, and 2.2.0 takes the broker's.
    kept = property(lambda _: 10 if paho_obeys else asked[-1], Client.keepalive.fset)
    monkeypatch.setattr(Client, "connect", note)
    monkeypatch.setattr(Client, "keepalive", kept)
    with Mosquitto(tmp_path, "max_keepalive 10") as broker:
        link = connect(BrokerSettings(broker.url), "box", WILL, Wakeup())
        link.close()
    assert asked == ([60] if paho_obeys else [60, 10])
    assert (link.keepalive_s, link.limits.keepalive_s) == (10, 10)


@pytest.mark.parametrize(
    ("settings", "version", "window"),
    [([], "5", 20), ([], "3.1.1", 20), (["max_inflight_messages 3"], "5", 3)],
)
def test_a_window_of_reports_is_in_flight_and_a_cut_keeps_their_order(
    tmp_path, settings, version, window
):
    with (
        Mosquitto(tmp_path, *settings) as broker,
        Subscriber(broker.port) as operator,
        Relay(broker.port) as relay,
        publishing(tmp_path, f"mqtt://127.0.0.1:{relay.port}", mqtt_version=version) as (
            box,
            spool,
        ),
    ):
        send(box, [0])
        wait_for(lambda: not len(spool))
        relay.answering.clear()
        send(box, range(1, 100))
        numbers(operator, 1 + window)
        wait_for(lambda: not spool.unsaved)
        assert (len(operator.payloads("report")), len(spool)) == (1 + window, 99)
        relay.cut()
        assert numbers(operator, 100) == list(range(100))
        assert spool.dropped == 0


@pytest.mark.parametrize(
    ("refusal", "logged"),
    [
        (puback(QUOTA), "refuses wmber/box/report: Quota exceeded"),
        (puback(UNSPECIFIED), "refuses wmber/box/report: Unspecified error"),
        (disconnect(QUOTA), "closed the connection: Quota exceeded"),
        (disconnect(TOO_FAST), "closed the connection: Message rate too high"),
        (disconnect(SHUTTING_DOWN), "closed the connection: Server shutting down"),
    ],
)
def test_a_passing_refusal_is_named_and_loses_nothing(tmp_path, caplog, refusal, logged):
    refused = []

    def answer(kind, payload):
        if kind == "report" and payload["seq"] >= 10 and refused.count(10) < 4:
            refused.append(payload["seq"])
            return refusal
        return ACCEPT

    with ScriptedBroker(answer) as broker, publishing(tmp_path, broker.url) as (publisher, spool):
        send(publisher, range(60))
        wait_for(lambda: not len(spool))
    assert list(dict.fromkeys(broker.reports())) == list(range(60))
    assert logged in caplog.text


@pytest.mark.parametrize(
    ("refusal", "cause"),
    [
        (puback(BAD_FORMAT), "it says Payload format invalid"),
        (disconnect(TOO_LARGE), "it says Packet too large"),
        (puback(UNSPECIFIED), "it takes all but this one"),
    ],
)
def test_one_message_that_is_always_refused_blocks_no_other(tmp_path, caplog, refusal, cause):
    with (
        ScriptedBroker(lambda _, payload: refusal if payload.get("seq") == 3 else ACCEPT) as broker,
        publishing(tmp_path, broker.url) as (publisher, spool),
    ):
        for number in range(8):
            send(publisher, [number], padding=500 * (number == 3))
        wait_for(lambda: not len(spool))
        assert spool.dropped == 1
    assert list(dict.fromkeys(broker.reports())) == [0, 1, 2, 4, 5, 6, 7]
    assert cause in caplog.text


@VERSIONS
def test_two_boxes_with_one_device_id_are_told_so(tmp_path, caplog, version):
    with (
        Mosquitto(tmp_path) as broker,
        publishing(tmp_path / "a", broker.url, mqtt_version=version),
        publishing(tmp_path / "b", broker.url, mqtt_version=version),
    ):
        wait_for(lambda: "another client has the device id box" in caplog.text)
    assert "TLS" not in caplog.text


def test_a_broker_that_names_the_takeover_is_believed_at_once(tmp_path, caplog):
    with (
        ScriptedBroker(lambda *_: disconnect(TAKEN_OVER)) as broker,
        publishing(tmp_path, broker.url),
    ):
        wait_for(lambda: caplog.messages)
    assert "connection because another client has the device id box" in caplog.messages[0]


def test_a_broker_that_restarts_is_not_taken_for_a_second_box(tmp_path, caplog):
    caplog.set_level(logging.INFO, "probe")
    with Mosquitto(tmp_path) as broker, publishing(tmp_path, broker.url) as (publisher, _):
        for outages in (1, 2, 3):
            wait_for(lambda: publisher.state().connected)
            broker.stop()
            wait_for(lambda outages=outages: caplog.text.count("cannot connect") >= outages)
            broker.start()
    assert "device id" not in caplog.text
