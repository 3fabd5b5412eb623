"""From messages to incidents: when each fault is judged, and by what.

A fault waits until the other receivers have had time to report the same moment. Then:

1. If it lies within an incident of a source or a group, it belongs to that.
2. If a poll finds company, the whole fleet is examined at that instant, which may open such
   incidents. While reports that could change the outcome are missing, the fault waits on.
3. Otherwise, or once it has waited long enough, it is its receiver's own.
"""

import heapq
from collections import Counter
from itertools import count
from math import inf

from probe.fleet.incidents.audience import Audience
from probe.fleet.incidents.examination import examine, extend
from probe.fleet.incidents.explanation import Finding
from probe.fleet.incidents.history import DELIVERY_S, HORIZON_S, TOLERANCE_S, History, Span
from probe.fleet.incidents.ledger import CLOSE_AFTER_S, Entry, Ledger, WideEntries, may_close
from probe.fleet.incidents.poll import busiest_instant, poll
from probe.fleet.incidents.records import Incident, LastWill, Scope
from probe.fleet.incidents.silences import Silences
from probe.fleet.receiver import Moment
from probe.fleet.records import Message, Rejection, Removal, Report, Status

MAX_RECEIVERS = 100_000
_MAX_WAITING = 500_000
_USUAL_INTERVAL_S = 10.0
_PATIENCE_S = 75.0
"""By default a report may wait on its receiver for 60 s, to be measured."""
_REACH_S = 2.5
"""How far outside an incident's time a fault may lie, and still belong to it."""
_UNNAMED_WAIT_S = 2.0
"""A fault without a service lets those with one go first, as it may belong to theirs."""
_LASTING_S = 20.0
"""A shorter incident is a burst, which has no slow beginning."""
_EXAMINATIONS_AT_ONCE = 2
_SAMPLE = 100
_SWEEP_S, _TIDY_S = 5.0, 300.0
_STALL_S = 20.0
_RETURN_S = 120.0
"""How long receivers get to find the broker again, after the subscriber has lost it too."""
_FORGET_S = 86_400.0


class Grouper:
    def __init__(self, max_receivers: int = MAX_RECEIVERS) -> None:
        self._max_receivers = max_receivers
        self._audience = Audience()
        self._ledger = Ledger()
        self._wide = WideEntries()
        self._own: dict[History, Entry] = {}
        """The open incidents of single receivers."""
        self._silences = Silences(self._audience, self._ledger)
        self._waiting: list[tuple[float, int, Span]] = []
        """A heap of faults, by when each is to be looked at."""
        self._waiting_of: Counter[History] = Counter()
        self._order = count()
        self._undecided_s = -inf
        """When an examination last had to be put off."""
        self._now = Moment(-inf, 0.0)
        self._swept_s = self._tidied_s = self._blind_s = -inf
        self.outcomes = dict.fromkeys(
            ("accepted", "duplicate", "too_late", "over_limit", *map(str, Rejection)), 0
        )
        """How many messages met each fate. A fault that is `too_late` was also `accepted`."""

    @property
    def receivers(self) -> int:
        return len(self._audience.receivers)

    def take(self, message: Message | LastWill | Rejection, now: Moment) -> None:
        outcome = "accepted"
        match message:
            case Report():
                outcome = self._take_report(message, now)
            case Status(online=True):
                if receiver := self._receiver(message.device):
                    receiver.take_online_status(message, now.monotonic_s)
                    self._audience.seat(receiver, message.labels)
                    self._silences.came_back(receiver)
                else:
                    outcome = "over_limit"
            case Status() | LastWill() | Removal():
                self._take_parting(message, now.monotonic_s)
            case Rejection():
                outcome = message.value
        self.outcomes[outcome] += 1

    def advance(self, now: Moment, *, connected: bool = True) -> list[Incident]:
        """The incidents that have opened or closed since the last call, in that order."""
        now_s = now.monotonic_s
        if not connected or _STALL_S < now_s - self._now.monotonic_s < inf:
            self._blind_s = now_s
            self._silences.forget_unexplained()
        self._now = now
        if connected:
            self._follow_wide_incidents(now)
            self._judge_due_faults(now)
            self._close_finished(now)
            self._sweep(now_s)
            self._silences.advance(now)
        return self._ledger.take_news()

    def open_incidents(self) -> list[Incident]:
        """With their counts as of now, oldest first."""
        return [entry.view(self._now) for entry in self._ledger.open]

    def _receiver(self, device: str) -> History | None:
        receivers = self._audience.receivers
        if device not in receivers and len(receivers) < self._max_receivers:
            receivers[device] = History(device)
        return receivers.get(device)

    def _take_report(self, report: Report, now: Moment) -> str:
        receiver = self._receiver(report.device)
        if receiver is None or len(self._waiting) >= _MAX_WAITING:
            return "over_limit"
        span = receiver.take_report(report, now)
        if span is None:
            return "duplicate"
        self._audience.seat(receiver, report.labels or None)
        self._audience.count_watching(receiver, report.duration_s if receiver.latest else 0.0)
        if receiver.is_online:
            self._silences.came_back(receiver)
        if span.symptom and not (span.clock.is_known and self._absorb(span, now)):
            wait_s = min(receiver.interval_s, _USUAL_INTERVAL_S) + DELIVERY_S
            wait_s += _UNNAMED_WAIT_S * (span.service_id is None)
            # A backlog, or a clock that is new to us, needs the reports after it to be dated.
            due_s = span.end_s + wait_s if span.clock.is_known else now.monotonic_s + wait_s
            self._wait(span, max(due_s, now.monotonic_s + DELIVERY_S))
        return "accepted"

    def _take_parting(self, message: Status | LastWill | Removal, now_s: float) -> None:
        if (receiver := self._audience.receivers.get(message.device)) is None:
            return
        is_lost = isinstance(message, LastWill)
        if is_lost and now_s - self._blind_s < _RETURN_S:
            return  # It may have lost the broker when we did. If it stays away, the sweep finds it.
        if not is_lost:
            self._silences.came_back(receiver)
        elif receiver.is_online:
            self._silences.fell_silent(receiver, now_s)
        self._audience.unseat(receiver)
        if isinstance(message, Removal):
            del self._audience.receivers[message.device]

    def _wait(self, fault: Span, until_s: float) -> None:
        heapq.heappush(self._waiting, (until_s, next(self._order), fault))
        self._waiting_of[fault.receiver] += 1

    def _absorb(self, fault: Span, now: Moment, reach_s: float = _REACH_S) -> bool:
        """Gives it to an incident of a source or a group, if it lies within one."""
        # Reports that are always late look like those of a slow clock, so both readings count.
        shifts = fault.clock.shift_s, now.monotonic_s - now.unix_s
        for entry in self._wide.reaching(fault):
            if any(
                entry.start_s - reach_s <= fault.own_end + shift_s
                and fault.own_start + shift_s <= entry.end_s + reach_s
                for shift_s in shifts
            ):
                entry.add(fault)
                if own := self._own.get(fault.receiver):
                    self._continue_own(own, entry, fault, now)
                return True
        return False

    def _continue_own(self, own: Entry, wide: Entry, fault: Span, now: Moment) -> None:
        """A receiver's own incident runs into a wider one: as its beginning, or as an old fault."""
        if fault.start_s > own.end_s + TOLERANCE_S:
            return
        if wide.start_s - _PATIENCE_S < own.start_s and wide.end_s - wide.start_s > _LASTING_S:
            own.merged_into = wide.id
            self._ledger.close(self._own.pop(fault.receiver), now)
        elif own.start_s < wide.start_s - _PATIENCE_S:
            own.add(fault)
            own.cover(fault.start_s, fault.end_s)

    def _follow_wide_incidents(self, now: Moment) -> None:
        grown = [extend(entry, now.monotonic_s) for entry in self._wide if entry.is_open]
        if any(grown):
            self._absorb_waiting(now)

    def _absorb_waiting(self, now: Moment) -> None:
        for _, _, fault in self._waiting:
            if not fault.is_judged and fault.clock.is_known:
                self._absorb(fault, now)

    def _judge_due_faults(self, now: Moment) -> None:
        now_s, due = now.monotonic_s, []
        while self._waiting and self._waiting[0][0] <= now_s:
            fault = heapq.heappop(self._waiting)[2]
            due.append(fault)
            self._waiting_of[fault.receiver] -= 1
            if not self._waiting_of[fault.receiver]:
                del self._waiting_of[fault.receiver]
        examined: list[float] = []
        alone = [(fault, self._look_at(fault, examined, now)) for fault in due]
        # Last, as an examination for a later fault may have explained an earlier one.
        for fault, clean_viewers in alone:
            if clean_viewers is not None and not (fault.is_judged or self._absorb(fault, now)):
                self._blame_receiver(fault, clean_viewers, now)

    def _look_at(self, fault: Span, examined: list[float], now: Moment) -> int | None:
        """If it is its receiver's own: how many other viewers were found clean."""
        now_s, receiver = now.monotonic_s, fault.receiver
        waited_s = now_s - fault.arrival_s
        is_patient = waited_s < _PATIENCE_S + receiver.interval_s
        if fault.is_judged:
            return None
        if fault.clock.is_catching_up(now_s) and waited_s < HORIZON_S:
            self._wait(fault, now_s + DELIVERY_S)
            return None
        if fault.end_s < now_s - HORIZON_S:
            self.outcomes["too_late"] += 1
            return None
        if self._absorb(fault, now):
            return None
        if receiver in self._own and now_s - self._own[receiver].start_s > _PATIENCE_S:
            return 0
        result = poll(fault, self._audience, now_s)
        if result.company:
            instant_s = busiest_instant(result.company)
            is_new = all(abs(instant_s - other) > TOLERANCE_S for other in examined)
            if is_new and len(examined) < _EXAMINATIONS_AT_ONCE:
                examined.append(instant_s)
                self._examine(instant_s, now, is_patient=waited_s < _PATIENCE_S - _USUAL_INTERVAL_S)
            if fault.is_judged or self._absorb(fault, now):
                return None
            # A fade takes receivers one by one, and gives them back so.
            if waited_s > _PATIENCE_S / 2 and self._absorb(fault, now, _PATIENCE_S):
                return None
        may_belong = fault.service_id is None and now_s - self._undecided_s < _USUAL_INTERVAL_S
        if is_patient and (result.company or result.is_early or may_belong):
            self._wait(fault, now_s + min(max(waited_s / 8, 0.5), _SWEEP_S))
            return None
        return result.clean_viewers

    def _examine(self, instant_s: float, now: Moment, *, is_patient: bool) -> None:
        findings, is_undecided = examine(
            self._audience, instant_s, now.monotonic_s, is_patient=is_patient
        )
        if is_undecided:
            self._undecided_s = now.monotonic_s
        for finding in findings:
            self._record(finding, instant_s, now)
        if findings:
            self._absorb_waiting(now)

    def _record(self, finding: Finding, instant_s: float, now: Moment) -> None:
        faults = [each.fault for each in finding.members if each.fault]
        entry = next((each for each in self._wide if _continues(each, finding, instant_s)), None)
        if entry is None:
            new = sum(not fault.is_explained for fault in faults)
            if new < max(2, len(faults) / 10):
                return  # It is the edge of an incident that is known.
            entry = Entry.of(finding, instant_s)
        elif entry.services is not None:
            entry.services = finding.services and entry.services | finding.services
        entry.cover(instant_s, instant_s)
        if entry.is_open:
            entry.watching.update(each.receiver for each in finding.members)
        for fault in faults:
            entry.add(fault)
        if not entry.id:
            extend(entry, now.monotonic_s, backwards=True)
            extend(entry, now.monotonic_s)
            self._wide.add(entry)
            self._ledger.begin(entry, now)

    def _blame_receiver(self, fault: Span, clean_viewers: int, now: Moment) -> None:
        self._audience.count_own_fault(fault)
        entry = self._own.get(fault.receiver)
        if entry is None:
            entry = self._own[fault.receiver] = Entry(Scope.DEVICE, fault.start_s, fault.end_s)
            entry.viewers = len(self._audience.circle((fault.service_id, None)))
            entry.too_few_to_tell = clean_viewers < 2
        entry.cover(fault.start_s, fault.end_s)
        entry.add(fault)
        if not entry.id:
            self._ledger.begin(entry, now)

    def _close_finished(self, now: Moment) -> None:
        now_s = now.monotonic_s
        if now_s - self._blind_s < CLOSE_AFTER_S + DELIVERY_S:
            return
        for entry in self._wide:
            if entry.is_open and may_close(entry, now_s, entry.sample(_SAMPLE)):
                self._ledger.close(entry, now)
        for receiver, entry in list(self._own.items()):
            if receiver not in self._waiting_of and may_close(entry, now_s, [receiver]):
                self._ledger.close(self._own.pop(receiver), now)

    def _sweep(self, now_s: float) -> None:
        """Finds the receivers that have stopped reporting, and now and then forgets the old."""
        receivers = self._audience.receivers
        if now_s - self._swept_s >= _SWEEP_S and now_s - self._blind_s >= _RETURN_S:
            self._swept_s = now_s
            for receiver in receivers.values():
                if receiver.is_online and now_s > receiver.silent_at_s:
                    # A retained status alone does not show that it was alive in our time.
                    if receiver.has_reported:
                        self._silences.fell_silent(receiver, now_s)
                    self._audience.unseat(receiver)
        if now_s - self._tidied_s >= _TIDY_S:
            self._tidied_s = now_s
            self._audience.age(_TIDY_S)
            self._wide.forget_old(now_s)
            keep_s = _FORGET_S if len(receivers) < self._max_receivers else HORIZON_S
            for receiver in list(receivers.values()):
                if not receiver.is_online and now_s - receiver.heard_s > keep_s:
                    del receivers[receiver.device]


def _continues(entry: Entry, finding: Finding, instant_s: float) -> bool:
    reach_s = CLOSE_AFTER_S + _USUAL_INTERVAL_S if entry.is_open else _REACH_S
    is_near = entry.start_s - reach_s <= instant_s <= entry.end_s + reach_s
    is_same = entry.label == finding.label and (entry.label or entry.services == finding.services)
    return is_near and bool(is_same)
