"""All that the page knows. One thread gives it messages, one keeps its time, and others read."""

import threading
from collections import deque
from collections.abc import Callable
from math import inf

from probe.fleet.incidents import Grouper, Incident, LastWill, Scope
from probe.fleet.page.evidence import Picture, Pictures, read_picture
from probe.fleet.page.history import History, Period
from probe.fleet.page.snapshot import Snapshot
from probe.fleet.receiver import Moment
from probe.fleet.records import Evidence, Message, Rejection, Report, Status
from probe.fleet.roster import Roster, RosterLimits, system_clock

_CLOSED_KEPT = 500
"""Of single receivers, and as many wider ones, so that the many cannot push out the few."""
_TIDY_S = 60.0
_SHORTEST_REUSE_S = 1.0
_LONGEST_REUSE_S = 10.0
_REUSE_PER_COST = 20
"""A snapshot serves this many times as long as it took, so that looking leaves time to listen."""


class Board:
    def __init__(self, limits: RosterLimits, clock: Callable[[], Moment] = system_clock) -> None:
        self.clock = clock
        self._lock = threading.Lock()
        self._roster = Roster(limits, clock)
        self._grouper = Grouper(max_receivers=limits.max_services)
        self._history = History()
        self._pictures = Pictures()
        self._refused_pictures = 0
        self._closed_own: deque[Incident] = deque(maxlen=_CLOSED_KEPT)
        self._closed_wide: deque[Incident] = deque(maxlen=_CLOSED_KEPT)
        self._tidied_s = -inf
        self._snapshot_lock = threading.Lock()
        self._snapshot = Snapshot(0.0, (), ())
        self._snapshot_expires_s = -inf

    def take(self, message: Message | LastWill | Rejection) -> None:
        with self._lock:
            now = self.clock()
            if isinstance(message, Evidence):
                self._take_evidence(message, now)
                return
            self._grouper.take(message, now)
            if isinstance(message, LastWill):
                message = Status(message.device, online=False)
            accepted = self._roster.outcomes["accepted"]
            self._roster.take(message)
            if isinstance(message, Report) and self._roster.outcomes["accepted"] > accepted:
                self._history.add(message, now.monotonic_s)

    def advance(self, *, connected: bool) -> None:
        """About twice a second. Incidents open and close here."""
        with self._lock:
            now = self.clock()
            for incident in self._grouper.advance(now, connected=connected):
                if incident.state == "closed" and not incident.merged_into:
                    is_own = incident.scope is Scope.DEVICE
                    (self._closed_own if is_own else self._closed_wide).appendleft(incident)
            if now.monotonic_s - self._tidied_s >= _TIDY_S:
                self._tidied_s = now.monotonic_s
                devices = {each.device for each in self._roster.view()}
                self._history.keep_only(devices)
                self._pictures.keep_only(devices)

    def snapshot(self) -> Snapshot:
        with self._snapshot_lock:
            began = self.clock()
            if began.monotonic_s >= self._snapshot_expires_s:
                with self._lock:
                    receivers, incidents = self._roster.view(), self._grouper.open_incidents()
                self._snapshot = Snapshot.of(began.unix_s, receivers, incidents)
                reuse_s = _REUSE_PER_COST * (self.clock().monotonic_s - began.monotonic_s)
                reuse_s = min(max(reuse_s, _SHORTEST_REUSE_S), _LONGEST_REUSE_S)
                self._snapshot_expires_s = began.monotonic_s + reuse_s
            return self._snapshot

    def closed_incidents(self) -> list[Incident]:
        """Those of sources and groups first. In each part, the last to close comes first."""
        with self._lock:
            return [*self._closed_wide, *self._closed_own]

    def periods(
        self, device: str, service: int | None = None, most: int | None = None
    ) -> list[Period]:
        with self._lock:
            return self._history.periods(device, self.clock().monotonic_s, service, most)

    def picture(self, device: str) -> Picture | None:
        with self._lock:
            return self._pictures.get(device)

    def counts(self) -> dict[str, int]:
        """How many messages met each fate."""
        return {**self._roster.outcomes, "refused_picture": self._refused_pictures}

    def _take_evidence(self, evidence: Evidence, now: Moment) -> None:
        if picture := read_picture(evidence, now.monotonic_s):
            self._pictures.put(evidence.device, picture)
        else:
            self._refused_pictures += 1
