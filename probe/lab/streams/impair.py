"""Seeded damage to a transport stream. One seed gives one result, however the input is chunked."""

import math
import random
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from probe.arrays import BoolArray, ByteArray
from probe.transport.counters import Tally
from probe.transport.framing import Framer, Run
from probe.transport.packets import (
    COUNTER,
    ERROR_FLAG,
    HAS_ADAPTATION,
    HAS_PAYLOAD,
    HEADER_BYTES,
    PACKET_BYTES,
    PAYLOAD_BYTES,
    SCRAMBLED,
    UNIT_START,
    Packets,
    payload_of,
)
from probe.transport.pes_header import starts_video

DATAGRAM_PACKETS = 7
_EVEN_KEY = 0x80


@dataclass(frozen=True, slots=True)
class Impairment:
    """What to do to a stream. Rates are shares from 0 to 1."""

    loss_rate: float = 0.0
    burst: int = 1
    """Groups lost in a row."""
    group: int = 1
    """Packets that are lost together, as in one datagram."""
    corrupt_rate: float = 0.0
    """The share of packets that get bit errors."""
    bits: int = 8
    """Bits flipped in the payload of each."""
    flag: bool = True
    """Whether they get the error flag too."""
    picture_rate: float = 0.0
    """The share of video PES packets that are dropped whole."""
    pids: frozenset[int] | None = None
    """The only PIDs to touch."""
    renumber: bool = False
    """Close the holes in the continuity counters, as a remultiplexer does."""
    scramble: bool = False
    """Mark the video's packets as scrambled, and make noise of their payloads."""


# Boujut 2012, table 1. It gives no burst length, and does not say whether corruption was flagged.
_PAPER_BURST = 4
PROFILES = (
    Impairment(loss_rate=0.0005, group=DATAGRAM_PACKETS),
    Impairment(loss_rate=0.01, group=DATAGRAM_PACKETS),
    Impairment(loss_rate=0.01, group=DATAGRAM_PACKETS, burst=_PAPER_BURST),
    Impairment(loss_rate=0.05, group=DATAGRAM_PACKETS),
    Impairment(loss_rate=0.05, group=DATAGRAM_PACKETS, burst=_PAPER_BURST),
    Impairment(corrupt_rate=0.0001),
    Impairment(corrupt_rate=0.001),
    Impairment(corrupt_rate=0.01),
)


@dataclass(slots=True)
class Damage:
    """What has been done so far."""

    packets: int = 0
    dropped_packets: int = 0
    bursts: int = 0
    dropped_pictures: int = 0
    corrupted_packets: int = 0


class _Bursts:
    """Marks a share `rate` of a sequence, in bursts of `length` groups of `group` items."""

    def __init__(self, rate: float, length: int, group: int, seed: str) -> None:
        self.begun = 0
        self._random = random.Random(seed)
        self._chance = rate / (length * (1 - rate) + rate)
        self._size = length * group
        self._group = group
        self._start = self._pause() if rate else None
        """Of the next burst, from the next item; negative inside a burst."""

    def take(self, count: int) -> BoolArray:
        marks = np.zeros(count, np.bool_)
        if self._start is None:
            return marks
        while self._start < count:
            end = self._start + self._size
            marks[max(self._start, 0) : end] = True
            self.begun += self._start >= 0
            if end > count:
                break
            self._start = end + self._pause()
        self._start -= count
        return marks

    def _pause(self) -> int:
        """Geometric. `random()` alone is used, as only it is the same in every Python."""
        if self._chance >= 1:
            return 0
        groups = math.log(1 - self._random.random()) / math.log1p(-self._chance)
        return int(min(groups, 2**62)) * self._group


class Impairer:
    """Applies one `Impairment` to one stream, and keeps account in `damage`."""

    def __init__(self, impairment: Impairment, seed: int = 0) -> None:
        self.damage = Damage()
        self._plan = impairment
        self._losses = _Bursts(
            impairment.loss_rate, impairment.burst, impairment.group, f"loss{seed}"
        )
        self._errors = _Bursts(impairment.corrupt_rate, 1, 1, f"errors{seed}")
        self._pictures = _Bursts(impairment.picture_rate, 1, 1, f"pictures{seed}")
        self._bits = random.Random(f"bits{seed}")
        self._in_dropped_picture: set[int] = set()
        self._counter_shifts: Counter[int] = Counter()
        self._scrambled_pids: set[int] = set()
        noise = random.Random(f"key{seed}")
        self._key = np.array([noise.random() * 256 for _ in range(PACKET_BYTES)], np.uint8)

    def apply(self, chunks: Iterable[bytes]) -> Iterator[bytes]:
        """The damaged stream in packets of 188 bytes, whatever the framing of the input."""
        framer = Framer(Tally())
        for chunk in chunks:
            yield from map(self._impair, framer.feed(chunk))
        yield from map(self._impair, framer.finish())

    def _impair(self, run: Run) -> bytes:
        packets = Packets(run.data, run.count, run.stride)
        pids = self._plan.pids
        exposed = np.ones(run.count, np.bool_) if pids is None else np.isin(packets.pids, [*pids])
        dropped = self._mark_pictures(packets, exposed)
        dropped[exposed] |= self._losses.take(np.count_nonzero(exposed))
        table = packets.table.copy()
        if self._plan.scramble:
            self._scramble(table, packets, exposed)
        if self._plan.renumber:
            self._renumber(table, packets, dropped)
        rows = np.flatnonzero(exposed & ~dropped & (packets.headers & HAS_PAYLOAD != 0))
        for row in rows[self._errors.take(len(rows))].tolist():
            self._corrupt(table[row].data)
        self.damage.packets += run.count
        self.damage.dropped_packets += int(np.count_nonzero(dropped))
        self.damage.bursts = self._losses.begun
        self.damage.dropped_pictures = self._pictures.begun
        self.damage.corrupted_packets = self._errors.begun
        return bytes(table[~dropped].tobytes())

    def _mark_pictures(self, packets: Packets, exposed: BoolArray) -> BoolArray:
        marks = np.zeros(packets.count, np.bool_)
        if not self._plan.picture_rate:
            return marks
        open_since = dict.fromkeys(self._in_dropped_picture, 0)
        for row in np.flatnonzero(exposed & (packets.headers & UNIT_START != 0)).tolist():
            pid, packet = int(packets.pids[row]), packets.packet(row)
            if (since := open_since.pop(pid, None)) is not None:
                marks[since:row] |= packets.pids[since:row] == pid
            is_video = not packet[3] & SCRAMBLED and starts_video(payload_of(packet))
            if is_video and self._pictures.take(1)[0]:
                open_since[pid] = row
        for pid, since in open_since.items():
            marks[since:] |= packets.pids[since:] == pid
        self._in_dropped_picture = set(open_since)
        return marks

    def _scramble(self, table: ByteArray, packets: Packets, exposed: BoolArray) -> None:
        """A PID is known as video from its first PES start on. Copies of a packet stay alike."""
        clear = exposed & (packets.headers & (HAS_PAYLOAD | SCRAMBLED) == HAS_PAYLOAD)
        video = np.isin(packets.pids, [*self._scrambled_pids])
        is_start = packets.headers & (UNIT_START | ERROR_FLAG) == UNIT_START
        for row in np.flatnonzero(clear & is_start & ~video).tolist():
            pid = int(packets.pids[row])
            if pid not in self._scrambled_pids and starts_video(payload_of(packets.packet(row))):
                self._scrambled_pids.add(pid)
                video[row:] |= packets.pids[row:] == pid
        rows = np.flatnonzero(clear & video)
        has_field = packets.headers[rows] & HAS_ADAPTATION != 0
        starts = HEADER_BYTES + has_field * (1 + table[rows, HEADER_BYTES].astype(np.intp))
        table[rows] ^= self._key * (np.arange(PACKET_BYTES) >= starts[:, None])
        table[rows, 3] |= _EVEN_KEY

    def _renumber(self, table: ByteArray, packets: Packets, dropped: BoolArray) -> None:
        missing = dropped & (packets.headers & HAS_PAYLOAD != 0)
        for pid in np.unique(packets.pids).tolist():
            rows = np.flatnonzero(packets.pids == pid)
            shifts = self._counter_shifts[pid] + np.cumsum(missing[rows])
            control = table[rows, 3].astype(np.int64)
            table[rows, 3] = control & ~COUNTER | (control - shifts) & COUNTER
            self._counter_shifts[pid] = int(shifts[-1])

    def _corrupt(self, packet: memoryview) -> None:
        payload_bits = 8 * (len(payload_of(packet)) or PAYLOAD_BYTES)
        places: set[int] = set()
        while len(places) < min(self._plan.bits, payload_bits):
            places.add(int(self._bits.random() * payload_bits))
        for place in places:
            packet[PACKET_BYTES - 1 - place // 8] ^= 1 << place % 8
        if self._plan.flag:
            packet[1] |= ERROR_FLAG >> 16
