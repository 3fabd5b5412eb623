import re
from ipaddress import ip_address
from pathlib import Path

import pytest

from probe.config.defaults import default_device_id, default_state_dir
from probe.config.keys import KEYS
from probe.config.load import load_config
from probe.config.records import Config, Delivery, HttpLogin, MeasuringLimits, SerialPort
from probe.errors import UsageError
from probe.quality.alarms import AlarmRules
from probe.receiver.serial_tuner import Dialect
from probe.settings import Settings
from probe.sources.address import UdpAddress
from probe.telemetry.broker import BrokerSettings
from tests.support import ROOT

HERE = Path(__file__).parent
SAMPLE = HERE / "version_1.toml"
INPUT = 'input = "udp://127.0.0.1:1234"\n'


def load(directory, text, environment=(), options=(), encoding="utf-8"):
    path = directory / "probe.toml"
    path.write_bytes(text.encode(encoding))
    return load_config(path, dict(environment), dict(options))


def test_a_file_of_version_1_keeps_its_meaning():
    files = (HERE / "password", HERE / "ca.pem", HERE / "box.pem", Path("/keys/box.key"))
    broker = BrokerSettings("mqtts://broker.example.net", "3.1.1", "tv", "user", *files, 90)
    assert load_config(SAMPLE, {}, {}) == Config(
        measuring=MeasuringLimits(memory_mb=150),
        input=UdpAddress("rtp", ip_address("239.1.2.3"), 5004, "eth1", ip_address("192.0.2.7")),
        device_id="box-1",
        interval=2.5,
        cpu_budget=0.1,
        privacy=True,
        signal_timeout_s=3,
        analysis=Settings(
            service_id=1031,
            decode="never",
            faces=False,
            face_model=HERE / "face.tflite",
            mos_table=HERE / "table.json",
            pooling="mean",
            audit_interval_s=30,
        ),
        alarms=AlarmRules(2.5, 4, 1, 6),
        delivery=Delivery(broker, HERE / "state", 500, 120, 5),
        http=HttpLogin("root", HERE / "http-password"),
        tuner_port=SerialPort(Path("/dev/ttyUSB0"), 9600),
        tuner_dialect=Dialect("STATUS?\r\n", {"lock": re.compile(r"LOCK=(\w+)", re.M)}, 2),
        console=SerialPort(Path("/dev/ttyUSB1"), 57600),
    )


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"])
def test_a_file_saved_on_windows_reads_the_same(tmp_path, encoding):
    text = SAMPLE.read_text()
    assert load(tmp_path, text.replace("\n", "\r\n"), encoding=encoding) == load(tmp_path, text)


def test_options_override_variables_which_override_the_file(tmp_path):
    text = INPUT + 'interval = 1\ndevice_id = "file"\nservice = 1\nprivacy = true'
    environment = {"WMBER_INTERVAL": "2", "WMBER_DEVICE_ID": "variable", "WMBER_SERVICE": ""}
    environment |= {"WMBER_PRIVACY": "no", "WMBER_ALARMS_RAISE_AFTER": "9"}
    config = load(tmp_path, text, environment, {"interval": 3})
    assert (config.interval, config.device_id, config.analysis.service_id) == (3, "variable", 1)
    assert (config.privacy, config.alarms.raise_after) == (False, 9)


def test_a_misspelt_variable_is_named(tmp_path, caplog):
    load(tmp_path, INPUT, {"WMBER_INTERVALL": "2"})
    assert "did you mean WMBER_INTERVAL?" in caplog.text


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("intervall = 5", "unknown key 'intervall'; did you mean 'interval'"),
        ("device-id = 'a'", "did you mean 'device_id'"),
        ("[mqt]\nprefix = 'a'", "did you mean 'mqtt.prefix'"),
        ("ca_file = 'a'", "did you mean 'mqtt.ca_file'"),
        ("[mqtt]\ninterval = 5", "above the first"),
        ("[tuner.patterns]\ncnr = '(1)'", "did you mean 'tuner.patterns.cnr_db'"),
        ("mqtt = 'a'", r"write \[mqtt\]"),
        ("[broker]\npassword = 'a'", "broker is a table or a list; give a string"),
        ("version = 2\nfuture = 1", "format version 2.*upgrade"),
        ("interval = 0", "interval is 0; give a number from"),
        ("interval = nan", "give a number"),
        ("interval = true", "give a number"),
        ("interval = 1,5", "line 2.*point in decimals"),
        ("device_id = \u201cbox\u201d", "curly quotes"),
        ('state_dir = "C:\\state"', "single quotes"),
        ("service = 1.5", "whole number"),
        ("decode = 'sometimes'", "one of always, on-loss, partial, never"),
        ("device_id = 'a/b'", "no device id"),
        ("device_id = '+'", "no device id"),
        ("mqtt.prefix = '#'", "no topic prefix"),
        ("mqtt.prefix = '$SYS'", "no topic prefix"),
        ("broker = 'http://host'", "no broker URL"),
        ("broker = 'mqtt://host:port'", "no broker URL"),
        ("broker = 'mqtt://host'\nmqtt.ca_file = 'a'", "use mqtts://"),
        ("alarms.mos_raise_below = 4", "lies below"),
        ("tuner.serial_port = 'a'", "need each other"),
        ("tuner.patterns.lock = 'LOCK'", "in parentheses"),
        ("tuner.patterns.lock = '('", "regular expression"),
    ],
)
def test_a_mistake_is_named_with_its_remedy(tmp_path, text, message):
    with pytest.raises(UsageError, match=message):
        load(tmp_path, INPUT + text + "\n")


@pytest.mark.parametrize(
    "text",
    [
        'input = "http://user:hunter2@host/"',
        INPUT + 'broker = "mqtt://user:hunter2@host"',
        INPUT + 'mqtt.password = "hunter2"',
    ],
)
def test_a_misplaced_password_is_refused_and_not_repeated(tmp_path, text):
    with pytest.raises(UsageError, match=r"password.file") as refusal:
        load(tmp_path, text)
    assert "hunter2" not in str(refusal.value)


def test_a_dvb_input_brings_its_adapter_and_turns_that_can_raise_an_alarm(tmp_path):
    config = load(tmp_path, 'input = "dvb://adapter2/demux1"\ninterval = 4\ndvb.output = "dvr"')
    assert config.frontend == Path("/dev/dvb/adapter2")
    assert (config.dvb.filters, config.dvb.output, config.dvb.turn_s) == (4, "dvr", 12)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('input = "dvb://adapter0"\ndvb.filters = 2', "from 3 to 256"),
        ('input = "dvb://adapter0"\nopenwebif.url = "127.0.0.1"', "such as http://"),
        ('input = "dvb://adapter0"\nopenwebif.url = "http://a:hunter2@box"', "password_file"),
        ('input = "dvb://adapter0"\nopenwebif.username = "root"', "without 'openwebif.url'"),
        ('input = "udp://127.0.0.1:5000"\nopenwebif.url = "http://box"', "on a udp input"),
    ],
)
def test_a_wrong_receiver_key_is_refused_with_its_cause(tmp_path, text, cause):
    with pytest.raises(UsageError, match=cause) as refusal:
        load(tmp_path, text)
    assert "hunter2" not in str(refusal.value)


def test_boxes_from_one_image_get_different_ids(tmp_path):
    for box in "ab":
        card = tmp_path / box / "sys/class/net/eth0"
        (card / "device").mkdir(parents=True)
        (card / "address").write_text(f"02:00:00:00:00:0{box}\n")
    first, again, second = (default_device_id(tmp_path / box) for box in "aab")
    assert first == again != second
    assert re.fullmatch("probe-[0-9a-f]{12}", default_device_id(tmp_path))


def test_the_state_directory_is_the_unit_s_or_the_user_s():
    assert default_state_dir({"STATE_DIRECTORY": "/var/lib/a:/var/lib/b"}) == Path("/var/lib/a")
    assert default_state_dir({"XDG_STATE_HOME": "/x"}) == Path("/x/wmber-probe")


def test_the_manual_lists_every_key():
    manual = (ROOT / "docs" / "configuration.md").read_text()
    assert not [key for key in KEYS if f"`{key.removeprefix('tuner.patterns.')}`" not in manual]


@pytest.mark.parametrize(
    ("values", "memory_mb"),
    [
        ({}, float("inf")),
        ({"cpu_budget": 0.1}, 150),
        ({"cpu_budget": 0.1, "measuring.memory_mb": 300}, 300),
    ],
)
def test_a_cpu_budget_brings_a_limit_on_memory(values, memory_mb):
    config = load_config(None, {"WMBER_INPUT": "a.ts"}, values)
    assert config.measuring.memory_mb == memory_mb
