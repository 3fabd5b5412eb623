"""Which PIDs get the few filters. No I/O; its times count only while packets come.

A scored service needs its filters all the time. A table that is merely unread needs one only until
it has come, or has had its chance. Those PIDs queue for whatever filters are left.
"""

from collections import Counter

from probe.sources.dvb.multiplex import Multiplex
from probe.transport.tables import CAT_PID, PAT_PID, SDT_PID

_WAIT_S = 2.0
_TABLE_WAITS_S = {SDT_PID: 3.0, CAT_PID: 12.0}
"""An SDT is due every 2 s. A missing CAT is an error after 10 s, and must be seen to be."""


class PidPlan:
    def __init__(self, multiplex: Multiplex) -> None:
        self._multiplex = multiplex
        self._misses: Counter[int] = Counter()
        """How often a PID has had its chance in vain."""
        self._passed_since_s: dict[int, float] = {}

    @property
    def has_tried_every_pmt(self) -> bool:
        return all(self._misses[pid] for pid in self._multiplex.unread_pmt_pids())

    def restart(self) -> None:
        self._misses.clear()
        self._passed_since_s.clear()

    def filters_for(self, services: tuple[int, ...]) -> int:
        """How many it takes to score these at once, with one to spare for the other tables."""
        streams, clocks = self._needs(services)
        return len({*streams, *clocks}) + 1

    def pids(
        self, services: tuple[int, ...], passed: frozenset[int], now_s: float, *, searching: bool
    ) -> list[int]:
        """The most needed first. `searching` asks for the other services' PMTs too."""
        multiplex = self._multiplex
        streams, clocks = self._needs(services)
        programmes = filter(None, map(multiplex.programmes.get, services))
        may_be_video = [pid for programme in programmes for pid in programme.private_pids]
        names = [] if multiplex.has_table(SDT_PID) else [SDT_PID]
        access = [CAT_PID] if multiplex.is_scrambled and not multiplex.has_table(CAT_PID) else []
        others = multiplex.unread_pmt_pids() if searching else []
        queue = self._queue([*may_be_video, *others, *names, *access], passed, now_s)
        # Finding the service's video and name may put off its PCR, once.
        urgent = [pid for pid in (*may_be_video, *names) if services and not self._misses[pid]]
        return list(dict.fromkeys([*streams, *urgent, *clocks, *queue, SDT_PID, CAT_PID]))

    def _needs(self, services: tuple[int, ...]) -> tuple[list[int], list[int]]:
        """The PAT's, the videos' and the PMTs' PIDs; and the PCRs'."""
        multiplex = self._multiplex
        programmes = list(filter(None, map(multiplex.programmes.get, services)))
        videos = [each.video_pid for each in programmes if each.video_pid is not None]
        pmts = [multiplex.pmt_pids[number] for number in services if number in multiplex.pmt_pids]
        clocks = [each.pcr_pid for each in programmes if each.pcr_pid is not None]
        return [PAT_PID, *videos, *pmts], clocks

    def _queue(self, unread: list[int], passed: frozenset[int], now_s: float) -> list[int]:
        before, self._passed_since_s = self._passed_since_s, {}
        for pid in passed.intersection(unread):
            since_s = before.get(pid, now_s)
            if now_s - since_s > _TABLE_WAITS_S.get(pid, _WAIT_S):
                self._misses[pid] += 1
            else:
                self._passed_since_s[pid] = since_s
        return sorted(unread, key=lambda pid: (pid not in self._passed_since_s, self._misses[pid]))
