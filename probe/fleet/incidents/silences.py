"""Receivers that go silent together: a power cut, or a network that has failed.

One silent receiver is no incident, as people pull plugs. A clean stop is none either.
"""

from collections import Counter

from probe.fleet.incidents.audience import ANY, Audience
from probe.fleet.incidents.census import Census, Row
from probe.fleet.incidents.clock import SameClock
from probe.fleet.incidents.examination import settled_findings
from probe.fleet.incidents.explanation import MIN_AFFECTED, Finding
from probe.fleet.incidents.history import DELIVERY_S, History, Span, Standing
from probe.fleet.incidents.ledger import CLOSE_AFTER_S, Entry, Ledger
from probe.fleet.incidents.symptoms import SILENT
from probe.fleet.receiver import Moment

_WILLS_S = 100.0
"""A broker takes up to one and a half keep-alives to notice that a client has gone."""
_LULL_S = 10.0
"""After so long without another, no more wills are expected."""
_CHANCE = 0.002
_SETTLE_S = 3.0
"""A broker that shuts down sends every will, just before it hangs up on the subscriber."""
_RETRY_S = 5.0
_WORTH_A_LOOK = 0.3
_LONGEST_S = 86_400.0


class Silences:
    def __init__(self, audience: Audience, ledger: Ledger) -> None:
        self._audience, self._ledger = audience, ledger
        self._silent: dict[History, Span] = {}
        """Lately gone silent, or part of an open incident."""
        self._entries: list[Entry] = []
        self._due_s: float | None = None

    def fell_silent(self, receiver: History, now_s: float) -> None:
        since_s = min(receiver.heard_s, now_s)
        if receiver.pace.merging_s:
            since_s = max(since_s, now_s - _WILLS_S)
        span = Span(receiver, SameClock(), None, since_s, now_s, SILENT, now_s)
        self._silent[receiver] = span
        for entry in self._entries:
            if entry.reaches(span) and receiver in entry.watching:
                entry.add(span)
                return
        self._due_s = self._due_s or now_s + _SETTLE_S

    def came_back(self, receiver: History) -> None:
        self._silent.pop(receiver, None)

    def forget_unexplained(self) -> None:
        self._silent = {key: span for key, span in self._silent.items() if span.is_explained}

    def advance(self, now: Moment) -> None:
        now_s = now.monotonic_s
        if self._due_s is not None and now_s >= self._due_s:
            self._due_s = None
            self._examine(now)
        for entry in list(self._entries):
            sample = entry.sample()
            if 2 * sum(each in self._silent for each in sample) > len(sample):
                entry.end_s = now_s
            if now_s - entry.end_s >= CLOSE_AFTER_S or now_s - entry.start_s > _LONGEST_S:
                for receiver in entry.affected:
                    self._silent.pop(receiver, None)
                self._entries.remove(entry)
                self._ledger.close(entry, now)

    def _examine(self, now: Moment) -> None:
        now_s = now.monotonic_s
        self._silent = {
            receiver: span
            for receiver, span in self._silent.items()
            if span.is_explained or now_s - span.arrival_s <= _WILLS_S + receiver.longest_gap_s
        }
        fresh = [span for span in self._silent.values() if not span.is_explained]
        if not self._is_worth_a_look(fresh):
            return
        rows: list[Row] = [(span.receiver, None, span) for span in fresh]
        noticed_s = sorted(span.arrival_s for span in fresh)[len(fresh) // 2]
        latest_s = max(span.arrival_s for span in fresh)
        is_spreading = now_s - latest_s < _LULL_S and now_s - noticed_s < _WILLS_S
        for each in self._audience.receivers.values():
            if each.is_online:
                is_overdue = now_s - each.heard_s > each.longest_gap_s + DELIVERY_S
                may_follow = is_spreading and each.heard_s < noticed_s
                is_doubtful = is_overdue or may_follow
                rows.append((each, None, Standing.AWAITED if is_doubtful else Standing.CLEAN))
        findings, is_undecided = settled_findings(Census(rows, lambda _: _CHANCE, ()))
        for finding in findings:
            self._open(finding, now)
        if is_undecided:
            self._due_s = now_s + _RETRY_S

    def _is_worth_a_look(self, fresh: list[Span]) -> bool:
        counts = Counter(label for span in fresh for label in (None, *span.receiver.labels))
        return any(
            count >= max(MIN_AFFECTED, _WORTH_A_LOOK * len(self._audience.circle((ANY, label))))
            for label, count in counts.items()
        )

    def _open(self, finding: Finding, now: Moment) -> None:
        spans = finding.faults
        start_s = sorted(span.start_s for span in spans)[len(spans) * 3 // 4]
        entry = next((each for each in self._entries if each.label == finding.label), None)
        entry = entry or Entry.of(finding, start_s)
        entry.end_s = now.monotonic_s
        entry.watching.update(finding.watching)
        for span in spans:
            entry.add(span)
        if not entry.id:
            self._entries.append(entry)
            self._ledger.begin(entry, now)
