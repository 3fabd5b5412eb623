"""From the end of an interval to reports and alarm events.

Events go out at once, by the estimate. Reports are made at once too, but held, in order, until
their frames have been measured or their time is up. In quiet mode, clean ones then wait
to be merged. A report gets its `seq` as it is sent.
"""

import itertools
import logging
from collections import deque
from dataclasses import asdict, replace
from typing import TYPE_CHECKING, Protocol

from probe.daemon.analysis import Period
from probe.daemon.clock import Clock
from probe.daemon.held_reports import HeldInterval, HiddenMos
from probe.daemon.measuring.measurer import WorkerUse
from probe.daemon.memory import resident_bytes
from probe.daemon.quiet import Quiet, is_faulty
from probe.quality.alarms import AlarmChange, AlarmRules, Alarms, Observation
from probe.receiver.records import Health, InputCounters
from probe.receiver.tuner import TunerWatch
from probe.summary import ServiceSummary
from probe.telemetry import messages
from probe.telemetry.messages import Payload, Sender
from probe.telemetry.outlet import Outlet
from probe.transport.counters import TransportCounters

if TYPE_CHECKING:
    from probe.daemon.evidence.pictures import Pictures

_log = logging.getLogger(__name__)
_STATUS_EVERY_S = 10.0
"""A subscriber takes a receiver for silent after 30 s."""


class Display(Protocol):
    def show(self, reports: list[Payload], connected: bool | None) -> None: ...


class Reporter:
    def __init__(
        self,
        sender: Sender,
        rules: AlarmRules,
        outlet: Outlet,
        clock: Clock,
        tuner: TunerWatch | None = None,
        display: Display | None = None,
        quiet: Quiet | None = None,
        pictures: "Pictures | None" = None,
    ) -> None:
        self._sender = sender
        self._alarms = Alarms(rules)
        self._outlet = outlet
        self._clock = clock
        self._tuner = tuner
        self._display = display
        self._quiet, self._pictures = quiet, pictures
        self._reports_sent, self._event_numbers = 0, itertools.count()
        self._started_s = self._reported_s = clock.monotonic()
        self._cpu_s = clock.cpu()
        self._held: deque[HeldInterval] = deque()
        self._heard_from_s = self._started_s
        self._worker_failures = 0
        self._hidden_mos: HiddenMos = {}

    @property
    def is_holding(self) -> bool:
        return bool(self._held)

    def adopt(
        self,
        sender: Sender,
        rules: AlarmRules,
        tuner: TunerWatch | None,
        display: Display | None,
        quiet: Quiet | None,
        pictures: "Pictures | None",
    ) -> None:
        """Go on under a new configuration, with the same sequence numbers and standing alarms.

        Call `flush` first.
        """
        self._sender, self._quiet, self._pictures = sender, quiet, pictures
        self._alarms.rules, self._tuner, self._display = rules, tuner, display

    def report(
        self,
        period: Period,
        source: InputCounters,
        backlog_s: float,
        worker: WorkerUse,
        *,
        due_s: float,
        no_signal: bool,
        idle: bool = False,
    ) -> list[AlarmChange]:
        """With `no_signal`, the whole interval had none. With `idle`, nobody wanted one.

        The reports go out with a later `release`, at `due_s` at the latest. Returns the events.
        """
        now_s, cpu_s, time = (
            self._clock.monotonic(),
            self._clock.cpu(),
            round(self._clock.wall(), 3),
        )
        duration_s = max(now_s - self._reported_s, 0.001)
        silent_s = duration_s if no_signal else min(source.no_signal_s, duration_s)
        outlet = self._outlet.state()
        health = Health(
            cpu_share=round((cpu_s - self._cpu_s + worker.cpu_s) / duration_s, 4),
            memory_bytes=resident_bytes() + worker.memory_bytes,
            backlog_s=round(backlog_s, 2),
            effort="full" if period.can_decode else "estimate",
            analysis_restarts=period.restarts,
            uptime_s=round(now_s - self._started_s, 3),
            spool_messages=outlet.waiting,
            spool_dropped_total=outlet.dropped_total,
        )
        self._reported_s, self._cpu_s = now_s, cpu_s
        has_news = not no_signal and not period.repeats_scores
        observations = self._observations(period) if has_news else []
        changes = (
            self._alarms.clear()
            if idle
            else self._alarms.update(observations, silent_s / duration_s)
        )
        tuner = self._tuner.take() if self._tuner else None
        services = _services(period, no_signal)
        reports = [
            messages.report(
                self._sender,
                seq=self._reports_sent,
                time=time,
                duration_s=round(duration_s, 3),
                service=service.as_json(),
                transport=asdict(period.summary.transport or TransportCounters()),
                alarms=self._alarms.raised(service.service_id),
                health=health,
                source=replace(source, no_signal_s=round(silent_s, 3)),
                tuner=tuner,
                idle=idle,
            )
            for service in services
        ]
        self._held.append(HeldInterval(reports, services, self._clock_offset_s(), due_s, changes))
        self.release()
        if changes:
            self._outlet.send("event", [self._event(change, time) for change in changes])
        return changes

    def count_worker_failures(self, count: int) -> None:
        """They go into the next reports to be sent, which are those that they have cost."""
        self._worker_failures += count

    def release(self, *, at_once: bool = False) -> None:
        """Send the reports that need wait no longer. While others do, show a sign of life."""
        now_s, held = self._clock.monotonic(), self._held
        while held and (at_once or held[0].is_ready(now_s)):
            interval = held.popleft()
            reports = interval.final_reports(self._clock_offset_s())
            for report in reports:
                report["worker_failures"] = self._worker_failures
            self._worker_failures = 0
            self._hidden_mos = interval.hidden_mos(self._hidden_mos)
            if self._quiet:
                service_ids = [service.service_id for service in interval.services]
                self._send(self._quiet.take(reports, service_ids, self._clock_offset_s()))
            else:
                self._send(reports)
            self._send_pictures(interval, now_s)
            if self._display:
                self._display.show(reports, self._outlet.state().connected)
        if held and now_s - self._heard_from_s >= self._longest_silence_s():
            self._heard_from_s = now_s
            self._outlet.repeat_status()

    def flush(self) -> None:
        """Send the clean intervals that quiet mode has merged so far."""
        if self._quiet:
            self._send(self._quiet.flush(self._clock_offset_s()))

    def _send(self, reports: list[Payload]) -> None:
        for report in reports:
            report["seq"] = self._reports_sent
            self._reports_sent += 1
        if reports:
            self._heard_from_s = self._clock.monotonic()
            self._outlet.send("report", reports)

    def _send_pictures(self, interval: HeldInterval, now_s: float) -> None:
        time = interval.reports[0]["time"]
        assert isinstance(time, float)
        for change, jpeg in self._pictures.take(interval, now_s) if self._pictures else ():
            self._outlet.send("evidence", [messages.evidence(self._sender, time, change, jpeg)])

    def _longest_silence_s(self) -> float:
        """Readers take a quiet receiver's silence for good news, so a waiting fault ends it."""
        waiting = (report for interval in self._held for report in interval.reports)
        if self._quiet and not any(map(is_faulty, waiting)):
            return self._quiet.longest_s + _STATUS_EVERY_S
        return _STATUS_EVERY_S

    def _clock_offset_s(self) -> float:
        """It changes only when the clock is set."""
        return self._clock.wall() - self._clock.since_boot()

    def _observations(self, period: Period) -> list[Observation]:
        observations = []
        for each in period.summary.services:
            mos = each.mos and min(each.mos, self._hidden_mos.get(each.service_id, each.mos))
            mos = each.mos_scrambled if mos is None else mos
            observations.append(
                Observation(each.service_id, each.name, each.state, mos, each.absent_s, each.dead)
            )
        return observations

    def _event(self, change: AlarmChange, time: float) -> Payload:
        _log.info("alarm %s %s", change.alarm, "raised" if change.raised else "cleared")
        return messages.event(
            self._sender, seq=next(self._event_numbers), time=time, **asdict(change)
        )


def _services(period: Period, no_signal: bool) -> list[ServiceSummary]:
    """Never none: a device that has nothing to score still reports."""
    services = period.summary.services
    if not services:
        return [messages.absent_service("no_signal" if no_signal else "no_video")]
    return [_without_signal(service) if no_signal else service for service in services]


def _without_signal(service: ServiceSummary) -> ServiceSummary:
    """The last frames before an outage leave the pipeline during it. They must not score it."""
    counts = service.scores.counts()
    return ServiceSummary(
        service.service, "no_signal", counts, None, service.absent_s, service.draft
    )
