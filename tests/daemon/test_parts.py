"""Each setting reaches the part that it is for. No part is opened."""

from dataclasses import replace
from pathlib import Path
from unittest.mock import ANY, patch

import pytest

from probe import __version__
from probe.config.records import Config, Delivery, HttpLogin, SerialPort
from probe.daemon.parts import make_outlet, make_source, make_tuner
from probe.receiver.adapter import adapter_at
from probe.settings import Settings
from probe.sources.address import DvbAddress, FileAddress, parse_address
from probe.sources.dvb.options import TapOptions
from probe.telemetry.broker import BrokerSettings
from probe.telemetry.messages import Sender
from probe.telemetry.outlet import StandardOutput

FILE = Config(FileAddress(Path("a.ts")), "box")
SENDER = Sender("box", "boot")


def assert_makes(make, config, name, *arguments, **options):
    with patch(f"probe.{name}", autospec=True) as part:
        assert make(config) is part.return_value
    part.assert_called_once_with(*arguments, **options)


@pytest.mark.parametrize(
    ("interval", "timeout_s", "pause_s"), [(10, 4, 0.5), (1, 4, 0.125), (10, 1, 0.25)]
)
def test_a_source_pauses_for_a_small_part_of_the_interval_and_the_timeout(
    interval, timeout_s, pause_s
):
    config = replace(FILE, interval=interval, signal_timeout_s=timeout_s)
    assert_makes(make_source, config, "sources.playback.Playback", Path("a.ts"), pause_s)


@pytest.mark.parametrize("scheme", ["udp", "rtp"])
def test_datagrams_come_from_the_configured_address(scheme):
    address = parse_address(f"{scheme}://127.0.0.1:5000")
    assert_makes(make_source, Config(address, "box"), "sources.udp.UdpSource", address, 0.5)


def test_a_dvb_tap_gets_its_adapter_its_options_and_the_service():
    options, address = TapOptions(filters=9), DvbAddress(Path("adapter3/demux1"))
    config = Config(address, "box", analysis=Settings(7), dvb=options)
    arguments = adapter_at(Path("adapter3")), "demux1", 0.5, options, 7, ANY
    assert_makes(make_source, config, "sources.dvb.tap.DvbTap", *arguments)


def test_an_http_source_gets_the_login():
    address = parse_address("http://127.0.0.1/stream")
    config = Config(address, "box", http=HttpLogin("user", Path("secret")))
    assert_makes(make_source, config, "sources.http.HttpSource", address, "user", Path("secret"))


def test_without_a_broker_reports_go_to_standard_output():
    assert isinstance(make_outlet(FILE, SENDER), StandardOutput)


def test_a_publisher_gets_the_status_the_device_s_spool_and_the_limits(tmp_path):
    broker = BrokerSettings("mqtt://127.0.0.1")
    delivery = Delivery(broker, tmp_path, max_messages=50, retry_max_s=7, drain_s=2)
    status = {"schema": 1, "device": "box", "boot": "boot", "online": True}
    status |= {"version": __version__, "interval": 5, "input": "file"}
    with (
        patch("probe.telemetry.publisher.Publisher", autospec=True) as publisher,
        patch("probe.telemetry.spool.Spool", autospec=True) as spool,
    ):
        outlet = make_outlet(replace(FILE, interval=5, delivery=delivery), SENDER)
    assert outlet is publisher.return_value
    spool.assert_called_once_with(tmp_path / "spool-box.sqlite3", 50)
    publisher.assert_called_once_with(
        broker, SENDER, status, spool.return_value, retry_max_s=7, drain_s=2
    )


def test_there_is_no_tuner_unless_one_is_configured():
    assert make_tuner(FILE) is None


@pytest.mark.parametrize("name", [(), ("frontend1",)])
def test_a_frontend_or_an_adapter_is_read_for_the_tuner_s_statistics(tmp_path, name):
    adapter = tmp_path / "adapter0"
    config = replace(FILE, frontend=adapter.joinpath(*name))
    assert_makes(make_tuner, config, "receiver.frontend.Frontend", adapter_at(adapter), *name)


def test_an_external_tuner_takes_the_place_of_the_frontend():
    config = replace(FILE, frontend=Path("frontend0"), tuner_port=SerialPort(Path("tty"), 9600))
    name = "receiver.serial_tuner.SerialTuner"
    assert_makes(make_tuner, config, name, Path("tty"), 9600, config.tuner_dialect)
