"""Which incident each fault belongs to, once that has been judged."""

from collections.abc import Container

from probe.fleet.incidents.examination import extend
from probe.fleet.incidents.explanation import Finding
from probe.fleet.incidents.history import TOLERANCE_S, History, Span
from probe.fleet.incidents.ledger import Entry, Ledger, WideEntries
from probe.fleet.incidents.records import Scope
from probe.fleet.receiver import Moment

FADE_S = 75.0
"""A fade takes receivers one by one and gives them back so, for up to this long at each end."""
_REACH_S = 1.0
"""How far beyond its tolerance a fault may lie from an incident's time, and still belong to it."""
_RESUMES_WITHIN_S = 20.0
_NEW_SHARE = 0.1


class Attribution:
    def __init__(self, ledger: Ledger) -> None:
        self._ledger = ledger
        self._wide = WideEntries()
        self._own: dict[History, Entry] = {}
        """The open incidents of single receivers."""

    def absorb(self, fault: Span, now: Moment, reach_s: float = _REACH_S) -> bool:
        """Gives it to an incident of a source or a group, if it lies within one."""
        entries = self._wide.reaching(fault)
        reach_s += fault.receiver.tolerance_s
        entry = next((e for e in entries if e.is_near(fault.start_s, fault.end_s, reach_s)), None)
        entry = entry or next((e for e in entries if _was_reported_late(fault, e, now)), None)
        if entry:
            self.give(fault, entry, now)
        return bool(entry)

    def adjoining(self, fault: Span) -> Entry | None:
        """The incident to which its receiver's faults lead, or from which, without a break."""
        for entry in self._wide.reaching(fault):
            from_s, until_s = min(fault.end_s, entry.end_s), max(fault.start_s, entry.start_s)
            is_near = until_s - from_s < FADE_S
            if is_near and fault.receiver.was_never_clean(fault.service_id, from_s, until_s):
                return entry
        return None

    def give(self, fault: Span, wide: Entry, now: Moment) -> None:
        """If it continues its receiver's own incident, that is an old fault or a beginning."""
        wide.add(fault)
        own = self._own.get(fault.receiver)
        if own is None or not own.is_near(fault.start_s, fault.end_s, TOLERANCE_S):
            return
        if own.start_s < wide.start_s - FADE_S:
            own.add(fault)
            own.cover(fault.start_s, fault.end_s)
        elif wide.is_lasting:
            own.merged_into = wide.id
            self._ledger.close(self._own.pop(fault.receiver), now)

    def has_old_fault(self, receiver: History, now_s: float) -> bool:
        own = self._own.get(receiver)
        return own is not None and now_s - own.start_s > FADE_S

    def record(self, finding: Finding, instant_s: float, now: Moment) -> None:
        """Opens an incident for it, or adds it to the one that it continues."""
        entry = next((each for each in self._wide if _continues(each, finding, instant_s)), None)
        if entry is None:
            new = sum(not fault.is_explained for fault in finding.faults)
            if new < max(2, _NEW_SHARE * len(finding.faults)):
                return  # It is the edge of an incident that is known.
            entry = Entry.of(finding, instant_s)
        elif entry.services is not None:
            entry.services = finding.services and entry.services | finding.services
        entry.cover(instant_s, instant_s)
        if entry.is_open:
            entry.watching.update(finding.watching)
        for fault in finding.faults:
            entry.add(fault)
        if not entry.id:
            extend(entry, now.monotonic_s, backwards=True)
            extend(entry, now.monotonic_s)
            self._wide.add(entry)
            self._ledger.begin(entry, now)

    def blame_receiver(self, fault: Span, now: Moment, *, viewers: int, is_sure: bool) -> None:
        entry = self._own.get(fault.receiver)
        if entry is None:
            entry = self._own[fault.receiver] = Entry(Scope.DEVICE, fault.start_s, fault.end_s)
            entry.viewers, entry.too_few_to_tell = viewers, not is_sure
        entry.cover(fault.start_s, fault.end_s)
        entry.add(fault)
        if not entry.id:
            self._ledger.begin(entry, now)

    def follow(self, now_s: float) -> bool:
        """Moves the ends of the open incidents of sources and groups. True if any has moved."""
        for entry in self._wide:
            entry.follow_clocks()
        return sum(extend(entry, now_s) for entry in self._wide if entry.is_open) > 0

    def close_finished(self, now: Moment, lag_s: float, waiting: Container[History]) -> None:
        """`waiting` are the receivers with a fault that has not been judged."""
        heard_until_s = now.monotonic_s - lag_s
        for entry in self._wide:
            if entry.is_open and entry.may_close(heard_until_s, waiting):
                self._ledger.close(entry, now)
        for receiver, entry in list(self._own.items()):
            if receiver not in waiting and entry.may_close(heard_until_s, waiting):
                self._ledger.close(self._own.pop(receiver), now)

    def forget_old(self, now_s: float) -> None:
        self._wide.forget_old(now_s)


def _was_reported_late(fault: Span, entry: Entry, now: Moment) -> bool:
    """Reports that are always late look like those of a slow clock, so its own time counts too.

    But not if the receiver was hit by that incident at the time that its arrivals give.
    """
    early_s = fault.clock.shift_s - (now.monotonic_s - now.unix_s)
    if not entry.is_near(fault.start_s - early_s, fault.end_s - early_s, TOLERANCE_S):
        return False
    seen = fault.receiver.during(entry.start_s, entry.end_s, now.monotonic_s)
    return early_s > 0 and not any(isinstance(answer, Span) for answer in seen.values())


def _continues(entry: Entry, finding: Finding, instant_s: float) -> bool:
    is_same = entry.label == finding.label and (entry.label or entry.services == finding.services)
    reach_s = _RESUMES_WITHIN_S if entry.is_open else TOLERANCE_S + _REACH_S
    return bool(is_same) and entry.is_near(instant_s, instant_s, reach_s)
