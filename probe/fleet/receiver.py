"""What is true of one receiver now, from messages that may be late, repeated or wrongly dated.

Within a boot, `seq` orders reports. Silence is timed by arrival on the subscriber's monotonic
clock. The receiver's own clock only groups the reports of an interval and helps to order boots.

A report may wait on its receiver to be measured. Meanwhile the status is repeated, which keeps the
services in view, and events tell of the alarms that no report has yet.

A quiet receiver merges clean intervals, so its clean report stays current for minutes. A faulty
one speaks for its own interval alone, and its scores expire as those of any receiver do. So do
the clean ones, while the next report waits.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from enum import StrEnum
from math import inf

from probe.fleet.clocks import is_plausible
from probe.fleet.decoding import COUNTS
from probe.fleet.labels import NO_LABELS, Labels
from probe.fleet.pace import Pace
from probe.fleet.records import Event, Report, Status
from probe.telemetry.messages import ALARMS

TREND_REPORTS = 10
_INTERVAL_SPREAD_S = 2.0
"""The reports of one interval arrive one by one, and get this long to do so."""
_LONGEST_WAIT_S = 600.0
"""The most that a receiver's `measuring.wait_s` can be."""
_SCORES = ("mos", "wmber", "damaged_share", "mos_coding", "mos_scrambled", "mos_overall")
_KEPT = (
    *_SCORES,
    *("width", "height", "fps", "kbps", "qp", "black_s", "still_s", "measured_share"),
    *("jitter_ms", "worker_failures", "no_signal_s", "intervals"),
    *("cpu_share", "memory_bytes", "spool_messages"),
    *("tuner_lock", "tuner_strength_dbm", "tuner_strength_relative"),
    *("tuner_cnr_db", "tuner_cnr_relative", "idle"),
    *(f"alarm_{alarm}" for alarm in ALARMS),
    *COUNTS,
)
_ALARM_FIELDS = {alarm: f"alarm_{alarm}" for alarm in ALARMS}
# Totals, each with the field that it sums.
_TRANSPORT_TOTALS = {name: name for name in ("continuity_errors", "transport_errors")}
_SERVICE_TOTALS = {
    **{name: name for name in ("frames", "damaged_frames", "lost_frames")},
    **{"black_seconds": "black_s", "still_seconds": "still_s"},
}
_NO_ERRORS = dict.fromkeys(_TRANSPORT_TOTALS, 0.0)
_NO_FRAMES = dict.fromkeys(("frames", "damaged_frames", "lost_frames", "faulty_reports"), 0.0)


class Presence(StrEnum):
    ONLINE = "online"
    SILENT = "silent"
    OFFLINE = "offline"


@dataclass(frozen=True, slots=True)
class Moment:
    monotonic_s: float
    unix_s: float


@dataclass(frozen=True, slots=True)
class ServiceView:
    report: Report
    trend: tuple[float | None, ...]
    """The transmission scores of the latest intervals, oldest first."""
    totals: Mapping[str, float]
    """Frames, seconds of a dead source and `faulty_reports`, since the service was first seen."""
    alarms: tuple[str, ...]
    """Those that stand."""


@dataclass(frozen=True, slots=True)
class ReceiverView:
    device: str
    presence: Presence
    quiet_s: float
    """Since the last sign of life."""
    services: tuple[ServiceView, ...]
    """Empty once the last report has expired, or without their scores if it `is_measuring`."""
    lag_s: float
    """The last report's arrival minus its own time: a backlog, or a wrong clock."""
    missed_reports: int
    totals: Mapping[str, float]
    """Transport counts, summed since the receiver was first seen."""
    is_measuring: bool = False
    """Its last report has expired, and the next waits to be measured."""
    labels: Labels = field(default_factory=lambda: NO_LABELS)
    """Those of its latest report or online status. They stay while it is silent or offline."""
    is_awaited: bool = False
    """It is quiet and online, and has no current report."""


class Receiver:
    def __init__(self, device: str, silent_after_s: float | None, now: Moment) -> None:
        self._device = device
        self._silent_after_s = silent_after_s
        self.heard_at = now.monotonic_s
        self._online = True
        self._announced_boot: str | None = None
        self._former_boot: str | None = None
        self._pace = self._announced_pace = Pace()
        self._latest: Report | None = None
        self._reported_at = -inf
        self._waiting_at = -inf
        """When it last showed that a report is waiting."""
        self._waiting_since = -inf
        """When it began to, without a break. One status alone may follow any reconnection."""
        self._raised: dict[tuple[int | None, str], tuple[float, float]] = {}
        """Alarms that no report has yet, by service: the event's own time, and its arrival."""
        self._interval_began_at = -inf
        self._services: dict[int | None, ServiceView] = {}
        self._unconfirmed: dict[int | None, ServiceView] = {}
        """Services of the interval before, which the newest one has not named yet."""
        self._lag_s = 0.0
        self._missed_reports = 0
        self._totals: Mapping[str, float] = {}
        self.labels = NO_LABELS
        """Set by the roster, which bounds their names across the fleet."""

    @property
    def size(self) -> int:
        """How many services it holds; at least 1, since it takes memory without any."""
        return max(1, len(self._services) + len(self._unconfirmed))

    def is_news(self, report: Report, now: Moment) -> bool:
        """False for a duplicate, and for a report older than what is shown."""
        latest = self._latest
        if latest is None:
            return True
        if report.boot == latest.boot:
            overtaken = _same_interval(report, latest) and report.service_id not in self._services
            return report.seq > latest.seq or overtaken
        if report.boot == self._announced_boot:
            return True
        # After a silence anything is better than nothing, so a wrong guess here cannot last.
        if self._has_expired(self._reported_at, now):
            return True
        if report.boot == self._former_boot:
            return False
        if is_plausible(report.time, now.unix_s) and is_plausible(latest.time, now.unix_s):
            return report.time >= latest.time
        return latest.boot != self._announced_boot

    def grows_with(self, report: Report) -> bool:
        """Whether `report` names one service more. A change of channel does not."""
        known = report.service_id in self._services or report.service_id in self._unconfirmed
        return not known and not self._starts_interval(report)

    def take_status(self, status: Status, now: Moment) -> None:
        is_repeat = self._online and status.online and status.boot == self._announced_boot
        is_same_boot = self._latest is not None and status.boot == self._latest.boot
        if now.monotonic_s - self._waiting_at > self._patience_s:
            self._waiting_since = now.monotonic_s
        self._waiting_at = now.monotonic_s if is_repeat and is_same_boot else -inf
        self._online = status.online
        self.heard_at = now.monotonic_s
        if status.online:
            self._announced_boot = status.boot
            self._pace = self._announced_pace = self._pace.after_status(status)

    def take_event(self, event: Event, now: Moment) -> None:
        key = event.service_id, event.alarm
        is_known = event.service_id is None or event.service_id in self._services
        if not event.raised:
            self._raised.pop(key, None)
        elif is_known and event.alarm in ALARMS and self._latest and event.time > self._latest.time:
            self._raised[key] = event.time, now.monotonic_s

    def take_report(self, report: Report, now: Moment) -> None:
        """`report` must be news."""
        numbers = report.numbers
        report = report.with_numbers({name: numbers[name] for name in _KEPT if name in numbers})
        if self._starts_interval(report):
            self._begin_interval(report, now)
        self._take_service(report)
        if self._raised:
            self._forget_events_up_to(report, now)
        self._advance(report)
        self._online = True
        self.heard_at = self._reported_at = now.monotonic_s
        self._lag_s = now.unix_s - report.time

    def view(self, now: Moment) -> ReceiverView:
        presence = Presence.SILENT if self._has_expired(self.heard_at, now) else Presence.ONLINE
        if not self._online:
            presence = Presence.OFFLINE
        services = tuple(self._services.values())
        is_measuring = is_awaited = False
        waited_s = self._waiting_at - max(self._waiting_since, self._reported_at)
        if self._has_expired(self._reported_at, now) or waited_s > self._patience_s:
            is_measuring = self._has_a_waiting_report(now)
            is_awaited = presence is Presence.ONLINE and self._pace.merging_s > 0
            services = tuple(map(_without_scores, services)) if is_measuring else ()
        elif now.monotonic_s - self._reported_at > self._patience_s:
            services = tuple(_without_scores(s) if _was_sent_at_once(s) else s for s in services)
        elif now.monotonic_s - self._interval_began_at < _INTERVAL_SPREAD_S:
            services += tuple(self._unconfirmed.values())
        return ReceiverView(
            device=self._device,
            presence=presence,
            quiet_s=now.monotonic_s - self.heard_at,
            services=tuple(map(self._with_events, services)) if self._raised else services,
            lag_s=self._lag_s,
            missed_reports=self._missed_reports,
            totals=self._totals,
            is_measuring=is_measuring,
            labels=self.labels,
            is_awaited=is_awaited,
        )

    @property
    def _patience_s(self) -> float:
        return self._silent_after_s or self._pace.patience_s

    def _has_a_waiting_report(self, now: Moment) -> bool:
        is_overdue = self._has_expired(self._reported_at + _LONGEST_WAIT_S, now)
        return not (is_overdue or self._has_expired(self._waiting_at, now))

    def _with_events(self, service: ServiceView) -> ServiceView:
        owners = None, service.report.service_id
        standing = {*service.alarms, *(alarm for owner, alarm in self._raised if owner in owners)}
        return replace(service, alarms=tuple(alarm for alarm in ALARMS if alarm in standing))

    def _forget_events_up_to(self, report: Report, now: Moment) -> None:
        """Also those that a clock which was set back would keep for ever."""
        if self._latest and report.boot != self._latest.boot:
            self._raised.clear()
        self._raised = {
            key: (time, arrived_at)
            for key, (time, arrived_at) in self._raised.items()
            if time > report.time and now.monotonic_s - arrived_at <= _LONGEST_WAIT_S
        }

    def _has_expired(self, since: float, now: Moment) -> bool:
        return now.monotonic_s - since > self._pace.merging_s + self._patience_s

    def _starts_interval(self, report: Report) -> bool:
        latest = self._latest
        if latest is None or not _same_interval(report, latest):
            return True
        if report.service_id is None and report.time == latest.time:
            return False
        return report.service_id in self._services

    def _begin_interval(self, report: Report, now: Moment) -> None:
        self._unconfirmed, self._services = self._services, {}
        if report.service_id not in self._unconfirmed and self._unconfirmed:
            # A new service takes the place of an old one, so that the size stays as it is and the
            # channel that was left goes at once. If that one reports after all, it starts afresh.
            self._unconfirmed.popitem()
        self._interval_began_at = now.monotonic_s
        # Each service's report repeats the counts of the whole transport stream.
        self._totals = _added(self._totals or _NO_ERRORS, report, _TRANSPORT_TOTALS)

    def _take_service(self, report: Report) -> None:
        key = report.service_id
        sibling = self._services.get(key)
        before = sibling or self._unconfirmed.pop(key, None)
        trend, totals = (before.trend, before.totals) if before else ((), _NO_FRAMES)
        totals = _added(totals, report, _SERVICE_TOTALS)
        totals["faulty_reports"] += report.is_faulty
        alarms = tuple([alarm for alarm, name in _ALARM_FIELDS.items() if report.numbers.get(name)])
        # A merged report takes the place of each of its intervals.
        places = min(report.intervals, TREND_REPORTS)
        if sibling:
            # Services with withheld ids cannot be told apart, so the worst stands for them all,
            # with the alarms of each: one that has lost its pictures has no score to be worst by.
            report = min(sibling.report, report, key=_worst_first)
            alarms = tuple(alarm for alarm in ALARMS if alarm in (*alarms, *sibling.alarms))
            trend = trend[:-places]
        trend = (trend + (report.transmission_mos,) * places)[-TREND_REPORTS:]
        self._services[key] = ServiceView(report, trend, totals, alarms)

    def _advance(self, report: Report) -> None:
        latest = self._latest
        if latest is not None and report.boot != latest.boot:
            self._former_boot = latest.boot
            self._missed_reports += report.seq
            self._pace = self._announced_pace if report.boot == self._announced_boot else Pace()
        elif latest is not None:
            if report.seq <= latest.seq:
                return
            self._missed_reports += report.seq - latest.seq - 1
        self._latest = report
        self._pace = self._pace.after_report(report)


def _without_scores(service: ServiceView) -> ServiceView:
    numbers = {name: n for name, n in service.report.numbers.items() if name not in _SCORES}
    return replace(service, report=replace(service.report, numbers=numbers, limited_by=""))


def _was_sent_at_once(service: ServiceView) -> bool:
    return service.report.is_faulty and service.report.intervals == 1


def _worst_first(report: Report) -> tuple[float, float, bool]:
    """The lowest scores. Without any, television comes before radio, which has no codec."""
    return report.transmission_mos or inf, report.viewer_mos or inf, not report.codec


def _same_interval(one: Report, other: Report) -> bool:
    return one.boot == other.boot and abs(one.time - other.time) <= one.duration_s / 2


def _added(
    totals: Mapping[str, float], report: Report, fields: Mapping[str, str]
) -> dict[str, float]:
    """A copy, since a view that has been handed out must not change."""
    added, numbers = dict(totals), report.numbers
    for total, name in fields.items():
        if name in numbers:
            added[total] = added.get(total, 0.0) + numbers[name]
    return added
