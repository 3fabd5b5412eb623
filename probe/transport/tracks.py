"""Decides which PIDs are video, and hands their PES packets on once a service owns them.

A PID that no PMT names but whose PES packets have a video stream id is a stray. Its packets are
held until a PMT claims it. If the tables stay missing, it becomes a service with no number.

Scrambling hides the stream id. A scrambled PID is a stray if it carries a PCR, and becomes a
service only if the sizes of its PES packets vary as those of pictures do.
"""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field

from probe.transport.batch import Segment
from probe.transport.directory import Lineup
from probe.transport.packets import SCRAMBLED, payload_of
from probe.transport.pes import PesAssembler
from probe.transport.pes_header import starts_video
from probe.transport.records import Moment, Pes, Service, ServiceList, Traffic

Event = Pes | ServiceList

MAX_STRAYS = 32
MAX_HELD_PES = 60
MAX_HELD_BYTES = 4 << 20
ASSEMBLED_CODECS = frozenset({None, "h264", "hevc", "mpeg2video"})
"""Those that the video stage reads, and None for an unnamed one. Other video is only counted."""
_FIRST_STREAM_PID = 0x10
_FEWEST_OUTLINES = 12
_PICTURE_SIZE_RATIO = 3
"""Among pictures, the largest is over so many times the median. Sound is far more even."""


@dataclass(slots=True)
class _Track:
    assembler: PesAssembler
    codec: str | None = None
    """None unless a table names it."""
    is_stray: bool = True
    listed: bool = False
    pcr_pids: frozenset[int] = frozenset()
    held: deque[Pes] = field(default_factory=deque)
    held_bytes: int = 0
    active: bool = True

    def holds_video(self, fewest_pes: int) -> bool:
        """A bit error in the PID of a packet, clear or scrambled, must not make a service of it."""
        if sum(not pes.scrambled for pes in self.held) >= fewest_pes:
            return True
        outlines = (pes.outline for pes in self.held if pes.outline)
        sizes = sorted(outline.size for outline in outlines if not outline.holes)
        is_enough = len(sizes) >= _FEWEST_OUTLINES
        return is_enough and sizes[-1] > _PICTURE_SIZE_RATIO * sizes[len(sizes) // 2]


class Tracks:
    """Every method that returns events returns them in stream order."""

    def __init__(self, moment_at: Callable[[int], Moment], *, one_service: bool) -> None:
        self._moment_at = moment_at
        self.lineup = Lineup()
        self._one_service = one_service
        self._tracks: dict[int, _Track] = {}
        self._known_pids: set[int] = set()
        self._services: tuple[Service, ...] | None = None
        self._left_traffic: dict[int, Traffic] = {}

    @property
    def video_pids(self) -> set[int]:
        return {pid for pid, track in self._tracks.items() if track.listed}

    def push(self, segment: Segment, unsignalled: dict[int, list[int]]) -> list[Event]:
        """`unsignalled` has further rows at which a PID's clock was spliced."""
        newcomers = self._find_strays(segment)
        ended: list[tuple[int, Pes]] = []
        for pid, track in self._tracks.items():
            part = newcomers.get(pid, segment)
            if track.codec not in ASSEMBLED_CODECS:
                track.assembler.count(part)
                continue
            splices = sorted(
                row
                for source in {pid, *track.pcr_pids}
                for row in (*part.splices(source), *unsignalled.get(source, ()))
            )
            ended += track.assembler.push(part, splices)
        if len(self._tracks) > 1:
            ended.sort(key=lambda pair: pair[0])
        return [event for _, pes in ended for event in self._route(pes)]

    def follow(self, lineup: Lineup) -> list[Event]:
        """Change over to new tables."""
        self.lineup = lineup
        programmes = lineup.programmes.values()
        codecs = {p.video_pid: p.codec for p in programmes if p.video_pid is not None}
        self._known_pids = {pid for p in programmes for pid in p.stream_pids}
        events: list[Event] = []
        for pid, track in sorted(self._tracks.items()):
            if not track.is_stray:
                stays = pid in codecs and codecs[pid] == track.codec
            elif pid in codecs or (pid in lineup.private_pids and not track.listed):
                stays = True
            else:
                unwanted = lineup.complete and (track.listed or self._one_service)
                stays = not unwanted and pid not in self._known_pids
            if not stays:
                events += self._remove(pid)
        for pid, codec in codecs.items():
            track = self._tracks.setdefault(pid, self._new_track(pid))
            track.codec, track.is_stray, track.listed = codec, False, True
            clocks = (p.pcr_pid for p in programmes if p.video_pid == pid)
            track.pcr_pids = frozenset(clock for clock in clocks if clock is not None)
        return events + (self._announce() if lineup.has_pat or lineup.services else [])

    def mark_cut(self, pid: int) -> None:
        if pid in self._tracks:
            self._tracks[pid].assembler.mark_cut()

    def heard_s(self, pid: int) -> float | None:
        """When the PID's latest packet came."""
        return self._tracks[pid].assembler.heard_s if pid in self._tracks else None

    def end_early(self, pid: int) -> list[Event]:
        pes = self._tracks[pid].assembler.end_early() if pid in self._tracks else None
        return self._route(pes) if pes else []

    def flush(self) -> list[Event]:
        flushed = [track.assembler.flush() for _, track in sorted(self._tracks.items())]
        return [event for pes in flushed if pes for event in self._route(pes)]

    def finish(self) -> list[Event]:
        events = self.flush()
        if self._adopts:
            # One PES among other video is a packet whose PID took a bit error.
            has_video = any(each.listed or each.holds_video(2) for each in self._tracks.values())
            for track in self._tracks.values():
                track.listed |= track.holds_video(2 if has_video else 1)
        return events + self._announce()

    def retire_idle_strays(self) -> list[Event]:
        """At the limit, make room by dropping the strays that ended no PES since the last call."""
        strays = {pid: track for pid, track in sorted(self._tracks.items()) if track.is_stray}
        events: list[Event] = []
        for pid, track in strays.items():
            if not track.active and len(strays) >= MAX_STRAYS:
                events += self._remove(pid)
            track.active = False
        return events + (self._announce() if self._services else [])

    def take_traffic(self) -> dict[int, Traffic]:
        for pid in self.video_pids:
            self._collect_traffic(pid)
        traffic, self._left_traffic = self._left_traffic, {}
        return traffic

    @property
    def _adopts(self) -> bool:
        return not self._one_service and not self.lineup.complete

    def _new_track(self, pid: int) -> _Track:
        return _Track(PesAssembler(pid, self._moment_at))

    def _find_strays(self, segment: Segment) -> dict[int, Segment]:
        """Open a track for each new stray; returns the rest of the segment from its first PES."""
        batch = segment.batch
        if self._one_service and self.lineup.complete:
            return {}
        unknown = batch.spans.keys() - self._known_pids - self._tracks.keys()
        unknown = {pid for pid in unknown if pid >= _FIRST_STREAM_PID}
        rows = _scrambled_pcr_rows(segment) if unknown else []
        for pid in unknown:
            for row in segment.unit_starts(pid):
                packet = batch.packets.packet(row)
                if not packet[3] & SCRAMBLED and starts_video(payload_of(packet)):
                    rows.append(row)
                    break
        firsts: dict[int, int] = {}
        for row in sorted(rows):
            if (pid := int(batch.packets.pids[row])) in unknown:
                firsts.setdefault(pid, row)
        room = MAX_STRAYS - sum(track.is_stray for track in self._tracks.values())
        newcomers = {
            pid: Segment(batch, row, segment.stop) for pid, row in [*firsts.items()][:room]
        }
        self._tracks.update((pid, self._new_track(pid)) for pid in newcomers)
        return newcomers

    def _route(self, pes: Pes) -> list[Event]:
        track = self._tracks[pes.pid]
        track.active = True
        if track.listed:
            return [pes] if track.codec in ASSEMBLED_CODECS else []
        track.held.append(pes)
        track.held_bytes += len(pes.data)
        while len(track.held) > MAX_HELD_PES or track.held_bytes > MAX_HELD_BYTES:
            if self._adopts and track.holds_video(len(track.held) // 2 + 1):
                track.listed = True
                return self._announce()
            track.held_bytes -= len(track.held.popleft().data)
        return []

    def _announce(self) -> list[Event]:
        """The service list if it has changed, and then the packets that waited for it."""
        listed = sorted((pid, track) for pid, track in self._tracks.items() if track.listed)
        strays = (Service(None, None, pid, None) for pid, track in listed if track.is_stray)
        services = (*self.lineup.services, *strays)
        events: list[Event] = [ServiceList(services)] if services != self._services else []
        self._services = services
        for _, track in listed:
            events += track.held if track.codec in ASSEMBLED_CODECS else ()
            track.held.clear()
            track.held_bytes = 0
        return events

    def _remove(self, pid: int) -> list[Event]:
        track = self._tracks[pid]
        events: list[Event] = []
        if track.listed:
            events = self._route(pes) if (pes := track.assembler.flush()) else []
            self._collect_traffic(pid)
        del self._tracks[pid]
        return events

    def _collect_traffic(self, pid: int) -> None:
        traffic = self._tracks[pid].assembler.take_traffic()
        self._left_traffic[pid] = self._left_traffic.get(pid, Traffic()) + traffic


def _scrambled_pcr_rows(segment: Segment) -> list[int]:
    rows = segment.batch.pcr_rows
    scrambled = rows[segment.batch.packets.headers[rows] & SCRAMBLED != 0].tolist()
    return [row for row in scrambled if segment.start <= row < segment.stop]
