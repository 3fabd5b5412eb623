"""The incidents, from opening to closing, and a while beyond for the reports that come late."""

from collections import Counter
from collections.abc import Container, Iterator
from dataclasses import dataclass, field
from math import inf

from probe.fleet.incidents.clock import Clock, SameClock
from probe.fleet.incidents.explanation import Finding
from probe.fleet.incidents.history import DELIVERY_S, HORIZON_S, History, Span
from probe.fleet.incidents.records import Incident, Label, Scope, ServiceId
from probe.fleet.receiver import Moment

CLOSE_AFTER_S = 10.0
_LASTING_S = 20.0
_SAMPLE, _CLOCKS = 100, 9
_CLOCK_STEP_S = 1.0
_MAX_CLOSED = 1000
_MAX_SERVICE_IDS = 64


@dataclass(slots=True, eq=False)
class Entry:
    """One incident. Its times are on the subscriber's monotonic clock."""

    scope: Scope
    start_s: float
    end_s: float
    label: Label | None = None
    services: frozenset[ServiceId] | None = None
    """Those whose faults belong to it. None for all."""
    too_few_to_tell: bool = False
    viewers: int = 0
    """For a device: how many watch its service."""
    id: str = ""
    is_open: bool = True
    merged_into: str | None = None
    watching: set[History] = field(default_factory=set)
    affected: dict[History, None] = field(default_factory=dict)
    last_fault_s: float = -inf
    """When that was reported."""
    _clocks: list[tuple[Clock | SameClock, float]] = field(default_factory=list)
    """Those of a few of its first faults, each with the shift by which its times were taken."""
    _names: dict[ServiceId, str] = field(default_factory=dict)
    _faults: Counter[str] = field(default_factory=Counter)
    _causes: Counter[str | None] = field(default_factory=Counter)
    _worst_mos: float = inf

    @classmethod
    def of(cls, finding: Finding, instant_s: float) -> "Entry":
        scope = Scope.GROUP if finding.label else Scope.SOURCE
        entry = cls(
            scope, instant_s, instant_s, finding.label, finding.services, finding.is_close_call
        )
        entry._clocks = [(each.clock, each.clock.shift_s) for each in finding.faults[:_CLOCKS]]
        return entry

    def follow_clocks(self) -> None:
        """Reports that come faster than they were made show that it lay earlier than it seemed."""
        changes_s = sorted(clock.shift_s - shift_s for clock, shift_s in self._clocks)
        if changes_s and (change_s := changes_s[len(changes_s) // 2]) < -_CLOCK_STEP_S:
            self.start_s, self.end_s = self.start_s + change_s, self.end_s + change_s
            self._clocks = [(clock, shift_s + change_s) for clock, shift_s in self._clocks]

    @property
    def is_lasting(self) -> bool:
        """If not it is a burst, which has no slow beginning or end."""
        return self.end_s - self.start_s > _LASTING_S

    def add(self, fault: Span) -> None:
        symptom = fault.symptom
        assert symptom
        fault.is_judged = True
        fault.is_explained = fault.is_explained or self.scope is not Scope.DEVICE
        if not (self.is_open and self._surely_reaches(fault)):
            return
        self.affected[fault.receiver] = None
        self.watching.add(fault.receiver)
        self.last_fault_s = max(self.last_fault_s, fault.arrival_s)
        if len(self._names) < _MAX_SERVICE_IDS:
            self._names[fault.service_id] = symptom.service_name
        self._faults[symptom.fault] += 1
        self._causes[symptom.cause] += 1
        self._worst_mos = min(self._worst_mos, symptom.mos or inf)

    def cover(self, start_s: float, end_s: float) -> None:
        self.start_s, self.end_s = min(self.start_s, start_s), max(self.end_s, end_s)

    def is_near(self, start_s: float, end_s: float, reach_s: float) -> bool:
        return self.start_s - reach_s <= end_s and start_s <= self.end_s + reach_s

    def reaches(self, fault: Span) -> bool:
        """Whether it may be within the scope, as one without a service or the label may."""
        services, service_id = self.services, fault.service_id
        if not (services is None or service_id is None or service_id in services):
            return False
        label = self.label
        return label is None or dict(fault.receiver.labels).get(label[0], label[1]) == label[1]

    def _surely_reaches(self, fault: Span) -> bool:
        on_service = self.services is None or fault.service_id in self.services
        return on_service and (self.label is None or self.label in fault.receiver.labels)

    def sample(self) -> list[History]:
        """Of the affected, evenly over the order in which they came."""
        affected = list(self.affected)
        return affected[:: len(affected) // _SAMPLE + 1]

    def may_close(self, now_s: float, waiting: Container[History]) -> bool:
        """Not before most of the affected have had time to report another fault."""
        waited_s = now_s - self.last_fault_s
        if waited_s < CLOSE_AFTER_S:
            return False
        sample = self.sample()
        busy = sum(
            each in waiting
            or waited_s < (each.pace.announced_s or each.pace.interval_s) + DELIVERY_S
            or each.is_holding(now_s)
            for each in sample
            if each.is_online
        )
        return 2 * busy <= len(sample)

    def view(self, now: Moment) -> Incident:
        to_unix_s = now.unix_s - now.monotonic_s
        named = sorted(key for key in self._names if key is not None)
        service_id = named[0] if len(named) == 1 else None
        causes = Counter({cause: n for cause, n in self._causes.items() if cause})
        # Not all receivers can tell a cause, but a few homes must not speak for the rest.
        cause, told = causes.most_common(1)[0] if causes else (None, 0)
        return Incident(
            id=self.id,
            state="open" if self.is_open else "closed",
            scope=self.scope,
            labels=dict([self.label] if self.label else []),
            service_id=service_id,
            affected=len(self.affected),
            watching=max(len(self.watching), self.viewers),
            start=round(self.start_s + to_unix_s, 1),
            end=None if self.is_open else round(self.end_s + to_unix_s, 1),
            device=next(iter(self.affected)).device if self.scope is Scope.DEVICE else None,
            name=None if service_id is None else self._names[service_id] or None,
            service_ids=tuple(named),
            fault=self._faults.most_common(1)[0][0],
            cause=cause if 3 * told >= self._causes.total() else None,
            worst_mos=None if self._worst_mos == inf else round(self._worst_mos, 2),
            too_few_to_tell=self.too_few_to_tell,
            merged_into=self.merged_into,
        )


class Ledger:
    def __init__(self) -> None:
        self.open: dict[Entry, None] = {}
        self._news: list[Incident] = []
        self._run = ""
        self._count = 0

    def begin(self, entry: Entry, now: Moment) -> None:
        """`entry` must have a fault. Its id stays unique over restarts, by the time of the run."""
        self._run = self._run or f"{round(now.unix_s * 1000):x}"
        self._count += 1
        entry.id = f"{self._run}-{self._count}"
        self.open[entry] = None
        self._news.append(entry.view(now))

    def close(self, entry: Entry, now: Moment) -> None:
        entry.is_open = False
        del self.open[entry]
        self._news.append(entry.view(now))
        entry.affected, entry.watching = {}, set()

    def take_news(self) -> list[Incident]:
        news, self._news = self._news, []
        return news


class WideEntries:
    """The open and the recent incidents of sources and groups, found by the faults they reach."""

    def __init__(self) -> None:
        self._all: list[Entry] = []
        self._index: dict[Label | ServiceId, list[Entry]] = {}
        self._by_name: dict[str, list[Entry]] = {}

    def __iter__(self) -> Iterator[Entry]:
        return iter(self._all)

    def add(self, entry: Entry) -> None:
        self._all.append(entry)
        for key in [entry.label] if entry.label else {None, *(entry.services or ())}:
            self._index.setdefault(key, []).append(entry)
        if entry.label:
            self._by_name.setdefault(entry.label[0], []).append(entry)

    def reaching(self, fault: Span) -> list[Entry]:
        """Open ones first."""
        labels = fault.receiver.labels
        found = [each for key in (fault.service_id, *labels) for each in self._index.get(key, ())]
        for name in sorted(self._by_name.keys() - dict(labels).keys()):
            found += self._by_name[name]
        return sorted((e for e in found if e.reaches(fault)), key=lambda each: not each.is_open)

    def forget_old(self, now_s: float) -> None:
        closed = [e for e in self._all if not e.is_open and e.end_s > now_s - HORIZON_S]
        kept = [*closed[-_MAX_CLOSED:], *(each for each in self._all if each.is_open)]
        self._all, self._index, self._by_name = [], {}, {}
        for entry in kept:
            self.add(entry)
