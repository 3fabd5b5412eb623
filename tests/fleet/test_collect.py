"""`collect` as a process, with a real Mosquitto and each kind of database."""

import socket
import subprocess
import time
from argparse import Namespace

import pytest
import trustme
from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion, MQTTProtocolVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from probe.cli.main import main
from probe.telemetry.broker import BrokerSettings
from tests.support.messages import fresh, publish
from tests.support.mosquitto import Mosquitto, wait_for
from tools.fleet import load
from tools.fleet.simulate import simulate


def scores(collect):
    return {sample.labels["device"]: sample.value for sample in collect.samples("wmber_mos")}


def test_it_outlasts_a_late_broker_bad_messages_and_a_restart(tmp_path, running, start_collect):
    broker = Mosquitto(tmp_path)
    collect = start_collect(broker.url)
    wait_for(lambda: "cannot be reached" in collect.log())
    running(broker)
    collect.subscribed()
    bad = [("wmber/x/report", body) for body in (b"{", b" " * 2_000_000, b'{"schema": 2}')]
    publish(broker, *bad, fresh("a", mos=2.5))
    assert wait_for(lambda: scores(collect)) == {"a": 2.5}
    assert [collect.messages(fate) for fate in ("malformed", "oversized", "newer_schema")] == [
        1
    ] * 3
    broker.restart()
    wait_for(lambda: collect.log().count("subscribed to") == 2)
    publish(broker, fresh("a", 1, mos=4.5))
    wait_for(lambda: scores(collect) == {"a": 4.5})
    assert collect.stop() == 0
    assert "Traceback" not in collect.log()


def test_properties_that_paho_cannot_parse_do_not_stop_it(broker, start_collect):
    collect = start_collect(broker.url).subscribed()
    sender = Client(CallbackAPIVersion.VERSION2, protocol=MQTTProtocolVersion.MQTTv5)
    sender.connect("127.0.0.1", broker.port)
    properties = Properties(PacketTypes.PUBLISH)
    properties.UserProperty = ("site", "\ufeff" + "saved on Windows" * 20)
    for qos in (0, 1):
        sender.publish(*fresh(f"qos{qos}"), qos=qos, properties=properties)
    wait_for(lambda: len(scores(collect)) == 2)
    sender.disconnect()


def test_it_sees_more_retained_statuses_than_the_broker_would_queue(broker, start_collect):
    simulate(BrokerSettings(broker.url), receivers=1500, interval_s=0.1, intervals=1)
    collect = start_collect(broker.url)
    wait_for(lambda: collect.total("wmber_receivers") == 1500)


@pytest.mark.usefixtures("broker")
def test_the_load_tool_gets_every_report_to_both_outputs(tmp_path):
    fleet = {"receivers": 1500, "interval": 0.1, "intervals": 2, "scrape_interval": 0.1}
    result = load.measure(tmp_path, Namespace(**fleet, output="both", discard=True))
    assert (result["complete"], result["receivers_shown"]) == (True, 1500)


@pytest.mark.parametrize("version", ["5", "3.1.1"])
def test_a_stalled_database_freezes_no_gauge_and_sigterm_loses_nothing(
    broker, database, start_collect, version
):
    database.stop()
    options = "--database", database.write_url, "--mqtt-version", version
    collect = start_collect(broker.url, *options).subscribed()
    publish(broker, *(fresh(f"box{n}") for n in range(50)))
    wait_for(lambda: len(scores(collect)) == 50)
    assert collect.stop() == 0
    publish(broker, fresh("meanwhile"))
    database.start()
    collect.start()
    wait_for(lambda: len(database.stored_reports()) == 51)


def test_a_restart_of_a_persistent_broker_during_an_outage_loses_nothing(
    tmp_path, running, database, start_collect
):
    broker = running(Mosquitto(tmp_path, "persistence true", f"persistence_location {tmp_path}/"))
    database.stop()
    collect = start_collect(broker.url, "--database", database.write_url).subscribed()
    publish(broker, *(fresh(f"box{n}") for n in range(50)))
    wait_for(lambda: collect.total("wmber_collector_pending_messages") == 50)
    broker.restart()
    publish(broker, fresh("meanwhile"))
    database.start()
    wait_for(lambda: len(set(database.stored_reports())) == 51)


def test_two_share_the_load_and_a_kill_with_a_database_restart_loses_nothing(
    broker, database, start_collect
):
    options = "--database", database.write_url, "--share-group", "store", "--client-id"
    victim, survivor = (start_collect(broker.url, *options, name).subscribed() for name in "ab")

    def send(seq):
        publish(broker, *(fresh(f"box{n}", seq) for n in range(100)))

    send(0)
    wait_for(lambda: victim.messages("stored") == survivor.messages("stored") == 50)
    assert victim.samples("wmber_mos") == []
    database.stop()
    send(1)
    wait_for(lambda: victim.total("wmber_collector_pending_messages") == 50)
    victim.stop(kill=True)
    send(2)
    database.start()
    victim.start()
    expected = {(f"box{n}", seq) for n in range(100) for seq in range(3)}
    wait_for(lambda: set(database.stored_reports()) == expected)


def test_a_member_is_retired_by_a_last_run_without_a_session(broker, database, start_collect):
    options = "--database", database.write_url, "--share-group", "store", "--client-id"
    start_collect(broker.url, *options, "stays").subscribed()
    start_collect(broker.url, *options, "goes").subscribed().stop(kill=True)
    publish(broker, *(fresh(f"before{n}") for n in range(20)))
    last_run = start_collect(broker.url, *options, "goes", "--session-expiry", "0").subscribed()
    assert last_run.stop() == 0
    publish(broker, *(fresh(f"after{n}") for n in range(20)))
    wait_for(lambda: len(database.stored_reports()) == 40)


def test_a_backlog_is_stored_at_its_true_times(broker, database, start_collect):
    collect = start_collect(broker.url, "--database", database.write_url).subscribed()
    started = int(time.time()) - 7200

    def made(device, seq, error_s):
        uptime_s = 1800 * (seq + 1)
        return fresh(device, seq, time=started + uptime_s + error_s, uptime_s=uptime_s)

    # The last of `stale` is the first after its clock was set. No fresh report follows `right`.
    stale = [made("stale", seq, -400 * 86_400 * (seq < 3)) for seq in range(4)]
    publish(broker, *(made("right", seq, 0) for seq in range(3)), *stale)
    wait_for(lambda: collect.messages("stored") == 7 == len(database.stored_reports()))
    for point in database.points("wmber", "seq"):
        assert point.time_ms == 1000 * (started + 1800 * (point.value + 1))
    assert {each.tags["device"] for each in database.points("wmber", "reported_time")} == {"stale"}


def test_influxdb_with_a_login_gets_everything_once_it_is_right(
    tmp_path, broker, start_influxdb, start_collect
):
    database = start_influxdb(admin_password="open sesame")
    (tmp_path / "password").write_bytes("open sesame\r\n".encode("utf-16"))
    login = "--database-username", "ops", "--database-password-file", tmp_path / "password"
    collect = start_collect(broker.url, "--database", database.write_url, *login).subscribed()
    database.query("DROP DATABASE wmber")
    publish(broker, fresh("box"))
    for cause, cure in (
        ("a valid login is needed", "CREATE USER ops WITH PASSWORD 'open sesame'"),
        ("database not found", "CREATE DATABASE wmber"),
        ("may not write", "GRANT WRITE ON wmber TO ops"),
    ):
        wait_for(lambda cause=cause: cause in collect.log())
        database.query(cure)
    assert wait_for(database.stored_reports) == [("box", 0)]
    assert "sesame" not in collect.log() + collect.get("/metrics")


@pytest.fixture
def guarded(tmp_path, running):
    """A broker that wants TLS, a client certificate and a password, and the options for it."""
    authority = trustme.CA()
    authority.cert_pem.write_to_path(tmp_path / "ca")
    trustme.CA().cert_pem.write_to_path(tmp_path / "other-ca")
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(tmp_path / "id")
    (tmp_path / "right").write_text("sesame\n")
    (tmp_path / "wrong").write_text("barley\n")
    files = {"cafile": "ca", "certfile": "id", "keyfile": "id", "password_file": "users"}
    lines = [f"{key} {tmp_path / name}" for key, name in files.items()]
    broker = Mosquitto(tmp_path, *lines, "require_certificate true", "allow_anonymous false")
    subprocess.run(
        ["mosquitto_passwd", "-c", "-b", tmp_path / "users", "ops", "sesame"], check=True
    )
    running(broker)

    def options(ca="ca", password="right"):
        paths = {"--ca-file": ca, "--cert-file": "id", "--password-file": password}
        return ["--username=ops", *(f"{flag}={tmp_path / name}" for flag, name in paths.items())]

    return broker.url.replace("mqtt", "mqtts"), options


def test_tls_and_credentials_work_and_wrong_ones_end_it(guarded, start_collect, capsys):
    url, options = guarded
    assert start_collect(url, *options()).subscribed().total("wmber_collector_connected") == 1
    for command, wrong, cause in (
        (["collect", "--listen", "127.0.0.1:0"], {"ca": "other-ca"}, "is not trusted"),
        (["watch"], {"password": "wrong"}, "Not authorized"),
    ):
        assert main([*command, "--broker", url, *options(**wrong)]) == 1
        assert cause in capsys.readouterr().err


def test_a_port_in_use_is_named(broker, capsys):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        address = f"127.0.0.1:{taken.getsockname()[1]}"
        assert main(["collect", "--broker", broker.url, "--listen", address]) == 1
    assert f"cannot listen on {address}" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("options", "remedy"),
    [
        ("", "give --listen"),
        ("--listen 9464", "use HOST:PORT"),
        ("--listen 127.0.0.1:99999", "use HOST:PORT"),
        ("--listen 127.0.0.1:0 --silent-after nan", "positive"),
        ("--listen 127.0.0.1:0 --share-group g", "add --database"),
        ("--database 127.0.0.1:1", "no write URL"),
        ("--database http://me:sesame@127.0.0.1:1", "--database-password-file"),
        ("--database http://127.0.0.1:1/write?u=me&p=sesame", "--database-password-file"),
        ("--database http://127.0.0.1:1/write?precision=s", "nanoseconds"),
        ("--database http://127.0.0.1:1 --database-username me", "set both"),
        ("--database http://127.0.0.1:1 --database-token sesame", "--database-token-file: no such"),
        ("--database http://me:sesame/1@127.0.0.1:1", "no write URL"),
        (
            "--database http://127.0.0.1:1 --database-username a:sesame --database-password-file f",
            "give the name alone",
        ),
        ("--database http://127.0.0.1:1 --database-ca-file ca", "use https"),
        ("--database http://127.0.0.1:1 --share-group g", "add --client-id"),
        ("--database http://127.0.0.1:1 --share-group a/b --client-id c", "no group name"),
        ("--database http://127.0.0.1:1 --session-expiry -1", "give 0 to"),
    ],
)
def test_a_wrong_command_line_names_its_remedy(options, remedy, capsys):
    assert main(["collect", "--broker", "mqtt://127.0.0.1:1", *options.split()]) == 2
    error = capsys.readouterr().err
    assert remedy in error
    assert "sesame" not in error
