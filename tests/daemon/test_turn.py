"""Single turns of the loop, between a stand-in analysis and a stand-in reporter."""

import logging
from pathlib import Path
from unittest.mock import Mock, call

import pytest

from probe.config.records import Config
from probe.daemon.analysis import Analysis
from probe.daemon.loop import Loop
from probe.daemon.reporter import Reporter
from probe.errors import ProbeError
from probe.sources.address import FileAddress
from probe.sources.inbox import Inbox
from probe.sources.records import Break, Chunk, End, Selection
from probe.transport.records import Delivered
from tests.support.rig import ManualClock, period_of, service_of

FED, EMPTY = period_of(), period_of(fed=False)
USABLE = Delivered(1, 1)
FLUSHED = period_of(service_of(frames=3), fed=False)


class Bench:
    """Times are seconds since the start. By default a tick is 1 s and an interval 10 s."""

    def __init__(self, period=FED, **options):
        self.clock = ManualClock()
        self.start_s = self.clock.now_s
        self.inbox = Inbox(monotonic=self.clock.monotonic)
        self.analysis, self.progress = Mock(Analysis), Mock()
        self.analysis.take_period.return_value = period
        self.analysis.feed.return_value = USABLE
        self._reporter = Mock(Reporter, is_holding=False)
        config = Config(FileAddress(Path()), "box", **options)
        self.analysis.exchange_with = lambda _measurer: None
        parts = self.analysis, Mock(), self.inbox, self._reporter, self.clock, self.progress
        self.turn = Loop(config, *parts).turn

    def at(self, seconds):
        self.clock.now_s = self.start_s + seconds
        return self

    def take(self, item):
        """Queue bytes or a mark, and turn once."""
        (self.inbox.put if isinstance(item, bytes) else self.inbox.mark)(item)
        return self.turn()

    def times_after_turns(self, count):
        times_s = []
        for _ in range(count):
            self.turn()
            times_s.append(self.clock.now_s - self.start_s)
        return times_s

    def steps(self):
        return [name for name, *_ in self.analysis.method_calls]

    def reported(self, name):
        reports = [
            {"backlog_s": backlog_s, **options}
            | {"no_signal_s": counters.no_signal_s, "input_bytes": counters.input_bytes}
            for (_, counters, backlog_s, _), options in self._reporter.report.call_args_list
        ]
        return [report[name] for report in reports]


@pytest.mark.parametrize(
    ("interval", "tick_s"), [(10, 1), (4, 1), (3, 0.5), (4.5, 0.9), (1.2, 0.4)]
)
def test_ticks_divide_the_interval_and_are_brisk_if_it_is_short(interval, tick_s):
    bench = Bench(interval=interval)
    assert bench.times_after_turns(3) == pytest.approx([tick_s, 2 * tick_s, 3 * tick_s])


def test_a_report_is_due_at_the_interval_s_end_and_takes_a_turn_of_its_own():
    bench = Bench(interval=1)
    assert bench.times_after_turns(7) == [0.5, 1, 1, 1.5, 2, 2, 2.5]
    assert bench.reported("no_signal") == [False] * 2


def test_an_interval_that_floats_cannot_hold_is_reported_once_each_time():
    bench = Bench(interval=0.1)
    assert bench.times_after_turns(200)[-1] == pytest.approx(10)
    assert len(bench.reported("no_signal")) == 100


def test_a_late_report_is_not_made_up_for_and_does_not_shift_the_next():
    bench = Bench().at(38.5)
    assert bench.times_after_turns(5) == [38.5, 39, 40, 40, 41]
    assert len(bench.reported("no_signal")) == 2


def test_a_report_that_falls_due_during_a_batch_does_not_wait_for_the_queue():
    bench = Bench().at(9.5)
    bench.analysis.feed.side_effect = lambda *_: bench.at(10.5) and USABLE
    bench.take(bytes(3 << 20))
    assert bench.reported("input_bytes") == [3 << 20]


def test_input_is_analysed_without_a_sleep():
    bench = Bench()
    assert bench.take(b"data") is None
    chunk = Chunk(b"data", bench.start_s, bench.start_s)
    assert bench.analysis.method_calls == [call.feed(chunk)]
    assert bench.clock.now_s == bench.start_s


def test_the_backlog_is_the_interval_s_longest_wait_beyond_a_tick():
    bench = Bench()
    for came_s, taken_s in ((0, 0.5), (1, 4.5), (5, 6.5), (9.5, 10), (19.5, 20)):
        bench.at(came_s).inbox.put(b"data")
        bench.at(taken_s).turn()
    assert bench.reported("backlog_s") == [2.5, 0]


def test_a_break_interrupts_the_analysis():
    bench = Bench()
    bench.take(Break())
    assert bench.steps() == ["interrupt"]


def test_an_outage_reaches_the_analysis_and_is_logged_at_both_ends(caplog):
    caplog.set_level(logging.INFO)
    bench = Bench()
    bench.times_after_turns(6)
    for _ in range(2):
        bench.take(b"data")
    assert bench.analysis.note_silence.call_args == call(bench.start_s + 6)
    assert "interrupt" not in bench.steps()
    assert caplog.messages == ["the input has no signal: nothing comes", "the input has a signal"]


def test_an_outage_that_passed_in_the_queue_is_found_between_the_arrival_times():
    bench = Bench()
    for came_s in (0.5, 1, 6, 6.5):
        bench.at(came_s).inbox.put(b"data")
    bench.at(9).turn()
    bench.at(10).turn()
    assert bench.steps() == ["feed", "note_silence", "feed", "take_period"]
    assert bench.reported("no_signal_s") == [5]


@pytest.mark.parametrize(
    ("period", "timeout_s", "no_signal"),
    [(EMPTY, 60, True), (FLUSHED, 2, True), (FLUSHED, 60, False), (FED, 2, False)],
)
def test_an_interval_has_no_signal_if_it_is_empty_or_wholly_in_an_outage(
    period, timeout_s, no_signal
):
    bench = Bench(period, signal_timeout_s=timeout_s)
    bench.at(10).turn()
    assert bench.reported("no_signal") == [no_signal]


def test_a_selection_reports_the_old_service_to_its_last_frame_first():
    bench = Bench()
    assert bench.take(Selection(2)) is None
    assert bench.analysis.method_calls == [
        call.finish(),
        call.take_period(),
        call.select(Selection(2)),
    ]
    assert bench.reported("no_signal") == [False]


def test_a_new_selection_has_the_whole_timeout_to_bring_a_signal():
    bench = Bench()
    bench.at(1.5).take(Selection(2))
    bench.at(3.5).turn()
    assert "interrupt" not in bench.steps()


def test_an_empty_sliver_before_a_selection_is_not_reported_and_keeps_its_counters():
    bench = Bench(EMPTY)
    bench.inbox.count("input_bytes", 188)
    bench.take(Selection(2))
    bench.at(10).turn()
    assert bench.reported("input_bytes") == [188]


def test_an_outage_before_a_selection_is_reported():
    bench = Bench(EMPTY)
    bench.at(3).turn()
    bench.take(Selection(2))
    assert bench.reported("no_signal_s") == [3]


def test_the_end_is_reported_and_handed_back():
    bench, end = Bench(), End(ProbeError("gone"))
    assert bench.take(end) is end
    assert (bench.steps(), bench.reported("no_signal")) == (["finish", "take_period"], [False])


def test_the_time_that_a_backlog_takes_after_the_end_is_no_silence():
    bench = Bench().at(1)
    bench.inbox.put(b"data")
    bench.inbox.mark(End())
    bench.turn()
    bench.at(8).turn()
    assert (bench.reported("no_signal_s"), "note_silence" in bench.steps()) == ([0], False)


def test_a_run_that_ends_with_nothing_still_reports_once():
    bench = Bench(EMPTY)
    bench.take(End())
    assert bench.reported("no_signal") == [True]


def test_an_empty_sliver_after_the_last_report_is_dropped():
    bench = Bench()
    bench.at(10).take(b"data")
    bench.analysis.take_period.return_value = EMPTY
    bench.take(End())
    assert bench.reported("no_signal") == [False]


def test_progress_stops_once_the_source_has_been_stuck_for_a_minute():
    bench = Bench()
    for now_s in (59.5, 60):
        bench.at(now_s).turn()
    bench.at(61).inbox.beat()
    bench.turn()
    assert bench.progress.call_args_list == [call(bench.start_s + s) for s in (59.5, 61)]
