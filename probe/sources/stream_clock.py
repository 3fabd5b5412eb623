"""How much time a transport stream has covered, by its own clocks."""

import numpy as np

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

_TICKS_PER_S = 90_000
_WRAP = 1 << 33
_LONGEST_STEP_S = 1.5
_PCR_FIELD_BYTES = 7
_BYTES_PER_S_WITHOUT_CLOCK = 1_000_000


class StreamClock:
    """Follows PCRs; in a stream without any, PES time stamps. A jump takes no time."""

    def __init__(self) -> None:
        self.elapsed_s = 0.0
        self._framer = Framer(Tally())
        self._has_pcr = False
        self._clocks: dict[int, tuple[int, float]] = {}
        """By PID, the last stamp and the elapsed time that it stands for."""

    def feed(self, data: bytes) -> None:
        for run in self._framer.feed(data):
            packets = Packets(run.data, run.count, run.stride)
            self._read_pcrs(packets)
            if not self._has_pcr:
                self._read_pes_stamps(packets)
        if not self._clocks:
            self.elapsed_s += len(data) / _BYTES_PER_S_WITHOUT_CLOCK

    def _read_pcrs(self, packets: Packets) -> None:
        adapted = packets.headers & (ERROR_FLAG | HAS_ADAPTATION) == HAS_ADAPTATION
        flagged = (packets.table[:, 4] >= _PCR_FIELD_BYTES) & (packets.table[:, 5] & HAS_PCR > 0)
        for row in np.flatnonzero(adapted & flagged).tolist():
            if not self._has_pcr:
                self._has_pcr = True
                self._clocks.clear()
            self._tick(int(packets.pids[row]), int.from_bytes(packets.packet(row)[6:11]) >> 7)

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
        at_s = at_s + step_s if -_LONGEST_STEP_S / 3 < step_s < _LONGEST_STEP_S else self.elapsed_s
        self._clocks[pid] = (stamp, at_s)
        self.elapsed_s = max(self.elapsed_s, at_s)
