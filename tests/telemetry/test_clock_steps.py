"""The times of waiting messages, on a box whose clock is set."""

import json
import time

import pytest

from probe.telemetry import publisher as publisher_module
from probe.telemetry.clock_steps import ClockWatch
from probe.telemetry.messages import encode
from probe.telemetry.spool import Spool
from probe.telemetry.spool_file import Message
from tests.support.mosquitto import Mosquitto, wait_for
from tests.support.publishing import publishing
from tests.support.subscriber import Subscriber, persistent_broker
from tools.daemon.relay import Relay

STALE_S = -400 * 86_400
KINDS = ("report", "event")
NOW = 1_800_000_000.125
SAVED_OR_NOT = pytest.mark.parametrize("saved", [True, False])


class Box:
    """Its clock is wrong by `error_s`. Its messages are all truly made at `NOW`."""

    def __init__(self, directory):
        self.error_s, self.boot, self.seq = 0, "first", 0
        self._path = directory / "spool"
        self._booted_at = time.time() - time.clock_gettime(time.CLOCK_BOOTTIME)
        self.spool = None

    def clock(self):
        return ClockWatch(lambda: self._booted_at + self.error_s, self.boot)

    def start(self, error_s, boot="first"):
        if self.spool is not None:
            self.spool.close()
        self.error_s, self.boot = error_s, boot
        self.spool = Spool(self._path, 100, self.clock())

    def payload(self):
        self.seq += 1
        return {"seq": self.seq, "time": NOW + self.error_s, "mos": 1 / 3}

    def make(self, kind="report", saved=True):
        self.spool.append(Message(kind, encode(self.payload())))
        if saved:
            self.spool.save()

    def errors_s(self):
        errors = []
        while message := self.spool.oldest(KINDS):
            fields = json.loads(message.payload)
            assert fields["mos"] == 1 / 3
            errors.append(fields["time"] - NOW)
            self.spool.remove(message)
        return errors


@pytest.fixture
def box(tmp_path):
    return Box(tmp_path)


@SAVED_OR_NOT
@pytest.mark.parametrize("errors_s", [[STALE_S], [7200], [-30], [STALE_S, -3600], [0, 86_400]])
def test_reports_and_events_get_their_true_time_when_the_clock_is_set(box, errors_s, saved):
    box.start(errors_s[0])
    for box.error_s in [*errors_s, 0]:
        box.make("report", saved)
        box.make("event", saved)
    assert box.errors_s() == [0] * box.seq


def test_a_clock_that_is_set_while_the_daemon_is_stopped_corrects_them_too(box):
    box.start(STALE_S)
    box.make()
    box.start(0)
    assert box.errors_s() == [0]


def test_a_correction_outlasts_a_reboot(box):
    box.start(STALE_S)
    box.make()
    box.error_s = 0
    box.spool.close()
    box.start(STALE_S, "second")
    box.make()
    box.error_s = 0
    assert box.errors_s() == [0, 0]


@pytest.mark.parametrize("error_s", [0, STALE_S])
def test_a_setting_of_the_clock_says_nothing_of_an_earlier_boot(box, error_s):
    box.start(error_s)
    box.make()
    box.start(3600, "second")
    assert box.errors_s() == [error_s]


@SAVED_OR_NOT
@pytest.mark.parametrize("error_s", [STALE_S, -1, 9])
def test_a_right_time_stays_when_the_clock_falls_back_or_is_only_trimmed(box, error_s, saved):
    box.start(0)
    box.make(saved=saved)
    box.error_s = error_s
    assert box.errors_s() == [0]


@pytest.mark.parametrize(("before_s", "after_s"), [(0, 86_400), (STALE_S, 0)])
def test_a_clock_that_has_long_been_online_is_trusted_unless_it_is_stale(box, before_s, after_s):
    box.start(before_s)
    box.spool.clock.trust()
    box.make()
    box.error_s = after_s
    assert box.errors_s() == [0]


@SAVED_OR_NOT
@pytest.mark.parametrize("restart", [True, False])
def test_a_message_that_may_have_arrived_keeps_its_time(box, saved, restart):
    box.start(STALE_S)
    box.make(saved=saved)
    box.make(saved=saved)
    box.spool.oldest(KINDS)
    if restart:
        box.start(0)
    box.error_s = 0
    assert box.errors_s() == [STALE_S, 0]


def test_a_payload_without_a_time_is_left_as_it_is(box):
    box.start(STALE_S)
    for payload in (b"\xff", b"[1]", b'{"time": null}'):
        box.spool.append(Message("report", payload))
    box.spool.save()
    box.error_s = 0
    for payload in (b"\xff", b"[1]", b'{"time": null}'):
        message = box.spool.oldest(KINDS)
        assert message.payload == payload
        box.spool.remove(message)


def test_the_system_s_clock_is_the_one_that_is_watched(monkeypatch):
    clock, real = ClockWatch(), time.time
    before = clock.read()
    assert (clock.read(), clock.is_stale) == (before, False)
    monkeypatch.setattr(time, "time", lambda: real() + STALE_S)
    assert clock.read().step_from(before) == pytest.approx(STALE_S, abs=1)
    assert (clock.is_stale, clock.read().boot) == (True, ClockWatch().read().boot)


@pytest.mark.parametrize("time_comes", ["first", "second", "never"])
def test_a_backlog_waits_a_while_for_the_time(tmp_path, box, monkeypatch, time_comes):
    monkeypatch.setattr(publisher_module, "_CLOCK_AWAITED_S", 0.1 if time_comes == "never" else 600)
    box.error_s = STALE_S
    with persistent_broker(tmp_path) as broker, Subscriber(broker.port) as operator:
        broker.stop()
        with publishing(tmp_path, broker.url, clock=box.clock()) as (publisher, _):
            publisher.send("report", [box.payload(), box.payload()])
            if time_comes == "first":
                box.error_s = 0
            broker.start()
            operator.await_payloads("status", 1)
            if time_comes == "second":
                box.error_s = 0
            reports = operator.await_payloads("report", 2)
    assert [report["time"] for report in reports] == [NOW + box.error_s] * 2


def test_a_report_that_is_delivered_twice_around_a_step_has_one_time(tmp_path, box):
    box.error_s = 3600
    with (
        Mosquitto(tmp_path) as broker,
        Subscriber(broker.port, "wmber/+/report") as operator,
        Relay(broker.port) as relay,
        publishing(tmp_path, f"mqtt://127.0.0.1:{relay.port}", clock=box.clock()) as (
            sender,
            spool,
        ),
    ):
        sender.send("report", [box.payload()])
        wait_for(lambda: not len(spool))
        relay.answering.clear()
        sender.send("report", [box.payload()])
        wait_for(lambda: len(operator.messages) == 2)
        box.error_s = 0
        relay.cut()
        wait_for(lambda: len(operator.messages) == 3)
    assert operator.messages[1].payload == operator.messages[2].payload
