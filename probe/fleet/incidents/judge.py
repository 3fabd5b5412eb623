"""When each fault is judged, and by what.

A fault waits until the other receivers have had time to report the same moment. Then:

1. If it lies within an incident of a source or a group, it belongs to that.
2. If a poll finds company, the whole fleet is examined at that instant, which may open such
   incidents. While it has company, or reports that could give it some are missing, it waits on.
3. Otherwise, or once it has waited long enough, it is its receiver's own.
"""

import heapq
from collections import Counter, deque
from dataclasses import replace
from math import inf

from probe.fleet.incidents.attribution import FADE_S, Attribution
from probe.fleet.incidents.audience import Audience
from probe.fleet.incidents.examination import examine
from probe.fleet.incidents.explanation import Finding
from probe.fleet.incidents.history import DELIVERY_S, HORIZON_S, TOLERANCE_S, History, Span
from probe.fleet.incidents.poll import Poll, busiest_instant, poll
from probe.fleet.receiver import Moment

_MAX_WAITING = 500_000
_USUAL_INTERVAL_S = 10.0
_PATIENCE_S = 65.0
"""By default a report may wait on its receiver for 60 s, to be measured."""
_LAST_CHANCE_S = 15.0
"""After that, examinations go by the reports that are there, for this long."""
_SOONEST_S, _LATEST_S = 0.5, 5.0
"""Between two looks at a fault, or at an instant. They grow rarer with its age."""
_UNNAMED_WAIT_S = 2.0
"""A fault without a service lets those with one go first, as it may belong to theirs."""
_EXAMINED_A_SECOND = 10_000
"""Receivers. This keeps examinations to about a tenth of a core."""
_LOOKS_AT_ONCE, _RECEIVERS_PER_LOOK = 200, 50
_CLEAN_VIEWERS_TO_TELL = 2


class Judge:
    def __init__(self, audience: Audience, attribution: Attribution) -> None:
        self._audience, self._attribution = audience, attribution
        self._queue: list[tuple[float, int, Span]] = []
        """A heap of faults, by when each is to be looked at."""
        self._queued = 0
        self.waiting: Counter[History] = Counter()
        """How many of them each receiver has."""
        self._examined: deque[tuple[float, float]] = deque(maxlen=16)
        """The latest instants, each with the time until which it is not examined again."""
        self._next_examination_s = self._undecided_s = -inf
        self.too_late = 0

    @property
    def is_full(self) -> bool:
        return len(self._queue) >= _MAX_WAITING

    def take(self, fault: Span, now: Moment) -> None:
        if fault.clock.is_known and self._attribution.absorb(fault, now):
            return
        self._audience.note_fault(fault)
        wait_s = min(fault.receiver.pace.interval_s, _USUAL_INTERVAL_S) + DELIVERY_S
        wait_s += 2 * (fault.receiver.tolerance_s - TOLERANCE_S)
        wait_s += _UNNAMED_WAIT_S * (fault.service_id is None)
        # A backlog, or a clock that is new to us, needs the reports after it to be dated.
        since_s = fault.end_s if fault.clock.is_known else now.monotonic_s
        self._wait(fault, max(since_s + wait_s, now.monotonic_s + DELIVERY_S))

    def advance(self, now: Moment, lag_s: float) -> None:
        if self._attribution.follow(now.monotonic_s):
            self._absorb_waiting(now)
        due = self._due(now.monotonic_s - lag_s)
        verdicts = [(fault, self._look_at(fault, now)) for fault in due]
        # Last, as an examination for a later fault may have explained an earlier one.
        for fault, alone in verdicts:
            if alone and not self._is_settled(fault, now):
                self._audience.count_own_fault(fault)
                viewers = len(self._audience.circle((fault.service_id, None)))
                is_sure = alone.clean_viewers >= _CLEAN_VIEWERS_TO_TELL
                self._attribution.blame_receiver(fault, now, viewers=viewers, is_sure=is_sure)

    def _wait(self, fault: Span, until_s: float) -> None:
        self._queued += 1
        heapq.heappush(self._queue, (until_s, self._queued, fault))
        self.waiting[fault.receiver] += 1

    def _due(self, now_s: float) -> list[Span]:
        """Only so many at once that messages are not kept out for long."""
        due: list[Span] = []
        most = _LOOKS_AT_ONCE + len(self._audience.receivers) // _RECEIVERS_PER_LOOK
        while self._queue and self._queue[0][0] <= now_s and len(due) < most:
            if not (fault := heapq.heappop(self._queue)[2]).is_judged:
                due.append(fault)
            self.waiting[fault.receiver] -= 1
            if not self.waiting[fault.receiver]:
                del self.waiting[fault.receiver]
        return due

    def _is_settled(self, fault: Span, now: Moment) -> bool:
        return fault.is_judged or self._attribution.absorb(fault, now)

    def _absorb_waiting(self, now: Moment) -> None:
        for _, _, fault in self._queue:
            if fault.clock.is_known:
                self._is_settled(fault, now)

    def _look_at(self, fault: Span, now: Moment) -> Poll | None:
        """Its poll, if it is its receiver's own. Otherwise it is dealt with, or waits again."""
        now_s = now.monotonic_s
        waited_s = now_s - fault.arrival_s
        if fault.clock.is_catching_up(now_s) and waited_s < HORIZON_S:
            self._wait(fault, now_s + DELIVERY_S)
        elif fault.end_s < now_s - HORIZON_S:
            self.too_late += 1
        elif not self._is_settled(fault, now):
            is_old = self._attribution.has_old_fault(fault.receiver, now_s)
            return Poll() if is_old else self._seek_company(fault, waited_s, now)
        return None

    def _seek_company(self, fault: Span, waited_s: float, now: Moment) -> Poll | None:
        now_s = now.monotonic_s
        adjoining = self._attribution.adjoining(fault)
        if adjoining and adjoining.is_lasting:
            self._attribution.give(fault, adjoining, now)
            return None
        result = poll(fault, self._audience, now_s)
        patience_s = _PATIENCE_S + fault.receiver.pace.interval_s
        if result.company:
            self._examine(busiest_instant(result.company), now, is_patient=waited_s < patience_s)
            # Many faults near an incident, with no explanation of their own, are its ragged edge.
            is_edge = waited_s > patience_s / 2 and now_s - self._undecided_s > _LAST_CHANCE_S
            if self._is_settled(fault, now) or (
                is_edge and self._attribution.absorb(fault, now, FADE_S)
            ):
                return None
        # Without a service or labels it may have company in circles that it is not known to be in.
        is_vague = fault.service_id is None or not fault.receiver.labels
        may_belong = is_vague and now_s - self._undecided_s < _LAST_CHANCE_S
        may_lead = adjoining and adjoining.is_open and fault.end_s < adjoining.start_s
        is_early = result.is_early or (
            result.clean_viewers < _CLEAN_VIEWERS_TO_TELL
            and self._audience.awaits_first_reports(now_s)
        )
        is_in_doubt = result.company or is_early or may_belong or may_lead
        if is_in_doubt and waited_s < patience_s + _LAST_CHANCE_S:
            self._wait(fault, now_s + _pause_s(waited_s))
            return None
        return result

    def _examine(self, instant_s: float, now: Moment, *, is_patient: bool) -> None:
        now_s = now.monotonic_s
        if now_s < self._next_examination_s or any(
            abs(instant_s - other_s) <= TOLERANCE_S and now_s < until_s
            for other_s, until_s in self._examined
        ):
            return
        findings, is_undecided = examine(self._audience, instant_s, now_s, is_patient=is_patient)
        rest_s = len(self._audience.receivers) / _EXAMINED_A_SECOND
        self._next_examination_s = now_s + min(rest_s, _LATEST_S)
        pause_s = _pause_s(2 * (now_s - instant_s)) if is_undecided else _USUAL_INTERVAL_S
        self._examined.append((instant_s, now_s + pause_s))
        if is_undecided:
            self._undecided_s = now_s
        for finding in findings:
            if finding.label is None and self._lacks_witnesses(finding, instant_s, now_s):
                finding = replace(finding, is_close_call=True)
            self._attribution.record(finding, instant_s, now)
        if findings:
            self._absorb_waiting(now)

    def _lacks_witnesses(self, source: Finding, instant_s: float, now_s: float) -> bool:
        """Whether many of its viewers fell silent before they could report that instant."""
        gone = sum(
            not receiver.is_online
            and receiver.heard_s < instant_s
            and not (source.services or set()).isdisjoint(
                receiver.during(instant_s - receiver.longest_gap_s, instant_s, now_s)
            )
            for receiver in self._audience.receivers.values()
        )
        return 2 * gone >= len(source.faults)


def _pause_s(age_s: float) -> float:
    return min(max(age_s / 8, _SOONEST_S), _LATEST_S)
