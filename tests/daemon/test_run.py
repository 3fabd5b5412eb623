"""`run` and `check` as processes, as a user or systemd starts them."""

import json
import os
import socket
import subprocess
import sys
from contextlib import contextmanager
from importlib.util import find_spec

import pytest

from probe.telemetry.spool import Spool, spool_path
from tests.support import ROOT
from tests.support.mosquitto import Mosquitto, free_port, wait_for
from tests.support.subscriber import Subscriber, persistent_broker
from tools.daemon.channel import Channel


@contextmanager
def daemon(*arguments, **environment):
    command = [sys.executable, "-m", "probe", "run", *map(str, arguments)]
    options = {"env": os.environ | environment, "start_new_session": True}
    with subprocess.Popen(command, stdout=subprocess.PIPE, **options) as process:
        try:
            yield process
        finally:
            process.kill()


def as_box(broker, directory):
    return ["--broker", broker.url, "--device-id", "box", "--state-dir", directory]


@pytest.fixture
def port():
    return free_port(socket.SOCK_DGRAM)


@pytest.fixture
def recording(tmp_path):
    path = tmp_path / "channel.ts"
    path.write_bytes(Channel().frames(40))
    return path


def test_a_file_is_played_at_its_pace_and_ends_with_a_partial_report(cli, recording):
    result = cli("run", "--input", recording, "--interval", 1)
    reports = [json.loads(line) for line in result.stdout.splitlines()]
    assert result.returncode == 0
    assert [report["seq"] for report in reports] == list(range(len(reports)))
    assert sum(report["frames"] for report in reports) == pytest.approx(40, abs=1)
    assert sum(report["input_bytes"] for report in reports) == recording.stat().st_size
    assert sum(report["duration"] for report in reports) > 1


def test_damage_sent_over_udp_reaches_a_subscriber_and_sigterm_stops_cleanly(tmp_path, port):
    stream = Channel().frames(50)
    datagrams = [stream[at : at + 1316] for at in range(0, len(stream), 1316)]
    del datagrams[20]
    with (
        Mosquitto(tmp_path) as broker,
        Subscriber(broker.port) as operator,
        daemon("--input", f"udp://127.0.0.1:{port}", *as_box(broker, tmp_path)) as process,
        socket.socket(type=socket.SOCK_DGRAM) as sender,
    ):
        operator.await_payloads("status", 1)
        for datagram in datagrams:
            sender.sendto(datagram, ("127.0.0.1", port))
        process.terminate()
        assert process.wait(60) == 0
        statuses, reports = operator.await_payloads("status", 2), operator.payloads("report")
        with Subscriber(broker.port) as latecomer:
            assert latecomer.await_payloads("status", 1) == statuses[1:]
    assert [(s["online"], s.get("reason")) for s in statuses] == [(True, None), (False, "stopped")]
    assert sum(report["continuity_errors"] for report in reports) == 1
    assert (reports[-1]["name"], reports[-1]["socket_drops"]) == ("Channel 1", 0)
    assert reports[-1]["wmber"] < 1
    assert reports[-1]["mos"] < 4


def test_sigkill_fires_the_will_and_during_an_outage_loses_no_report(tmp_path, port):
    with persistent_broker(tmp_path) as broker, Subscriber(broker.port) as operator:
        broker.stop()
        options = ["--input", f"udp://127.0.0.1:{port}", "--interval", 0.1]
        options += as_box(broker, tmp_path)
        log = tmp_path / "spool-box.sqlite3-wal"
        with daemon(*options):
            wait_for(lambda: log.exists() and b'"seq":6,' in log.read_bytes())
        broker.start()
        with daemon(*options):
            boot = operator.await_payloads("status", 1)[0]["boot"]
            wait_for(lambda: boot in [report["boot"] for report in operator.payloads("report")])
        assert operator.await_payloads("status", 2)[-1]["reason"] == "connection_lost"
    reports = operator.payloads("report")
    old = [report["seq"] for report in reports if report["boot"] != boot]
    assert len(old) > 5
    assert [report["seq"] for report in reports[: len(old) + 1]] == [*range(len(old)), 0]


def test_systemd_hears_of_readiness_progress_and_the_stop(port):
    name = f"wmber-probe-test-{os.getpid()}"
    environment = {"NOTIFY_SOCKET": f"@{name}", "WATCHDOG_USEC": "400000"}
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(f"\0{name}")
        systemd.settimeout(60)
        with daemon("--input", f"udp://127.0.0.1:{port}", **environment) as process:
            heard = [systemd.recv(100) for _ in range(3)]
            process.terminate()
            wait_for(lambda: systemd.recv(100) == b"STOPPING=1")
            report = json.loads(process.stdout.readline())
            assert process.wait(60) == 0
    assert heard == [b"READY=1", b"WATCHDOG=1", b"WATCHDOG=1"]
    assert report["state"] == "no_signal"


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        ([], 2, "no input is set"),
        (["--input", "udp://nowhere"], 2, "bad udp input URL"),
        (["--input", "a.ts", "--broker", "tcp://host"], 2, "no broker URL"),
        (["--config", "wrong.toml"], 2, "did you mean 'interval'"),
        (["--input", "absent.ts"], 1, "cannot read absent.ts"),
        (["--input", "wrong.toml"], 1, "no transport stream"),
    ],
)
def test_a_mistake_gets_one_line_and_its_status(cli, tmp_path, arguments, status, message):
    (tmp_path / "wrong.toml").write_text("intervall = 3\n")
    result = cli("run", *arguments, cwd=tmp_path)
    (line,) = result.stderr.splitlines()
    assert (result.returncode, result.stdout) == (status, "")
    assert message in line


def test_the_daemon_imports_nothing_of_the_operator_s_side(cli, tmp_path):
    (tmp_path / "a.ts").write_bytes(Channel().frames(3))
    environment = os.environ | {"PYTHONPROFILEIMPORTTIME": "1"}
    imports = cli("run", "--input", tmp_path / "a.ts", env=environment).stderr
    assert "probe.daemon.loop" in imports
    unwanted = ("probe.lab", "probe.report", "probe.fleet", "paho", "tqdm")
    assert [name for name in unwanted if not find_spec(name)] == []
    assert [name for name in unwanted if name in imports] == []


def verdicts(result):
    return {line[5:20].strip(): line[:5].strip() for line in result.stdout.splitlines()}


def test_check_passes_a_working_setup_beside_a_running_daemon(cli, tmp_path, recording):
    held = Spool(spool_path(tmp_path, "box"), 10)
    with Mosquitto(tmp_path, f"acl_file {ROOT}/firmware_config/mosquitto.acl") as broker:
        result = cli("check", "--input", recording, "--username", "box", *as_box(broker, tmp_path))
    held.close()
    assert result.returncode == 0, result.stdout
    assert {verdicts(result)[subject] for subject in ("input", "spool", "broker")} == {"ok"}


def test_check_names_every_fault_at_once(cli, tmp_path):
    config = tmp_path / "probe.toml"
    config.write_text(
        'input = "dvb://adapter99/demux0"\nanalysis.face_model = "absent.tflite"\n'
        'console.serial_port = "absent"\nmqtt.username = "neighbour"\n'
    )
    with Mosquitto(tmp_path, f"acl_file {ROOT}/firmware_config/mosquitto.acl") as broker:
        result = cli("check", "--config", config, *as_box(broker, config / "state"))
    failed = {subject for subject, verdict in verdicts(result).items() if verdict == "FAIL"}
    assert result.returncode == 1
    assert failed == {"input", "tuner", "console", "spool", "broker", "face model"}
    assert "let this device write wmber/box/+" in result.stdout


def test_check_lists_the_services_when_the_chosen_one_is_absent(cli, recording):
    result = cli("check", "--input", recording, "--service", 9)
    assert result.returncode == 1
    assert "there is no service 9; choose from 1" in result.stdout
