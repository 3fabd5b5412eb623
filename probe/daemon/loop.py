"""The daemon's loop: wake on a tick, analyse what has come, and report when an interval ends.

Ticks divide the interval evenly and are counted from the start, so reports do not drift. A report
is never held back for a backlog: it covers what has been analysed. It is put off to the next
interval's end only if it has no picture while a zap, a retune or standby may be under way. Once
made, it may wait in the reporter for its measurements.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING

from probe.config.records import Config
from probe.daemon.analysis import Analysis, Period
from probe.daemon.clock import Clock
from probe.daemon.diagnosis import Diagnosis
from probe.daemon.measuring.measurer import Measurer
from probe.daemon.reporter import Reporter
from probe.daemon.silence import Silence
from probe.daemon.viewer import SETTLING_S, Activity, Viewer
from probe.sources.inbox import Inbox
from probe.sources.records import Break, Chunk, End, Filtering, Idle, Search, Selection

if TYPE_CHECKING:
    from probe.daemon.evidence.clips import Clips

_BRISK_TICK_S, _LAZY_TICK_S = 0.5, 1.0
_LAZY_INTERVAL_S = 4.0
_SOURCE_STUCK_S = 60.0
_BATCH_BYTES = 1 << 20
_LAST_MEASURING_S = 8.0
_SHORTEST_IDLE_S = 2.0
"""Some players let go of the tuner for a moment at each retune."""


class Loop:
    """`progress` is called at each turn, as long as the source is not stuck."""

    def __init__(
        self,
        config: Config,
        analysis: Analysis,
        measurer: Measurer,
        inbox: Inbox,
        reporter: Reporter,
        clock: Clock,
        progress: Callable[[float], None],
        clips: "Clips | None" = None,
    ) -> None:
        self._clips = clips
        self._analysis = analysis
        self._measurer = measurer
        self._inbox = inbox
        self._reporter = reporter
        self._clock = clock
        self._progress = progress
        self._interval_s = config.interval
        brisk = config.interval < _LAZY_INTERVAL_S
        ticks = math.ceil(config.interval / (_BRISK_TICK_S if brisk else _LAZY_TICK_S))
        self._tick_s = config.interval / ticks
        self._start_s = clock.monotonic()
        self._report_due_s = self._start_s + config.interval
        self._silence = Silence(config.signal_timeout_s, self._start_s)
        self._diagnosis = Diagnosis(inbox, config.signal_timeout_s)
        self._viewer = Viewer(can_leave=config.follows_receiver)
        self._period_start_s = self._start_s
        self._searched_with_signal = False
        """In this period."""
        self._backlog_s = 0.0
        self._reported: Period | None = None
        self._wait_s = config.measuring.wait_s
        self._last_release_s = math.inf
        self._end: End | None = None

    def turn(self) -> End | None:
        """Do the next piece of work, or sleep if there is none. An `End` is fully reported."""
        now_s = self._clock.monotonic()
        is_busy = self._end is None and self._take_input(now_s)
        if self._end is None and (after_s := self._clock.monotonic()) >= self._report_due_s:
            if not self._is_too_early(after_s):
                self._report(self._analysis.take_period())
            self._report_due_s, is_busy = self._next_multiple(self._interval_s, after_s), True
        self._analysis.exchange_with(self._measurer)
        self._measurer.turn()
        self._reporter.count_worker_failures(self._measurer.take_failures())
        self._reporter.release(at_once=now_s >= self._last_release_s)
        if self._end and not self._reporter.is_holding:
            return self._end
        if not is_busy:
            tick_s = self._next_multiple(self._tick_s, now_s)
            self._clock.sleep_until(tick_s if self._end else min(tick_s, self._report_due_s))
        if self._end or now_s - self._inbox.heartbeat_s < _SOURCE_STUCK_S:
            self._progress(now_s)
        return None

    def hurry(self) -> None:
        """The daemon is stopping. What cannot be measured in a moment keeps its estimate."""
        self._last_release_s = self._clock.monotonic() + _LAST_MEASURING_S
        self._measurer.hurry(self._last_release_s)

    def _take_input(self, now_s: float) -> bool:
        """Whether there was any."""
        item = self._inbox.take(_BATCH_BYTES)
        match item:
            case Chunk() if self._viewer.activity is Activity.WATCHING:
                self._feed(item, now_s)
            case Break(input_failed):
                self._analysis.interrupt(input_failed=input_failed)
                if input_failed:
                    self._silence.drop_reserve()
            case Selection():
                self._change(Activity.WATCHING, item, now_s)
                self._silence.hear(now_s)
            case Filtering(pids):
                self._analysis.pass_only(pids)
            case Search(has_signal):
                self._search(now_s, has_signal=has_signal)
            case Idle() if not self._viewer.is_idle:
                self._change(Activity.IDLE, Selection(None), now_s)
                self._silence.hear(now_s)
            case End():
                self._note_unexplained_silence(self._inbox.ended_s)
                self._close_period(now_s, last=True)
                self._end = item
                if item.error:
                    self.hurry()
            case None:
                self._note_unexplained_silence(now_s)
        return item is not None

    def _feed(self, chunk: Chunk, now_s: float) -> None:
        self._note_silence(chunk.first_s, bytes_follow=True)
        late_s = max(now_s - chunk.first_s - self._tick_s, 0)
        self._backlog_s = max(self._backlog_s, late_s)
        if self._clips:
            self._clips.keep(chunk)
        delivered = self._analysis.feed(chunk)
        self._diagnosis.note_input(delivered, chunk.last_s)
        if delivered.usable_packets:
            self._silence.hear(chunk.last_s, delivered.reserve_s)

    def _search(self, now_s: float, *, has_signal: bool) -> None:
        if self._viewer.activity is not Activity.SEARCHING:
            self._change(Activity.SEARCHING, Selection(None), now_s)
        if has_signal:
            self._searched_with_signal = True
            self._silence.hear(now_s)

    def _change(self, activity: Activity, selection: Selection, now_s: float) -> None:
        self._close_period(now_s)
        if self._viewer.is_idle:
            self._silence.hear(now_s)
        self._viewer.change_to(activity, now_s)
        self._analysis.select(selection)
        if self._clips:
            self._clips.forget()

    def _note_unexplained_silence(self, now_s: float) -> None:
        if not self._viewer.may_explain(self._silence.length_s(now_s)):
            self._note_silence(now_s)

    def _note_silence(self, until_s: float, *, bytes_follow: bool = False) -> None:
        self._silence.lasts_until(until_s)
        if self._silence.lost:
            self._analysis.note_silence(until_s)
            self._diagnosis.note_no_signal(until_s, bytes_follow=bytes_follow)

    def _is_too_early(self, now_s: float) -> bool:
        """Whether a report now would show no more than a change in progress."""
        if self._viewer.is_idle or self._silence.lost:
            return False
        if now_s - self._period_start_s >= self._interval_s + SETTLING_S:
            return False
        has_signal = self._analysis.is_fed or self._searched_with_signal
        is_in_doubt = not has_signal and self._viewer.may_explain(self._silence.length_s(now_s))
        is_changing = is_in_doubt or self._viewer.has_just_changed(now_s)
        return is_changing and not self._analysis.has_pictures()

    def _close_period(self, now_s: float, *, last: bool = False) -> None:
        """Report a part of an interval, unless it is a sliver that has nothing to tell."""
        self._analysis.finish()
        period, length_s = self._analysis.take_period(), now_s - self._period_start_s
        if self._viewer.is_idle:
            is_news = length_s >= _SHORTEST_IDLE_S
        elif self._viewer.has_just_changed(now_s):
            is_news = period.has_findings
        else:
            is_news = not period.empty
        is_outage = self._silence.lost and (last or length_s >= _BRISK_TICK_S)
        if is_news or is_outage or (last and not self._reported):
            self._report(period)

    def _report(self, period: Period) -> None:
        now_s = self._period_start_s = self._clock.monotonic()
        has_signal, self._searched_with_signal = self._searched_with_signal, False
        is_excused = has_signal or self._viewer.may_explain(self._silence.length_s(now_s))
        no_signal = (period.empty and not is_excused) or (self._silence.lost and not period.fed)
        if period.empty and self._reported and self._silence.is_between_bursts(now_s):
            period, no_signal = period.repeating(self._reported), False
        silent_s = self._silence.take_seconds()
        cause = self._diagnosis.take_cause(now_s) if no_signal or silent_s else None
        counters = replace(self._inbox.take_counters(), no_signal_s=silent_s, no_signal_cause=cause)
        changes = self._reporter.report(
            period,
            counters,
            self._backlog_s,
            self._measurer.take_use(),
            due_s=now_s + self._wait_s,
            no_signal=no_signal,
            idle=self._viewer.is_idle,
        )
        if self._clips:
            self._clips.note(changes, now_s, self._clock.wall())
        self._backlog_s, self._reported = 0.0, period

    def _next_multiple(self, step_s: float, now_s: float) -> float:
        steps = math.floor((now_s - self._start_s) / step_s + 1e-6)
        return self._start_s + (steps + 1) * step_s
