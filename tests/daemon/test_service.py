"""How `serve` joins, starts and stops its parts, all of which are stand-ins here."""

import os
import signal
from dataclasses import replace
from pathlib import Path
from unittest.mock import Mock

import pytest

from probe.config.records import Config, SerialPort
from probe.daemon import service
from probe.errors import ProbeError
from probe.sources.address import FileAddress, parse_address
from probe.sources.records import End

CONFIG = Config(FileAddress(Path("a.ts")), "box", interval=5, console=SerialPort(Path("tty"), 9600))
STOP_SIGNALS = (signal.SIGTERM, signal.SIGINT)
CLASSES = "Wakeup SystemClock ServiceManager Inbox Intake Analysis TunerWatch Reloader Loop"
STARTS = ["Intake.start", "make_outlet.start", "TunerWatch.start", "Console.start"]
STOPS = [
    "Reporter.release",
    "Reporter.flush",
    "Measurer.close",
    "Console.close",
    "TunerWatch.close",
    "Intake.stop",
    "make_outlet.close",
]


def serve(config):
    service.serve(config, reread=lambda: config)


@pytest.fixture
def parts(monkeypatch):
    """One mock, so that the calls to all parts are recorded in their order."""
    parts = Mock()
    for name in (
        *CLASSES.split(),
        "Reporter",
        "Measurer",
        "make_source",
        "make_outlet",
        "make_tuner",
    ):
        monkeypatch.setattr(service, name, getattr(parts, name))
    monkeypatch.setattr(service, "Relay", lambda outlet: outlet)
    parts.SystemClock.return_value.monotonic = lambda: 0.0
    monkeypatch.setattr("probe.receiver.console.Console", parts.Console)
    parts.Loop.return_value.turn.side_effect = [None, End()]
    handlers = {number: signal.signal(number, signal.SIG_IGN) for number in STOP_SIGNALS}
    yield parts
    for number, handler in handlers.items():
        signal.signal(number, handler)


def steps(parts):
    calls = [name.replace("()", "") for name, *_ in parts.mock_calls if "()." in name]
    return [call for call in calls if not call.startswith("Reloader.")]


def test_systemd_hears_ready_once_all_has_started_and_the_outlet_closes_last(parts):
    serve(CONFIG)
    assert steps(parts) == [
        *STARTS,
        *["ServiceManager.ready", "Loop.turn", "Loop.turn"],
        *["ServiceManager.stopping", "Intake.stop"],
        *STOPS,
    ]


def test_each_part_gets_its_settings_and_its_neighbours(parts):
    serve(CONFIG)
    wake, clock = parts.Wakeup.return_value, parts.SystemClock.return_value
    source, inbox = parts.make_source.return_value, parts.Inbox.return_value
    outlet, sender = parts.make_outlet.return_value, parts.make_outlet.call_args.args[1]
    devices = parts.TunerWatch.return_value, parts.Console.return_value
    parts.SystemClock.assert_called_once_with(wake)
    parts.ServiceManager.assert_called_once_with(os.environ)
    parts.Inbox.assert_called_once_with(source.counters)
    parts.Intake.assert_called_once_with(source, inbox, wake)
    parts.Analysis.assert_called_once_with(CONFIG.analysis)
    parts.TunerWatch.assert_called_once_with(parts.make_tuner.return_value, 5)
    parts.Console.assert_called_once_with(Path("tty"), 9600)
    parts.Reporter.assert_called_once_with(
        sender, CONFIG.alarms, outlet, clock, *devices, None, None
    )
    analysis, reporter = parts.Analysis.return_value, parts.Reporter.return_value
    progress = parts.ServiceManager.return_value.progress
    measurer = parts.Measurer.return_value
    parts.Loop.assert_called_once_with(
        CONFIG, analysis, measurer, inbox, reporter, clock, progress, None
    )


def test_a_box_without_a_tuner_or_a_console_starts_neither(parts):
    parts.make_tuner.return_value = None
    serve(replace(CONFIG, console=None))
    assert parts.Reporter.call_args.args[4:6] == (None, None)
    assert (parts.TunerWatch.called, parts.Console.called) == (False, False)


def test_each_start_has_a_boot_of_its_own_and_the_configured_privacy(parts):
    parts.Loop.return_value.turn.side_effect = [End(), End()]
    for privacy in (False, True):
        serve(replace(CONFIG, privacy=privacy))
    first, second = (each.args[1] for each in parts.make_outlet.call_args_list)
    assert (first.device, first.privacy, second.privacy) == ("box", False, True)
    assert first.boot != second.boot


@pytest.mark.parametrize(
    ("url", "open_first"),
    [
        ("a.ts", True),
        ("udp://127.0.0.1:5000", True),
        ("http://127.0.0.1/stream", False),
        ("dvb://adapter0", False),
    ],
)
def test_only_an_input_that_opens_at_once_is_opened_before_going_online(parts, url, open_first):
    serve(replace(CONFIG, input=parse_address(url)))
    parts.Intake.return_value.start.assert_called_once_with(open_first=open_first)


@pytest.mark.parametrize("number", STOP_SIGNALS)
def test_a_signal_stops_the_input_and_drains_the_queue_and_a_second_would_kill(parts, number):
    def turns():
        signal.raise_signal(number)
        yield from (None, None, End())

    parts.Loop.return_value.turn.side_effect = turns()
    serve(CONFIG)
    assert steps(parts) == [
        *STARTS,
        *["ServiceManager.ready", "Loop.turn", "Wakeup.set"],
        *["ServiceManager.stopping", "Intake.stop", "Loop.hurry", "Loop.turn", "Loop.turn"],
        *STOPS,
    ]
    assert signal.getsignal(number) == signal.SIG_DFL


@pytest.mark.parametrize("outcome", [End(ProbeError("gone")), ProbeError("gone")])
def test_an_error_of_the_input_or_the_loop_is_raised_after_all_has_stopped(parts, outcome):
    parts.Loop.return_value.turn.side_effect = [outcome]
    with pytest.raises(ProbeError, match="gone"):
        serve(CONFIG)
    assert steps(parts)[-len(STOPS) :] == STOPS


def test_an_input_that_cannot_open_never_goes_online(parts):
    parts.Intake.return_value.start.side_effect = ProbeError("absent")
    with pytest.raises(ProbeError, match="absent"):
        serve(CONFIG)
    assert steps(parts) == ["Intake.start", "Intake.stop", "make_outlet.close"]
