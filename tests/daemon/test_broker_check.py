"""What `check` says of a real broker, alone and beside a running daemon."""

import json
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import pytest

from probe.config.records import Config, Delivery
from probe.daemon.delivery_checks.broker import check_broker, usual_report_bytes
from probe.daemon.verdicts import FAIL, OK, WARN
from probe.runtime.wakeup import Wakeup
from probe.sources.address import FileAddress
from probe.telemetry.broker import BrokerSettings
from probe.telemetry.connection import Connection, Will
from probe.telemetry.messages import encode
from probe.telemetry.spool import Spool, spool_path
from tests.support import ROOT
from tests.support.mosquitto import Mosquitto, wait_for
from tests.support.publishing import publishing, send
from tests.support.subscriber import Subscriber
from tools.daemon.channel import Channel

CONFIG = Config(FileAddress(Path("a.ts")), "box")
REPORT_BYTES = usual_report_bytes(CONFIG)
SHARED_LOGIN = "use_username_as_clientid true"


def check(directory, broker, **options):
    delivery = Delivery(BrokerSettings(broker.url, **options), directory)
    return check_broker(replace(CONFIG, delivery=delivery))


@pytest.mark.parametrize(
    ("setting", "version", "verdict", "detail"),
    [
        ("", "5", OK, "accepts this device's messages"),
        ("", "3.1.1", WARN, "MQTT 3.1.1 hides refusals"),
        ("max_packet_size 800", "5", FAIL, "maximum packet size of 800 bytes"),
        ("max_packet_size 800", "3.1.1", FAIL, f"not one of {REPORT_BYTES} bytes"),
        ("message_size_limit 800", "5", FAIL, "Packet too large"),
        (f"max_packet_size {REPORT_BYTES + 100}", "5", WARN, "can be longer"),
        (f"message_size_limit {REPORT_BYTES + 100}", "5", WARN, "can be longer"),
        (f"max_packet_size {2 * REPORT_BYTES}", "5", OK, "accepts"),
        ("retain_available false", "5", WARN, "no retained messages"),
        ("retain_available false", "3.1.1", WARN, "no retained messages"),
        ("max_qos 0", "5", WARN, "only QoS 0"),
        ("max_qos 0", "3.1.1", WARN, "only QoS 0"),
        ("max_inflight_messages 1", "5", WARN, "receive maximum of 1 "),
        ("max_keepalive 10", "5", OK, "keep-alive to 10 s"),
        (f"acl_file {ROOT}/firmware_config/mosquitto.acl", "5", FAIL, "write wmber/box/+"),
    ],
)
def test_each_limit_is_found(tmp_path, setting, version, verdict, detail):
    with Mosquitto(tmp_path, setting) as broker:
        found = check(tmp_path, broker, mqtt_version=version)
    assert found[0] == verdict
    assert detail in found[1]


def test_the_trial_has_the_size_of_a_real_report(cli, tmp_path):
    (tmp_path / "a.ts").write_bytes(Channel().frames(10))
    output = cli("run", "--input", tmp_path / "a.ts", "--device-id", "box").stdout
    real_bytes = len(encode(json.loads(output.splitlines()[-1])))
    assert real_bytes <= REPORT_BYTES <= 1.2 * real_bytes


def test_it_keeps_to_its_own_topic_and_leaves_nothing_retained(tmp_path):
    with Mosquitto(tmp_path, "max_packet_size 800") as broker:
        with Subscriber(broker.port) as operator:
            check(tmp_path, broker, mqtt_version="3.1.1")
            wait_for(lambda: len(operator.messages) == 2)  # The small trial, and the will.
        assert {message.topic for message in operator.messages} == {"wmber/box/check"}
        with Subscriber(broker.port) as latecomer, publishing(tmp_path, broker.url):
            assert wait_for(lambda: latecomer.messages)[0].topic == "wmber/box/status"


@pytest.mark.parametrize(
    ("setting", "options", "verdict", "detail"),
    [
        ("", {}, OK, "accepts the running daemon's reports"),
        ("max_packet_size 800", {}, FAIL, "maximum packet size of 800"),
        ("message_size_limit 200", {}, FAIL, "the running daemon says: the broker can never take"),
        ("", {"prefix": "other"}, WARN, "not tried"),
    ],
)
def test_a_daemon_with_the_same_login_is_asked_and_keeps_its_connection(
    tmp_path, setting, options, verdict, detail
):
    with (
        Mosquitto(tmp_path, SHARED_LOGIN, setting) as broker,
        publishing(tmp_path / "elsewhere", broker.url, username="box") as (publisher, spool),
    ):
        send(publisher, [0], padding=300)
        wait_for(lambda: not len(spool))
        found = wait_for(lambda: settled(check(tmp_path, broker, username="box", **options)))
        assert broker.log().count("New client connected") == 1
    assert found[0] == verdict
    assert detail in found[1]


def settled(outcome):
    return None if "not reported yet" in outcome[1] else outcome


def test_the_broker_is_tried_under_another_login_or_once_the_daemon_has_stopped(tmp_path):
    with Mosquitto(tmp_path, SHARED_LOGIN) as broker:
        tried = OK, f"{broker.url} accepts this device's messages"
        with publishing(tmp_path / "elsewhere", broker.url, username="box"):
            assert check(tmp_path, broker, username="other") == tried
        assert check(tmp_path, broker, username="box") == tried


def test_a_daemon_of_the_first_release_is_known_by_its_spool_and_its_connection(tmp_path):
    with Mosquitto(tmp_path, SHARED_LOGIN) as broker:
        settings = BrokerSettings(broker.url, username="box")
        with (
            closing(Spool(spool_path(tmp_path, "box"), 10)),
            closing(Connection(settings, "wmber-box", Will("will", b""), Wakeup())),
        ):
            verdict, detail = check(tmp_path, broker, username="box")
            assert broker.log().count("New client connected") == 1
    assert (verdict, detail.startswith("not tried")) == (WARN, True)
