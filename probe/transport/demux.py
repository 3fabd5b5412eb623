"""The transport stage: bytes in, service lists and video PES packets out.

The events, their order and the sums of the counters do not depend on how the bytes were chunked.
No reference to the caller's buffer outlives a call.
"""

from collections.abc import Collection, Iterable

from probe.transport.census import Census
from probe.transport.clock import MultiplexClock
from probe.transport.continuity import Continuity
from probe.transport.counters import PidFigures, Tally, TransportCounters
from probe.transport.directory import Directory
from probe.transport.framing import Framer, Run
from probe.transport.packets import PID_COUNT, Packets, pid_of
from probe.transport.records import Delivered, Lull, Pes, ServiceList, Traffic
from probe.transport.signalling import Signalling
from probe.transport.timing import Timing
from probe.transport.tracks import Tracks

_SWEEP_PACKETS = 1 << 16


class Demux:
    """Follows one service, or all of them."""

    def __init__(self, service_id: int | None = None) -> None:
        self._passed: Collection[int] = range(PID_COUNT)
        self._tally = Tally()
        self._census = Census()
        self._directory = Directory(service_id)
        self._clock = MultiplexClock(self._tally)
        self._tracks = Tracks(self._clock.moment_at, one_service=service_id is not None)
        self._until_sweep = _SWEEP_PACKETS
        self._packets = self._usable_packets = 0
        self._start_afresh()

    def feed(
        self, data: bytes | bytearray | memoryview, now_s: float | None = None
    ) -> list[Pes | ServiceList]:
        """`now_s` is when live data arrived. Raises `ProbeError` for too many services."""
        if not len(data):
            return []
        self._clock.begin(now_s)
        events = self._read(self._framer.feed(data))
        self._clock.end()
        return events

    def finish(self) -> list[Pes | ServiceList]:
        """The input has ended. At least one `ServiceList` has come out by the end of this call."""
        events = self._read(self._framer.finish()) + self._tracks.finish()
        self._start_afresh()
        return events

    def interrupt(self) -> list[Pes | ServiceList]:
        """The probe itself lost input here. The tables stay, and the stream is charged nothing."""
        events = self._tracks.flush()
        self._start_afresh()
        return events

    def lull(self, pid: int | None, now_s: float | None = None) -> Lull:
        """For how long a video PID has been away. `now_s` is on the scale of the arrival times."""
        return self._clock.lull(None if pid is None else self._tracks.heard_s(pid), now_s)

    def await_input(self, since_s: float) -> None:
        """After an interruption: silence from that arrival time on is the stream's own."""
        self._clock.begin(since_s)

    def end_early(self, pid: int) -> list[Pes | ServiceList]:
        """The open PES of a PID that has gone quiet. Otherwise only the next one would end it."""
        return self._tracks.end_early(pid)

    def take_counters(self) -> TransportCounters:
        """Counts since the last call."""
        counters = TransportCounters(**self._tally)
        self._tally.clear()
        return counters

    def take_pids(self) -> tuple[PidFigures, ...]:
        """Each PID's figures since the last call."""
        return self._census.take(self._directory.lineup, self._tracks.video_pids)

    def take_delivered(self) -> Delivered:
        """What the input has held since the last call."""
        delivered = Delivered(self._packets, self._usable_packets, self._clock.reserve_s)
        self._packets = self._usable_packets = 0
        return delivered

    def take_traffic(self) -> dict[int, Traffic]:
        """Packets on each listed video PID since the last call."""
        return self._tracks.take_traffic()

    def learn(self, sections: Iterable[tuple[int, bytes]]) -> list[Pes | ServiceList]:
        """Take tables that were read before this input began, each with its PID."""
        for pid, section in sections:
            self._directory.read(pid, section)
        self._signalling.follow(self._directory.lineup)
        return self._follow_lineup()

    def pass_only(self, pids: frozenset[int]) -> None:
        """From here on a filter lets only these PIDs through. The others' absence is no fault."""
        if isinstance(self._passed, frozenset):
            for pid in self._passed - pids:
                for part in (self._continuity, self._signalling, self._clock):
                    part.forget(pid)
        self._passed = pids
        self._timing.follow(self._directory.lineup, pids)

    def listed_service_ids(self) -> tuple[int, ...]:
        """Every programme number in the latest PAT, selected or not."""
        return self._directory.listed_ids

    def _start_afresh(self) -> None:
        self._clock.interrupt()
        self._framer = Framer(self._tally)
        self._continuity = Continuity(self._tally)
        self._signalling = Signalling(self._directory, self._tally)
        self._timing = Timing(self._tally)
        self._timing.follow(self._directory.lineup, self._passed)
        self._last_pid: int | None = None

    def _read(self, runs: Iterable[Run]) -> list[Pes | ServiceList]:
        events: list[Pes | ServiceList] = []
        for run in runs:
            if run.follows_cut and self._last_pid is not None:
                self._tracks.mark_cut(self._last_pid)
            done = 0
            while done < run.count:
                count = min(run.count - done, self._until_sweep)
                events += self._read_packets(
                    Packets(run.data[done * run.stride :], count, run.stride)
                )
                done += count
                self._until_sweep -= count
                if not self._until_sweep:
                    self._until_sweep = _SWEEP_PACKETS
                    events += self._tracks.retire_idle_strays()
        return events

    def _read_packets(self, packets: Packets) -> list[Pes | ServiceList]:
        events: list[Pes | ServiceList] = []
        batch = self._continuity.check(packets)
        self._packets += packets.count
        self._usable_packets += len(batch.order)
        self._census.count(batch)
        for segment, sightings in self._signalling.split(batch):
            ticks = self._clock.read(segment)
            self._census.note_time(ticks)
            self._timing.check(segment, ticks, sightings)
            events += self._tracks.push(segment, self._clock.splices)
            events += self._follow_lineup()
        self._last_pid = pid_of(packets.packet(packets.count - 1))
        return events

    def _follow_lineup(self) -> list[Pes | ServiceList]:
        if (lineup := self._directory.lineup) is self._tracks.lineup:
            return []
        self._clock.follow(lineup)
        self._timing.follow(lineup, self._passed)
        return self._tracks.follow(lineup)
