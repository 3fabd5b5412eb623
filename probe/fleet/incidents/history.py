"""What one receiver has seen lately, and what can be said of the time since its last report.

All times that end in `_s` are on the subscriber's monotonic clock.
"""

from dataclasses import dataclass
from enum import Enum, auto
from math import inf

from probe.fleet.incidents.clock import Clock, SameClock
from probe.fleet.incidents.records import Label, ServiceId
from probe.fleet.incidents.symptoms import Symptom, awaits_first_signal, symptom_of
from probe.fleet.pace import Pace
from probe.fleet.receiver import Moment
from probe.fleet.records import Report, Status

HORIZON_S = 900.0
"""How far back faults are grouped."""
TOLERANCE_S = 1.5
"""Receivers see the same packets a little apart, and hold frames before they score them."""
_SHORT_INTERVAL_S, _SHORT_TOLERANCE_S = 4.0, 3.0
"""The buffers on two paths may differ by seconds, which only a long interval hides."""
SEAM_S = 0.2
"""One interval need not end exactly where the next begins."""
DELIVERY_S = 2.0
"""How long after its interval a prompt report may arrive."""
_STATUS_REPEAT_S = 10.0 + DELIVERY_S
_MAX_SERVICES = 32
_SPANS_PER_SERVICE = 24
_REMEMBERED_SEQS = 512


class Standing(Enum):
    CLEAN = auto()
    AWAITED = auto()
    """Its report for that time is still to come."""


@dataclass(slots=True, eq=False)
class Span:
    """A time for which one service was watched: a faulty interval, or a run of clean ones."""

    receiver: "History"
    clock: Clock | SameClock
    service_id: ServiceId
    own_start: float
    own_end: float
    symptom: Symptom | None
    arrival_s: float
    is_explained: bool = False
    """An incident of a source or a group has it."""
    is_judged: bool = False
    """Some incident has it."""

    @property
    def start_s(self) -> float:
        return self.own_start + self.clock.shift_s

    @property
    def end_s(self) -> float:
        return self.own_end + self.clock.shift_s


class _Seen:
    """The sequence numbers of one boot, as a window of bits behind the highest."""

    __slots__ = ("_bits", "boot", "clock", "highest")

    def __init__(self, boot: str, clock: Clock) -> None:
        self.boot, self.clock = boot, clock
        self.highest, self._bits = -1, 0

    def add(self, seq: int) -> bool:
        """False if it was there, or is too old to tell."""
        behind = self.highest - seq
        if behind < 0:
            self._bits = (self._bits << min(-behind, _REMEMBERED_SEQS)) % (1 << _REMEMBERED_SEQS)
            self.highest, behind = seq, 0
        if behind >= _REMEMBERED_SEQS or self._bits >> behind & 1:
            return False
        self._bits |= 1 << behind
        return True


class History:
    __slots__ = (
        *("_announced_boot", "_boots", "_had_signal", "_repeated_s", "_spans"),
        *("device", "fault_s", "has_reported", "heard_s", "is_online", "labels"),
        *(
            "last_own_fault_s",
            "latest",
            "pace",
            "silent_at_s",
            "watched_s",
            "_usual_jitter_ms",
            "_is_behind",
        ),
    )

    def __init__(self, device: str) -> None:
        self.device = device
        self.labels: tuple[Label, ...] = ()
        self.latest: dict[ServiceId, Span] = {}
        """The newest span of each service that it is watching."""
        self.pace = Pace()
        self.is_online = self.has_reported = self._had_signal = False
        self.heard_s = self._repeated_s = self.last_own_fault_s = -inf
        self.silent_at_s = -inf
        """When it counts as silent, unless it is heard before."""
        self.watched_s = self.fault_s = 0.0
        """Kept by the audience, to tell how often it has faults of its own."""
        self._usual_jitter_ms = inf
        self._is_behind = False
        """Its last report was late, so more may wait behind it."""
        self._announced_boot: str | None = None
        self._boots: list[_Seen] = []
        """The present one first, and then the one before."""
        self._spans: list[Span] = []

    @property
    def longest_gap_s(self) -> float:
        """Between two reports."""
        return self.pace.merging_s or self.pace.interval_s

    @property
    def tolerance_s(self) -> float:
        return _SHORT_TOLERANCE_S if self.pace.interval_s < _SHORT_INTERVAL_S else TOLERANCE_S

    def is_holding(self, now_s: float) -> bool:
        """A daemon repeats its status while its reports wait to be measured."""
        return now_s - self._repeated_s <= _STATUS_REPEAT_S

    def take_online_status(self, status: Status, now_s: float) -> None:
        if self.is_online and status.boot == self._announced_boot:
            self._repeated_s = now_s
        self._announced_boot = status.boot
        self._hear(self.pace.after_status(status), now_s)

    def go_offline(self) -> None:
        """It watches nothing until it reports again."""
        self.is_online = self.has_reported = False
        self.latest = {}

    def take_report(self, report: Report, now: Moment) -> Span | None:
        """The span that it adds or lengthens. None for a duplicate."""
        seen = self._seen(report, now)
        is_newest = report.seq > seen.highest
        if not seen.add(report.seq):
            return None
        if is_newest:
            seen.clock = seen.clock.successor(report, now)
        is_former = self._announced_boot not in (None, report.boot)
        is_held = self.is_holding(now.monotonic_s)
        seen.clock.observe(report, now, is_of_former_boot=is_former, is_held=is_held)
        self._had_signal = self._had_signal or not awaits_first_signal(report)
        is_watching = self._had_signal and not report.idle
        symptom = symptom_of(report, self._usual_jitter_ms) if is_watching else None
        if symptom is None:
            self._usual_jitter_ms = report.numbers.get("jitter_ms", inf)
        span = Span(
            *(self, seen.clock, report.service_id, report.time - report.duration_s, report.time),
            *(symptom, now.monotonic_s),
        )
        if is_newest and seen is self._boots[0]:
            self.has_reported = True
            self._is_behind = now.monotonic_s - span.end_s > 2 * DELIVERY_S
            self._hear(self.pace.after_report(report), now.monotonic_s)
            if is_watching:
                return self._continue_with(span, now.monotonic_s)
            self.latest = {}
        elif is_watching:
            self._keep(span, now.monotonic_s)
        return span

    def during(
        self, start_s: float, end_s: float, now_s: float, tolerance_s: float | None = None
    ) -> dict[ServiceId, Span | Standing]:
        """Each service that it watched then, with a faulty span if it had any."""
        found: dict[ServiceId, Span | Standing] = {}
        tolerance_s = tolerance_s or self.tolerance_s
        for span in self._spans:
            shift_s = span.clock.shift_s
            margin_s = tolerance_s if span.symptom else tolerance_s / 3
            if start_s - margin_s <= span.own_end + shift_s and (
                span.own_start + shift_s <= end_s + margin_s
            ):
                if span.symptom:
                    found[span.service_id] = span
                else:
                    found.setdefault(span.service_id, Standing.CLEAN)
        for service_id, span in self.latest.items():
            is_unreported = span.own_end + span.clock.shift_s < end_s - tolerance_s / 3
            if is_unreported and not isinstance(found.get(service_id), Span):
                # A quiet receiver would have spoken by now, had it seen a fault.
                is_past = self.pace.merging_s and now_s >= end_s + self.pace.interval_s + DELIVERY_S
                has_more = self._is_behind and now_s - self.heard_s <= _STATUS_REPEAT_S
                is_clean = is_past and not (has_more or self.is_holding(now_s))
                found[service_id] = Standing.CLEAN if is_clean else Standing.AWAITED
        return found

    def was_never_clean(self, service_id: ServiceId, start_s: float, end_s: float) -> bool:
        """Whether faulty spans of the service cover all of that time."""
        for span in self._spans:
            if span.symptom and span.service_id == service_id and span.start_s <= start_s + SEAM_S:
                start_s = max(start_s, span.end_s)
        return start_s >= end_s

    def _seen(self, report: Report, now: Moment) -> _Seen:
        for seen in self._boots:
            if seen.boot == report.boot:
                if report.boot == self._announced_boot and seen is not self._boots[0]:
                    self._boots.reverse()
                return seen
        self._boots = [_Seen(report.boot, Clock(report, now)), *self._boots[:1]]
        self._had_signal = False
        return self._boots[0]

    def _hear(self, pace: Pace, now_s: float) -> None:
        self.pace, self.is_online, self.heard_s = pace, True, now_s
        self.silent_at_s = now_s + pace.merging_s + pace.patience_s

    def _continue_with(self, span: Span, now_s: float) -> Span:
        before = self.latest.get(span.service_id)
        if before is None or len(self.latest) > 1:
            self._forget_services_left(span, is_change=before is None)
        if before and not (before.symptom or span.symptom) and _adjoins(before, span):
            before.own_end = span.own_end
            return before
        if before or len(self.latest) < _MAX_SERVICES:
            self.latest[span.service_id] = span
        self._keep(span, now_s)
        return span

    def _forget_services_left(self, span: Span, *, is_change: bool) -> None:
        """A new service replaces those that ended as it began. Others go on missing a report."""
        since_s = span.start_s + self.pace.interval_s * (0.5 if is_change else -0.5)
        for service_id, last in list(self.latest.items()):
            if last.end_s < since_s and service_id != span.service_id:
                del self.latest[service_id]

    def _keep(self, span: Span, now_s: float) -> None:
        spans = self._spans
        spans.append(span)
        if len(spans) > _SPANS_PER_SERVICE * max(len(self.latest), 1):
            del spans[0]
        while spans[0] is not span and spans[0].end_s < now_s - HORIZON_S:
            del spans[0]


def _adjoins(before: Span, span: Span) -> bool:
    return before.clock is span.clock and abs(span.own_start - before.own_end) <= TOLERANCE_S
