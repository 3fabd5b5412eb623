"""Evidence from the configuration to a real Mosquitto."""

import base64
import io
import json
import subprocess
import sys

import pytest
from jsonschema import Draft202012Validator
from PIL import Image

import probe
from probe.config.load import load_config
from probe.config.records import ClipOptions
from probe.daemon.delivery_checks import check_broker, check_clips
from probe.errors import UsageError
from tests.support import ROOT
from tests.support.mosquitto import Mosquitto, free_port, wait_for
from tests.support.publishing import numbers, publishing, send
from tests.support.rig import cut
from tests.support.subscriber import Subscriber
from tools.daemon.channel import Channel
from tools.daemon.relay import Relay

BOTH = {"evidence.pictures": True, "evidence.clips": True}
DAEMON = """
import sys
from probe.cli.main import main
assert main(sys.argv[1:]) == 0
assert not {"av", "probe.report", "probe.quality.snapshot"} & set(sys.modules)
"""


def configured(values, **environment):
    values = {"broker": "mqtt://127.0.0.1", "device_id": "box"} | values
    values = {key: value for key, value in values.items() if value}
    return load_config(None, {"WMBER_INPUT": "a.ts", **environment}, values)


def test_it_is_off_by_default_and_clips_go_where_the_unit_may_write(tmp_path):
    config = configured({})
    assert (config.analysis.jpeg_bytes, config.clips) == (0, None)
    config = configured(BOTH, STATE_DIRECTORY=str(tmp_path), WMBER_EVIDENCE_CLIP_EVERY_S="60")
    assert config.clips == ClipOptions(tmp_path / "clips-box", 25, every_s=60)
    assert len(base64.b64encode(bytes(config.analysis.jpeg_bytes))) == 48_000


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        ({"evidence.pictures": True, "privacy": True}, "pictures.*'privacy' forbids"),
        ({"evidence.clips": True, "privacy": True}, "clips.*'privacy' forbids"),
        ({"evidence.pictures": True, "decode": "never"}, "needs decoding"),
        ({"evidence.pictures": True, "broker": None}, "without 'broker'"),
        ({"evidence.quota_mb": 10}, "without 'evidence.clips'"),
    ],
)
def test_what_cannot_work_is_refused(values, cause):
    with pytest.raises(UsageError, match=cause):
        configured(values)


def test_a_daemon_sends_its_worker_s_picture_and_saves_the_stream(tmp_path):
    channel, recording, config = Channel(), tmp_path / "a.ts", tmp_path / "config.toml"
    recording.write_bytes(channel.frames(25) + b"".join(cut(channel.frames(5)) for _ in range(8)))
    with Mosquitto(tmp_path) as broker, Subscriber(broker.port) as operator:
        keys = {"input": "a.ts", "broker": broker.url, "device_id": "box", "state_dir": "."}
        keys |= BOTH | {"interval": 1, "alarms.raise_after": 1, "analysis.faces": False}
        config.write_text("".join(f"{key} = {json.dumps(value)}\n" for key, value in keys.items()))
        command = [sys.executable, "-c", DAEMON, "run", "--config", config]
        subprocess.run(command, check=True, timeout=120)
        (evidence,) = operator.await_payloads("evidence", 1)
    schema = json.loads((ROOT / "docs/schemas/evidence.schema.json").read_text())
    Draft202012Validator(schema | {"additionalProperties": False}).validate(evidence)
    assert Image.open(io.BytesIO(base64.b64decode(evidence["picture"]))).size == (320, 176)
    (clip,) = (tmp_path / "clips-box").iterdir()
    assert recording.read_bytes().startswith(clip.read_bytes())
    assert probe.analyze(clip, decode="never").services[0].damaged_frames > 0


def test_a_daemon_without_evidence_loads_none_of_it():
    script = "import sys, probe.daemon.service; assert 'probe.daemon.evidence' not in sys.modules"
    subprocess.run([sys.executable, "-c", script], check=True, timeout=120)


def test_pictures_stay_out_of_the_spool_and_go_after_the_reports(tmp_path):
    with publishing(tmp_path, f"mqtt://127.0.0.1:{free_port()}", drain_s=0) as (publisher, spool):
        send(publisher, range(50), "evidence", 48_000)
        assert (len(spool), spool.dropped) == (0, 0)
    with (
        Mosquitto(tmp_path) as broker,
        Subscriber(broker.port) as operator,
        Relay(broker.port) as line,
    ):
        line.answering.clear()
        with publishing(tmp_path, f"mqtt://127.0.0.1:{line.port}") as (publisher, _):
            send(publisher, [0], "evidence", 48_000)
            send(publisher, range(5))
            line.answering.set()
            operator.await_payloads("evidence", 1)
    assert [each.topic.split("/")[2] for each in operator.messages[5:7]] == ["report", "evidence"]


@pytest.mark.parametrize(
    ("limit", "version", "most_connections"),
    [("max_packet_size", "5", 1), ("max_packet_size", "3.1.1", 2), ("message_size_limit", "5", 1)],
)
def test_a_limit_on_size_costs_no_report(tmp_path, caplog, limit, version, most_connections):
    with (
        Mosquitto(tmp_path, f"{limit} 5000") as broker,
        Subscriber(broker.port) as operator,
        publishing(tmp_path, broker.url, mqtt_version=version) as (publisher, spool),
    ):
        for number in range(4):
            send(publisher, [number], "evidence", 20_000 - number)
            wait_for(lambda: "evidence.picture_kb" in caplog.text)
            send(publisher, [number])
            assert numbers(operator, number + 1) == list(range(number + 1))
        send(publisher, [9], "evidence", 3000)
        assert (numbers(operator, 1, "evidence"), spool.dropped) == ([9], 0)
        assert broker.log().count(" as wmber-box ") <= most_connections


def test_check_warns_of_a_small_limit_and_fails_for_a_place_that_cannot_be_written(tmp_path):
    (tmp_path / "file").touch()
    with Mosquitto(tmp_path, "max_packet_size 20000") as broker:
        values = BOTH | {"broker": broker.url, "state_dir": tmp_path}
        verdict, detail = check_broker(configured(values))
        assert (verdict, "lower evidence.picture_kb" in detail) == ("WARN", True)
        assert check_broker(configured(values | {"evidence.picture_kb": 19}))[0] == "ok"
    assert check_clips(configured(values))[0] == "ok"
    assert (
        check_clips(configured(values | {"evidence.directory": tmp_path / "file/a"}))[0] == "FAIL"
    )
