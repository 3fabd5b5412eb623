import logging
import os
import signal

import pytest
import trustme

from probe.errors import UsageError
from probe.telemetry.broker import BrokerSettings, make_client
from probe.telemetry.messages import encode
from probe.telemetry.spool import Spool
from tests.support import ROOT
from tests.support.mosquitto import Mosquitto, free_port, wait_for
from tests.support.publishing import numbers, publishing, send
from tests.support.subscriber import Subscriber, persistent_broker

ACL = ROOT / "firmware_config" / "mosquitto.acl"


@pytest.mark.parametrize("version", ["5", "3.1.1"])
def test_reports_arrive_in_order_between_online_and_offline(tmp_path, version):
    with Mosquitto(tmp_path) as broker, Subscriber(broker.port) as operator:
        with publishing(tmp_path, broker.url, mqtt_version=version) as (publisher, _):
            send(publisher, range(30))
        assert [status["online"] for status in operator.await_payloads("status", 2)] == [
            True,
            False,
        ]
        assert numbers(operator, 30) == list(range(30))
        assert {(m.topic, m.qos) for m in operator.messages[1:-1]} == {("wmber/box/report", 1)}
    assert len(Spool(tmp_path / "spool.sqlite3", 1000)) == 0


def test_nothing_is_lost_through_a_late_start_and_a_restart(tmp_path):
    with persistent_broker(tmp_path) as broker, Subscriber(broker.port) as operator:
        broker.stop()
        with publishing(tmp_path, broker.url) as (publisher, spool):
            send(publisher, range(5))
            assert (len(spool), spool.unsaved) == (5, 0)
            broker.start()
            assert numbers(operator, 5) == list(range(5))
            send(publisher, range(5, 100))
            broker.stop()
            send(publisher, range(100, 105))
            broker.start()
            assert numbers(operator, 105) == list(range(105))


def test_a_report_that_a_frozen_broker_does_not_answer_reaches_the_disk(tmp_path):
    with Mosquitto(tmp_path) as broker, publishing(tmp_path, broker.url) as (publisher, spool):
        wait_for(lambda: publisher.state().connected)
        os.kill(broker.pid, signal.SIGSTOP)
        try:
            send(publisher, [0])
            wait_for(lambda: not spool.unsaved)
            assert len(spool) == 1
        finally:
            os.kill(broker.pid, signal.SIGCONT)


def test_a_refused_topic_waits_without_holding_up_the_others(tmp_path, caplog):
    rules = tmp_path / "acl"
    rules.write_text("pattern write wmber/%u/event\nuser operator\ntopic read #\n")
    with (
        Mosquitto(tmp_path, f"acl_file {rules}") as broker,
        Subscriber(broker.port) as operator,
        publishing(tmp_path, broker.url, username="box") as (publisher, spool),
    ):
        send(publisher, range(3))
        send(publisher, [0], "event")
        assert numbers(operator, 1, "event") == [0]
        wait_for(lambda: (len(spool), spool.unsaved) == (3, 0))
        assert "refuses wmber/box/report: Not authorized" in caplog.text
        rules.write_text(ACL.read_text())
        os.kill(broker.pid, signal.SIGHUP)
        assert numbers(operator, 3) == [0, 1, 2]
        assert operator.await_payloads("status", 1)[0]["online"]


def test_the_shipped_rules_keep_a_device_out_of_another_s_topics(tmp_path, caplog):
    with (
        Mosquitto(tmp_path, f"acl_file {ACL}") as broker,
        publishing(tmp_path, broker.url, 0, username="neighbour") as (publisher, spool),
    ):
        send(publisher, [0])
        wait_for(lambda: "refuses wmber/box/report" in caplog.text)
        assert len(spool) == 1


def test_closing_without_a_broker_leaves_the_reports_for_the_next_start(tmp_path):
    with publishing(tmp_path, f"mqtt://127.0.0.1:{free_port()}", 0.1) as (publisher, _):
        send(publisher, range(4))
    assert len(Spool(tmp_path / "spool.sqlite3", 1000)) == 4


def test_a_password_is_read_from_its_file_and_never_logged(tmp_path, caplog):
    caplog.set_level(logging.DEBUG, "probe")
    # What mosquitto_passwd 2.0 writes for the user box and the password "s3cret word".
    (tmp_path / "passwords").write_text(
        "box:$7$101$9RSca+reh4trE3af$YTro8P0xkIspNEc0dIHLos6UF2u5Xe1Rhu1wEIQWGU"
        "t1UfnThFf8R0ODPhuZJi+zTLsRupFW/p0UoNo08hkYGQ==\n"
    )
    secret = tmp_path / "secret"
    secret.write_text("not-this-one\n")
    lines = ("allow_anonymous false", f"password_file {tmp_path / 'passwords'}")
    with (
        Mosquitto(tmp_path, *lines) as broker,
        publishing(tmp_path, broker.url, username="box", password_file=secret) as (
            publisher,
            spool,
        ),
    ):
        send(publisher, [0])
        wait_for(lambda: "refused the connection" in caplog.text)
        secret.write_text("s3cret word\r\n", encoding="utf-16")
        wait_for(lambda: not len(spool))
    assert "not-this-one" not in caplog.text
    assert "s3cret" not in caplog.text


@pytest.fixture
def tls_broker(tmp_path):
    authority = trustme.CA()
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    trustme.CA().cert_pem.write_to_path(tmp_path / "other-ca.pem")
    for name, identity in (("server", "127.0.0.1"), ("box", "box.example")):
        leaf = authority.issue_cert(identity, common_name=name)
        leaf.cert_chain_pems[0].write_to_path(tmp_path / f"{name}.pem")
        leaf.private_key_pem.write_to_path(tmp_path / f"{name}.key")
    lines = [f"cafile {tmp_path}/ca.pem", f"certfile {tmp_path}/server.pem"]
    lines += [f"keyfile {tmp_path}/server.key", f"acl_file {ACL}", "allow_anonymous false"]
    lines += ["require_certificate true", "use_identity_as_username true"]
    with Mosquitto(tmp_path, *lines) as broker:
        yield broker


def credentials(directory, authority="ca.pem"):
    files = {"ca_file": authority, "cert_file": "box.pem", "key_file": "box.key"}
    return {option: directory / name for option, name in files.items()}


def test_tls_with_a_client_certificate_delivers(tmp_path, tls_broker):
    url = f"mqtts://127.0.0.1:{tls_broker.port}"
    with publishing(tmp_path, url, **credentials(tmp_path)) as (publisher, spool):
        send(publisher, range(5))
        wait_for(lambda: not len(spool))
    assert "u'box'" in tls_broker.log()


@pytest.mark.parametrize(
    ("host", "authority"), [("127.0.0.1", "other-ca.pem"), ("localhost", "ca.pem")]
)
def test_a_wrong_authority_or_name_is_refused(tmp_path, tls_broker, caplog, host, authority):
    url = f"mqtts://{host}:{tls_broker.port}"
    with publishing(tmp_path, url, 0, **credentials(tmp_path, authority)) as (publisher, spool):
        send(publisher, [0])
        wait_for(lambda: "is not trusted" in caplog.text)
        assert len(spool) == 1


@pytest.mark.parametrize("option", ["ca_file", "cert_file"])
def test_an_unusable_certificate_is_a_configuration_error(tmp_path, option):
    with pytest.raises(UsageError, match=r"absent\.pem"):
        make_client(BrokerSettings("mqtts://127.0.0.1", **{option: tmp_path / "absent.pem"}), "id")


def test_a_payload_is_one_line_of_strict_json():
    encoded = encode({"name": "a\n\x1b\u00e9", "mos": float("nan")})
    assert encoded == b'{"name":"a\\n\\u001b\\u00e9","mos":null}'
