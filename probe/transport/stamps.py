"""Finds the values by which a multiplex tells the time: PCRs, and the timestamps of PES packets."""

from collections.abc import Iterator
from enum import IntEnum, auto

from probe.transport.batch import Segment
from probe.transport.directory import Lineup
from probe.transport.packets import DISCONTINUITY, SCRAMBLED, payload_of
from probe.transport.pes_header import decode_stamp

_PCR_FIELD_BYTES = 7


class Rank(IntEnum):
    """The witnesses to the time, from the best down."""

    OWN_PCR = auto()
    OTHER_PCR = auto()
    AUDIO = auto()
    VIDEO = auto()
    ARRIVAL = auto()


Stamp = tuple[int, Rank, int, int, bool]
"""Its row, rank, PID and value at 27 MHz, and whether a discontinuity is signalled."""


class StampReader:
    """Serves one lineup."""

    def __init__(self, lineup: Lineup) -> None:
        programmes = lineup.programmes.values()
        self.pcr_pids = {each.pcr_pid for each in programmes if each.pcr_pid is not None}
        self.stream_ranks = {pid: Rank.AUDIO for each in programmes for pid in each.audio_pids}
        self.stream_ranks |= {
            p.video_pid: Rank.VIDEO for p in programmes if p.video_pid is not None
        }
        self._other_pcr_pid: int | None = None

    def read(self, segment: Segment) -> Iterator[Stamp]:
        """In no particular order."""
        packets, rows = segment.batch.packets, segment.batch.pcr_rows
        for row, pid in zip(rows.tolist(), packets.pids[rows].tolist(), strict=True):
            if segment.start <= row < segment.stop and (rank := self._rank_of_pcr(pid)):
                packet = packets.packet(row)
                if packet[4] >= _PCR_FIELD_BYTES:
                    bits = int.from_bytes(packet[6:12])
                    pcr = (bits >> 15) * 300 + (bits & 0x1FF)
                    yield row, rank, pid, pcr, bool(packet[5] & DISCONTINUITY)
        for pid, rank in self.stream_ranks.items():
            for row in segment.unit_starts(pid):
                packet = packets.packet(row)
                stamp = None if packet[3] & SCRAMBLED else decode_stamp(payload_of(packet))
                if stamp is not None:
                    yield row, rank, pid, 300 * stamp, False

    def _rank_of_pcr(self, pid: int) -> Rank | None:
        """With no PMT, any PCR is the stream's own. Of other services, one is enough."""
        if pid in self.pcr_pids or not self.pcr_pids:
            return Rank.OWN_PCR
        if self._other_pcr_pid is None:
            self._other_pcr_pid = pid
        return Rank.OTHER_PCR if pid == self._other_pcr_pid else None
