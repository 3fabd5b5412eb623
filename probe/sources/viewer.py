"""Finding the service that the receiver's own decoder is showing. No I/O, no clock."""

from probe.sources.records import Selection
from probe.transport.demux import Demux
from probe.transport.records import Service, ServiceList

_PATIENCE_S = 3.0


class ViewerSearch:
    """The demux names the decoder's video PID; the tables say which service that is."""

    def __init__(self) -> None:
        self._video_pid: int | None = None
        self._found = False
        self._tables: Demux | None = None
        self._services: tuple[Service, ...] = ()
        self._deadline_s = 0.0

    @property
    def searching(self) -> bool:
        return self._tables is not None

    def wanted_pids(self) -> frozenset[int]:
        """During a search: the tables, and no video."""
        assert self._tables is not None
        return self._tables.wanted_pids() - {service.video_pid for service in self._services}

    def observe(self, video_pid: int | None, analysed_pids: frozenset[int], now_s: float) -> None:
        """Start a search if the viewer has moved. An idle decoder changes nothing."""
        if video_pid is None:
            return
        if video_pid == self._video_pid:
            if self.searching:
                return
            # Another multiplex can use the same PID, and tables can come after a search gave up.
            if (video_pid in analysed_pids) == self._found:
                self._deadline_s = now_s + _PATIENCE_S
            if now_s < self._deadline_s:
                return
        self._video_pid = video_pid
        self._tables, self._services = Demux(filtered=True), ()
        self._deadline_s = now_s + _PATIENCE_S

    def feed(self, data: bytes, now_s: float) -> Selection | None:
        """The outcome, when the search ends."""
        assert self._tables is not None
        for event in self._tables.feed(data):
            if isinstance(event, ServiceList):
                self._services = event.services
        owners = (s.service_id for s in self._services if s.video_pid == self._video_pid)
        service_id = next(owners, None)
        if service_id is None and now_s < self._deadline_s:
            return None
        self._tables, self._found = None, service_id is not None
        self._deadline_s = now_s + _PATIENCE_S
        return Selection(service_id)
