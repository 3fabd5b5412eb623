"""How much time a transport stream has covered, by its own clocks."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from probe.transport.continuity import Continuity
from probe.transport.counters import Tally
from probe.transport.framing import Framer
from probe.transport.packets import (
    ERROR_FLAG,
    HAS_ADAPTATION,
    HAS_PCR,
    SCRAMBLED,
    UNIT_START,
    Packets,
    payload_of,
)
from probe.transport.pes_header import may_carry_pts, parse_header
from probe.transport.records import MAX_OUTAGE_S

_TICKS_PER_S = 90_000
_WRAP = 1 << 33
_LONGEST_STEP_S = 1.5
_EVIDENCE_S = 0.6
"""Within this time the tables have come again."""
_PCR_FIELD_BYTES = 7
_BYTES_PER_S_WITHOUT_CLOCK = 1_000_000


def pcrs_of(packets: Packets) -> Iterator[tuple[int, int]]:
    """Each row that has a PCR, with its base."""
    adapted = packets.headers & (ERROR_FLAG | HAS_ADAPTATION) == HAS_ADAPTATION
    flagged = (packets.table[:, 4] >= _PCR_FIELD_BYTES) & (packets.table[:, 5] & HAS_PCR > 0)
    for row in np.flatnonzero(adapted & flagged).tolist():
        yield row, int.from_bytes(packets.packet(row)[6:11]) >> 7


@dataclass(slots=True)
class _Jump:
    length_s: float
    at_s: float
    pids: set[int] = field(default_factory=set)
    broken_pids: set[int] = field(default_factory=set)


class StreamClock:
    """Follows PCRs; in a stream without any, PES time stamps.

    A jump takes no time, unless the counters of most PIDs break with it: that is an outage.
    """

    def __init__(self) -> None:
        self.elapsed_s = 0.0
        """Without the outages."""
        self.outages_s = 0.0
        self._framer, self._continuity = Framer(Tally()), Continuity(Tally())
        self._jump: _Jump | None = None
        self._has_pcr = False
        self._clocks: dict[int, tuple[int, float]] = {}
        """By PID, the last stamp and the elapsed time that it stands for."""

    @property
    def is_in_doubt(self) -> bool:
        """Whether a jump may yet prove to be an outage."""
        return self._jump is not None

    def feed(self, data: bytes) -> None:
        for run in self._framer.feed(data):
            packets = Packets(run.data, run.count, run.stride)
            self._read_pcrs(packets)
            if not self._has_pcr:
                self._read_pes_stamps(packets)
            batch = self._continuity.check(packets)
            if self._jump:
                self._jump.pids.update(batch.spans)
                self._jump.broken_pids.update(batch.losses)
                self._judge(self._jump)
        if not self._clocks:
            self.elapsed_s += len(data) / _BYTES_PER_S_WITHOUT_CLOCK

    def _judge(self, jump: _Jump) -> None:
        if self.elapsed_s - jump.at_s > _EVIDENCE_S:
            is_outage = len(jump.broken_pids) > max(len(jump.pids) / 2, 1)
            self.outages_s += jump.length_s if is_outage else 0
            self._jump = None

    def _read_pcrs(self, packets: Packets) -> None:
        for row, ticks in pcrs_of(packets):
            if not self._has_pcr:
                self._has_pcr = True
                self._clocks.clear()
            self._tick(int(packets.pids[row]), ticks)

    def _read_pes_stamps(self, packets: Packets) -> None:
        starts = packets.headers & (ERROR_FLAG | UNIT_START | SCRAMBLED) == UNIT_START
        for row in np.flatnonzero(starts).tolist():
            payload = payload_of(packets.packet(row))
            header = parse_header(bytes(payload), len(payload)) if may_carry_pts(payload) else None
            if header and header.pts is not None:
                self._tick(int(packets.pids[row]), header.pts if header.dts is None else header.dts)

    def _tick(self, pid: int, stamp: int) -> None:
        last, at_s = self._clocks.get(pid, (stamp, self.elapsed_s))
        step_s = ((stamp - last + _WRAP // 2) % _WRAP - _WRAP // 2) / _TICKS_PER_S
        if _LONGEST_STEP_S <= step_s <= MAX_OUTAGE_S and self._jump is None:
            unseen_s = at_s + step_s - self.elapsed_s  # another PID's clock may have gone on
            self._jump = _Jump(unseen_s, self.elapsed_s) if unseen_s >= _LONGEST_STEP_S else None
        at_s = at_s + step_s if -_LONGEST_STEP_S / 3 < step_s < _LONGEST_STEP_S else self.elapsed_s
        self._clocks[pid] = (stamp, at_s)
        self.elapsed_s = max(self.elapsed_s, at_s)
