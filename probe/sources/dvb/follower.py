"""One spell of listening to a demux: follow the viewer, set the filters, and hand on the stream.

After a retune, the new multiplex's first packets come before the PAT that gives them away, perhaps
on the very PIDs of the old one. So packets are held until the next PAT has vouched for them.
"""

import math
from collections import deque

from probe.sources.dvb.decoder import DecoderWatch
from probe.sources.dvb.filters import Filters
from probe.sources.dvb.multiplex import Multiplex
from probe.sources.dvb.options import TapOptions
from probe.sources.dvb.plan import PidPlan
from probe.sources.dvb.viewer import ServiceChoice, Services
from probe.sources.inbox import Inbox
from probe.sources.records import Break, Filtering, Search, Selection
from probe.transport.directory import MAX_SERVICES

_LONGEST_HOLD_S = 0.7
"""A PAT is due every 0.5 s."""
_FLOWING_S = 1.0
_LONGEST_STEP_S = 0.5
"""If the probe itself stood still for longer, that says nothing of the stream."""


class Follower:
    """Call `read` and then `steer` at each turn. Both raise `OSError`."""

    def __init__(
        self, filters: Filters, decoder: DecoderWatch, options: TapOptions, inbox: Inbox
    ) -> None:
        self.filters, self.decoder = filters, decoder
        self.quiet_s = 0.0
        """For how long no packet has come."""
        self.has_heard = False
        self.services: Services = ()
        """Those that the analysis has been told to score."""
        self.multiplex = Multiplex()
        self._options, self._inbox = options, inbox
        self._plan = PidPlan(self.multiplex)
        self._choice = ServiceChoice(self.multiplex, self._plan, options.turn_s)
        self._held: deque[tuple[float, bytes | Filtering]] = deque()
        self._whole_pids: frozenset[int] = frozenset()
        """Passed since before the last read. A newer one may lack packets in the next."""
        self._now_s = math.inf
        self._flow_s = 0.0
        """A clock that runs only while packets come."""
        self._is_paused = False

    @property
    def is_flowing(self) -> bool:
        return self.has_heard and self.quiet_s < _FLOWING_S

    def read(self, now_s: float) -> bool:
        """Whether anything came."""
        step_s, self._now_s = min(max(now_s - self._now_s, 0), _LONGEST_STEP_S), now_s
        data = self.filters.read()
        self.quiet_s = self.quiet_s + step_s if data == b"" else 0.0
        self.has_heard |= data != b""
        self._flow_s += step_s if self.is_flowing else 0
        if data is None:
            self._inbox.count("demux_overflows")
            self._interrupt()
        elif data:
            self._take(data)
        self._note_whole(self.filters.pids)
        self._release(now_s - _LONGEST_HOLD_S)
        return data != b""

    def steer(self, named: int | None, *, is_idle: bool) -> None:
        """`named` is the service to score, if the configuration or the receiver names one."""
        filters = self.filters
        self._choice.note_decoder(self.decoder.pids if named is None else None, self._flow_s)
        room = min(self._options.filters, MAX_SERVICES)
        services = self._choice.choose(named, room, self._flow_s)
        if services != self.services or (named is None and self.decoder.has_stopped):
            self.leave()
        passed, restarts = filters.pids, filters.restarts
        wanted = self._plan.pids(
            services, passed, self._flow_s, searching=self._choice.is_searching
        )
        filters.select(wanted, self._now_s)
        self._note_whole(self._whole_pids & filters.pids)
        if filters.restarts != restarts or not self._passes_video(services):
            self.leave()
        elif services and not self.services:
            self._select(services)
        if not self.services and not is_idle:
            # Without a filter the probe is deaf, which is no fault of the signal.
            self._inbox.mark(Search(has_signal=self.is_flowing or not filters.pids))

    def leave(self) -> None:
        """The viewer has moved on, so what is held may not be what was watched."""
        if self.services and not self._is_paused:
            self._inbox.mark(Search(has_signal=False))
        self.services = ()
        self._held.clear()

    def pause(self) -> None:
        """The stream has ended. If it comes again, its service is selected anew."""
        self._release(math.inf)
        self._is_paused = True

    def _take(self, data: bytes) -> None:
        portion = self.multiplex.read(data, self.filters.pids)
        if self.services and not (portion.is_retuned and self._is_paused):
            if self._is_paused:
                self._announce()
            if portion.confirmed:
                self._release(math.inf)
                self._inbox.put(portion.confirmed)
            self._held.append((self._now_s, portion.unconfirmed))
        if portion.is_retuned:
            self.leave()
            self._plan.restart()
        self._is_paused = False

    def _passes_video(self, services: Services) -> bool:
        programmes = filter(None, map(self.multiplex.programmes.get, services))
        passed = self.filters.pids
        return bool(passed) and all(each.video_pid in (None, *passed) for each in programmes)

    def _select(self, services: Services) -> None:
        if self.is_flowing and not self._is_paused:
            self.services = services
            self._announce()

    def _announce(self) -> None:
        service_id = self.services[0] if len(self.services) == 1 else None
        self._inbox.mark(Selection(service_id, self.multiplex.sections()))
        self._inbox.mark(Filtering(self._whole_pids))

    def _note_whole(self, pids: frozenset[int]) -> None:
        if self.services and pids != self._whole_pids:
            self._held.append((self._now_s, Filtering(pids)))
        self._whole_pids = pids

    def _interrupt(self) -> None:
        self._release(math.inf)
        self.multiplex.interrupt()
        self._inbox.mark(Break())

    def _release(self, until_s: float) -> None:
        while self._held and self._held[0][0] <= until_s:
            if isinstance(item := self._held.popleft()[1], bytes):
                self._inbox.put(item)
            else:
                self._inbox.mark(item)
