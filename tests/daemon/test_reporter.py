"""From a period to the fields of docs/metrics.md and the events of docs/telemetry.md."""

import logging
import os
from pathlib import Path
from unittest.mock import Mock

import pytest

from probe.daemon.measuring.measurer import WorkerUse
from probe.daemon.memory import resident_bytes
from probe.daemon.reporter import Reporter
from probe.quality.alarms import AlarmRules
from probe.receiver.records import InputCounters, TunerReading
from probe.telemetry.messages import Sender
from probe.telemetry.outlet import OutletState
from probe.transport.counters import TransportCounters
from tests.support.rig import ManualClock, period_of, service_of

GOOD, BAD = service_of(1, frames=250, mos=4.5), service_of(2, frames=250, mos=2.0)


class Bench:
    """A reporter whose alarms change at the first bad or good interval."""

    def __init__(self, **devices):
        self.clock, self.sent = ManualClock(), []
        rules = AlarmRules(raise_after=1, clear_after=1)
        self._reporter = Reporter(Sender("box", "boot"), rules, self, self.clock, **devices)

    def send(self, kind, payloads):
        self.sent.append((kind, payloads))

    def state(self):
        return OutletState(False, 4, 9)

    def report(self, period, after_s=10, *, backlog_s=0, no_signal=False, **counters):
        self.clock.now_s += after_s
        self._reporter.report(
            period, InputCounters(**counters), backlog_s, WorkerUse(), due_s=0, no_signal=no_signal
        )
        return self.batches("report")[-1]

    def batches(self, wanted):
        return [payloads for kind, payloads in self.sent if kind == wanted]


def values(payload, *names):
    return tuple(payload[name] for name in names)


def test_times_and_cpu_cover_the_interval_and_uptime_the_run():
    bench, seen = Bench(), []
    for after_s, cpu_s in ((10, 2), (3, 1)):
        bench.clock.cpu_s += cpu_s
        (report,) = bench.report(period_of(), after_s)
        seen.append(values(report, "duration", "cpu_share", "uptime_s", "time"))
    assert seen == [(10, 0.2, 10, 1_800_001_010.25), (3, 0.3333, 13, 1_800_001_013.25)]


def test_an_interval_of_no_length_counts_as_a_millisecond():
    assert Bench().report(period_of(), 0)[0]["duration"] == 0.001


def test_a_report_carries_the_probe_s_health(monkeypatch):
    monkeypatch.setattr("probe.daemon.reporter.resident_bytes", lambda: 4096)
    (report,) = Bench().report(period_of(restarts=2), backlog_s=1.234)
    assert values(report, "effort", "analysis_restarts", "backlog_s") == ("full", 2, 1.23)
    assert values(report, "memory_bytes", "spool_messages", "spool_dropped_total") == (4096, 4, 9)


def test_each_service_gets_a_numbered_report_with_the_same_transport_and_input():
    bench, period = Bench(), period_of(GOOD, BAD, transport=TransportCounters(packets=7))
    reports = bench.report(period, input_bytes=1316) + bench.report(period_of(GOOD))
    assert [values(r, "seq", "service_id", "mos", "packets", "input_bytes") for r in reports] == [
        (0, 1, 4.5, 7, 1316),
        (1, 2, 2.0, 7, 1316),
        (2, 1, 4.5, 0, 0),
    ]


@pytest.mark.parametrize(("no_signal", "state"), [(False, "no_video"), (True, "no_signal")])
def test_a_device_with_no_service_still_reports(no_signal, state):
    (report,) = Bench().report(period_of(), no_signal=no_signal)
    assert values(report, "service_id", "state", "frames") == (None, state, 0)


@pytest.mark.parametrize(
    ("counted_s", "no_signal", "silent_s", "alarm"),
    [(4.9, False, 4.9, False), (5, False, 5, True), (12, False, 10, True), (0, True, 10, True)],
)
def test_silence_is_at_most_the_interval_and_half_of_it_is_bad(
    counted_s, no_signal, silent_s, alarm
):
    (report,) = Bench().report(period_of(), no_signal=no_signal, no_signal_s=counted_s)
    assert values(report, "no_signal_s", "alarm_no_signal") == (silent_s, alarm)


def test_frames_that_leave_during_an_outage_are_counted_but_neither_score_nor_alarm():
    service = service_of(frames=5, damaged_frames=3, lost_frames=2, wmber=0.5, mos=1.5)
    (report,) = Bench().report(period_of(service), no_signal=True)
    assert values(report, "frames", "damaged_frames", "lost_frames") == (5, 3, 2)
    assert values(report, "service_id", "state", "alarm_low_mos") == (1, "no_signal", False)
    assert values(report, "mos", "wmber", "saliency") == (None, None, None)


def test_an_alarm_shows_at_once_and_only_in_its_own_service_s_report():
    reports = Bench().report(period_of(GOOD, BAD, service_of(3, "scrambled")))
    alarms = [values(report, "alarm_low_mos", "alarm_scrambled") for report in reports]
    assert alarms == [(False, False), (True, False), (False, True)]


def test_each_change_of_an_alarm_is_one_numbered_event_and_one_log_line(caplog):
    caplog.set_level(logging.INFO)
    bench = Bench()
    for service in (BAD, BAD, service_of(2, mos=4.0)):
        bench.report(period_of(service))
    assert [kind for kind, _ in bench.sent] == ["report", "event", "report", "report", "event"]
    names = "seq", "time", "alarm", "state", "service_id", "name", "mos"
    assert [values(event, *names) for (event,) in bench.batches("event")] == [
        (0, 1_800_001_010.25, "low_mos", "raised", 2, "Channel 2", 2.0),
        (1, 1_800_001_030.25, "low_mos", "cleared", 2, "Channel 2", 4.0),
    ]
    assert caplog.messages == ["alarm low_mos raised", "alarm low_mos cleared"]


def test_one_tuner_reading_serves_every_report_of_its_interval():
    bench = Bench(tuner=Mock(take=Mock(side_effect=[TunerReading(cnr_db=21.5), None])))
    reports = bench.report(period_of(GOOD, BAD)) + bench.report(period_of(GOOD))
    assert [report.get("tuner_cnr_db") for report in reports] == [21.5, 21.5, None]


def test_the_display_is_shown_the_reports_and_the_state_of_the_link():
    display = Mock()
    reports = Bench(display=display).report(period_of(GOOD, BAD))
    display.show.assert_called_once_with(reports, False)


def test_resident_memory_is_the_second_field_of_statm_in_pages(monkeypatch):
    files = {"/proc/self/statm": b"900 300 20 1 0 50 0\n"}
    monkeypatch.setattr(Path, "read_bytes", lambda path: files[str(path)])
    assert resident_bytes() == 300 * os.sysconf("SC_PAGE_SIZE")


def test_resident_memory_is_zero_where_proc_is_hidden(monkeypatch):
    monkeypatch.setattr(Path, "read_bytes", Mock(side_effect=PermissionError))
    assert resident_bytes() == 0
