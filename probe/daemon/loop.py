"""The daemon's loop: wake on a tick, analyse what has come, and report when an interval ends.

Ticks divide the interval evenly and are counted from the start, so reports do not drift. A report
is never held back for a backlog: it covers what has been analysed.
"""

import math
from collections.abc import Callable
from dataclasses import replace

from probe.config.records import Config
from probe.daemon.analysis import Analysis, Period
from probe.daemon.clock import Clock
from probe.daemon.diagnosis import Diagnosis
from probe.daemon.governor import Governor
from probe.daemon.reporter import Reporter
from probe.daemon.silence import Silence
from probe.sources.inbox import Inbox
from probe.sources.records import Break, Chunk, End, Selection

_BRISK_TICK_S, _LAZY_TICK_S = 0.5, 1.0
_LAZY_INTERVAL_S = 4.0
_SOURCE_STUCK_S = 60.0


class Loop:
    """`progress` is called at each turn, as long as the source is not stuck."""

    def __init__(
        self,
        config: Config,
        analysis: Analysis,
        inbox: Inbox,
        reporter: Reporter,
        clock: Clock,
        progress: Callable[[float], None],
    ) -> None:
        self._analysis = analysis
        self._inbox = inbox
        self._reporter = reporter
        self._clock = clock
        self._progress = progress
        self._interval_s = config.interval
        # A filtering source learns of new PIDs only at a tick.
        brisk = config.analysis.filtered or config.interval < _LAZY_INTERVAL_S
        ticks = math.ceil(config.interval / (_BRISK_TICK_S if brisk else _LAZY_TICK_S))
        self._tick_s = config.interval / ticks
        self._start_s = clock.monotonic()
        self._report_due_s = self._start_s + config.interval
        self._governor = Governor(config.cpu_budget, self._start_s, clock.cpu())
        analysis.affordable = lambda: self._governor.has_room(clock.cpu())
        self._silence = Silence(config.signal_timeout_s, self._start_s)
        self._diagnosis = Diagnosis(inbox, config.signal_timeout_s)
        self._backlog_s = 0.0
        self._reported: Period | None = None

    def turn(self) -> End | None:
        """Do the next piece of work, or sleep if there is none. An `End` is fully reported."""
        now_s = self._clock.monotonic()
        item = self._inbox.take(self._governor.batch_bytes(now_s, self._clock.cpu()))
        match item:
            case Chunk():
                self._feed(item, now_s)
            case Break(input_failed):
                self._analysis.interrupt(input_failed=input_failed)
                if input_failed:
                    self._silence.drop_reserve()
            case Selection(service_id):
                self._close_period()
                self._analysis.select(service_id)
                self._silence.hear(now_s)
            case End():
                self._note_silence(self._inbox.ended_s)
                self._close_period(last=True)
                return item
            case None:
                self._note_silence(now_s)
                self._inbox.wanted_pids = self._analysis.wanted_pids()
        if (after_s := self._clock.monotonic()) >= self._report_due_s:
            self._report()
            self._report_due_s = self._next_multiple(self._interval_s, after_s)
        elif item is None:
            tick_s = self._next_multiple(self._tick_s, after_s)
            self._clock.sleep_until(min(tick_s, self._report_due_s))
        if now_s - self._inbox.heartbeat_s < _SOURCE_STUCK_S:
            self._progress(now_s)
        return None

    def _feed(self, chunk: Chunk, now_s: float) -> None:
        self._note_silence(chunk.first_s)
        late_s = max(now_s - chunk.first_s - self._tick_s, 0)
        self._backlog_s = max(self._backlog_s, late_s)
        effort = self._governor.effort(now_s, self._clock.cpu(), late_s)
        delivered = self._analysis.feed(chunk, effort)
        self._diagnosis.note_input(delivered, chunk.last_s)
        if delivered.usable_packets:
            self._silence.hear(chunk.last_s, delivered.reserve_s)

    def _note_silence(self, until_s: float) -> None:
        self._silence.lasts_until(until_s)
        if self._silence.lost:
            self._analysis.note_silence(until_s)
            self._diagnosis.note_no_signal(until_s)

    def _close_period(self, *, last: bool = False) -> None:
        """Report a part of an interval, unless it is a sliver that would read as no signal."""
        self._analysis.finish()
        self._report(if_empty=self._silence.lost or (last and not self._reported))

    def _report(self, *, if_empty: bool = True) -> None:
        period = self._analysis.take_period()
        if period.empty and not if_empty:
            return
        now_s = self._clock.monotonic()
        no_signal = period.empty or (self._silence.lost and not period.fed)
        if period.empty and self._reported and self._silence.is_between_bursts(now_s):
            period, no_signal = period.repeating(self._reported), False
        silent_s = self._silence.take_seconds()
        cause = self._diagnosis.take_cause(now_s) if no_signal or silent_s else None
        counters = replace(self._inbox.take_counters(), no_signal_s=silent_s, no_signal_cause=cause)
        self._reporter.report(period, counters, self._backlog_s, no_signal=no_signal)
        self._backlog_s, self._reported = 0.0, period

    def _next_multiple(self, step_s: float, now_s: float) -> float:
        steps = math.floor((now_s - self._start_s) / step_s + 1e-6)
        return self._start_s + (steps + 1) * step_s
