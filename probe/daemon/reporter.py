"""From the end of an interval to reports and alarm events."""

import itertools
import logging
import os
from dataclasses import asdict, replace
from pathlib import Path
from typing import Protocol

from probe.daemon.analysis import Period
from probe.daemon.clock import Clock
from probe.quality.alarms import AlarmChange, AlarmRules, Alarms, Observation
from probe.quality.records import Scores
from probe.receiver.records import Health, InputCounters
from probe.receiver.tuner import TunerWatch
from probe.summary import ServiceSummary
from probe.telemetry import messages
from probe.telemetry.messages import Payload, Sender
from probe.telemetry.outlet import Outlet
from probe.transport.counters import TransportCounters

_log = logging.getLogger(__name__)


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
    ) -> None:
        self._sender = sender
        self._alarms = Alarms(rules)
        self._outlet = outlet
        self._clock = clock
        self._tuner = tuner
        self._display = display
        self._report_numbers, self._event_numbers = itertools.count(), itertools.count()
        self._started_s = self._reported_s = clock.monotonic()
        self._cpu_s = clock.cpu()

    def adopt(self, rules: AlarmRules, tuner: TunerWatch | None, display: Display | None) -> None:
        """Go on under a new configuration, with the same sequence numbers and standing alarms."""
        self._alarms.rules, self._tuner, self._display = rules, tuner, display

    def report(
        self,
        period: Period,
        source: InputCounters,
        backlog_s: float,
        *,
        no_signal: bool,
        idle: bool = False,
    ) -> None:
        """With `no_signal`, the whole interval had none. With `idle`, nobody wanted one."""
        now_s, cpu_s, time = (
            self._clock.monotonic(),
            self._clock.cpu(),
            round(self._clock.wall(), 3),
        )
        duration_s = max(now_s - self._reported_s, 0.001)
        silent_s = duration_s if no_signal else min(source.no_signal_s, duration_s)
        outlet = self._outlet.state()
        health = Health(
            effort=period.effort.name.lower(),
            cpu_share=round((cpu_s - self._cpu_s) / duration_s, 4),
            memory_bytes=resident_bytes(),
            backlog_s=round(backlog_s, 2),
            analysis_restarts=period.restarts,
            uptime_s=round(now_s - self._started_s, 3),
            spool_messages=outlet.waiting,
            spool_dropped_total=outlet.dropped_total,
        )
        self._reported_s, self._cpu_s = now_s, cpu_s
        has_news = not no_signal and not period.repeats_scores
        observations = _observations(period) if has_news else []
        changes = (
            self._alarms.clear()
            if idle
            else self._alarms.update(observations, silent_s / duration_s)
        )
        tuner = self._tuner.take() if self._tuner else None
        reports = [
            messages.report(
                self._sender,
                seq=next(self._report_numbers),
                time=time,
                duration_s=round(duration_s, 3),
                service=service,
                transport=asdict(period.summary.transport or TransportCounters()),
                alarms=self._alarms.raised(service_id),
                health=health,
                source=replace(source, no_signal_s=round(silent_s, 3)),
                tuner=tuner,
                idle=idle,
            )
            for service_id, service in _services(period, no_signal)
        ]
        self._outlet.send("report", reports)
        if changes:
            self._outlet.send("event", [self._event(change, time) for change in changes])
        if self._display:
            self._display.show(reports, outlet.connected)

    def _event(self, change: AlarmChange, time: float) -> Payload:
        _log.info("alarm %s %s", change.alarm, "raised" if change.raised else "cleared")
        return messages.event(
            self._sender, seq=next(self._event_numbers), time=time, **asdict(change)
        )


def resident_bytes() -> int:
    """0 where /proc is hidden."""
    try:
        return int(Path("/proc/self/statm").read_bytes().split()[1]) * os.sysconf("SC_PAGE_SIZE")
    except OSError:
        return 0


def _observations(period: Period) -> list[Observation]:
    return [
        Observation(s.service.service_id, s.service.name, s.state, s.scores.mos, s.absent_s)
        for s in period.summary.services
    ]


def _services(period: Period, no_signal: bool) -> list[tuple[int | None, Payload]]:
    """Never none: a device that has nothing to score still reports."""
    services = period.summary.services
    if not services:
        return [(None, messages.absent_service("no_signal" if no_signal else "no_video"))]
    if no_signal:
        services = tuple(_without_signal(service) for service in services)
    return [(service.service.service_id, service.as_json()) for service in services]


def _without_signal(service: ServiceSummary) -> ServiceSummary:
    """The last frames before an outage leave the pipeline during it. They must not score it."""
    scores = service.scores
    counts = Scores(scores.frames, scores.damaged_frames, scores.lost_frames)
    return ServiceSummary(service.service, "no_signal", counts)
