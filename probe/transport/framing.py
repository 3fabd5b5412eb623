"""Finds packets in bytes: 188 each, 192 with a time stamp in front, or 204 with parity behind.

Every decision waits for all the bytes that it rests on, so chunking cannot change it.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from probe.transport.counters import Tally
from probe.transport.packets import (
    COUNTER,
    HAS_ADAPTATION,
    HAS_PAYLOAD,
    NULL_PID,
    PACKET_BYTES,
    PAYLOAD_BYTES,
    SYNC_BYTE,
    pid_of,
)

STRIDES = (188, 192, 204)
_STAMPED_STRIDE = 192
_STAMP_BYTES = 4
_LOCK_PACKETS = 5  # TR 101 290, indicator 1.1
_LOOKAHEAD = _LOCK_PACKETS * max(STRIDES)
_HUNT_BYTES = 8192
_RUN_PACKETS = 8192
_SURE_PACKETS = 20
_PATTERN_PACKETS = 4


@dataclass(frozen=True, slots=True)
class Run:
    """Packets in step, the first at the start of `data`. Lone bad sync bytes stay in."""

    data: memoryview
    count: int
    stride: int
    follows_cut: bool = False
    """The packet handed on before this run had lost bytes, and so ends with foreign ones."""


class Framer:
    """Gains, keeps and regains sync."""

    def __init__(self, tally: Tally) -> None:
        self._tally = tally
        self._stride: int | None = None
        self._rest = b""
        self._skip = 0
        self._last_packet = b""
        self._overlap = 0
        self._follows_cut = False
        self._ever_locked = False

    def feed(self, chunk: bytes | bytearray | memoryview) -> Iterator[Run]:
        """The runs are views of `chunk`: use each before asking for the next."""
        data = memoryview(self._rest + chunk if self._rest else chunk).cast("B")
        self._rest = b""
        while True:
            if self._stride is None:
                data = self._hunt(data)
                if self._stride is None:
                    break
            stride = self._stride
            data, self._skip = data[self._skip :], max(self._skip - len(data), 0)
            count, lost = _in_step(data, stride)
            if count:
                yield Run(data, count, stride, self._follows_cut)
                end = (count - 1) * stride + PACKET_BYTES
                self._last_packet = bytes(data[end - PACKET_BYTES : end])
                self._follows_cut = False
                data, self._skip = data[end:], stride - PACKET_BYTES
            elif lost:
                data = self._lose_sync(data, stride)
            else:
                break
        self._rest = bytes(data)

    def finish(self) -> Iterator[Run]:
        """Whole packets at the end of the input that were too few to gain sync on."""
        data = memoryview(self._rest)
        if self._stride is None and (found := _last_run(data, self._overlap, self._ever_locked)):
            yield found

    def _lose_sync(self, data: memoryview, stride: int) -> memoryview:
        self._tally["sync_losses"] += 1
        self._tally["sync_byte_errors"] += 2
        self._stride = None
        # If the last packet was cut short, the next one starts inside it.
        behind = self._last_packet[1:] + bytes(stride - PACKET_BYTES)
        self._overlap = PACKET_BYTES - 1
        return memoryview(behind + data)

    def _hunt(self, data: memoryview) -> memoryview:
        while len(data) > _LOOKAHEAD:
            window = data[: _HUNT_BYTES + _LOOKAHEAD]
            found = _find_lock(window)
            if found is not None:
                offset, self._stride = found
                self._follows_cut = offset < self._overlap
                self._overlap = 0
                self._ever_locked = True
                return data[offset:]
            searched = len(window) - _LOOKAHEAD
            data, self._overlap = data[searched:], max(self._overlap - searched, 0)
        return data


def _in_step(data: memoryview, stride: int) -> tuple[int, bool]:
    """How many whole packets can be handed on, and whether sync is lost after them."""
    whole = min((len(data) + stride - PACKET_BYTES) // stride, _RUN_PACKETS)
    if not whole:
        return 0, False
    bad = np.frombuffer(data, np.uint8)[: whole * stride : stride] != SYNC_BYTE
    if not np.count_nonzero(bad):
        return whole, False
    twice = np.flatnonzero(bad[:-1] & bad[1:])
    if len(twice):
        return int(twice[0]), True
    return whole - int(bad[-1]), False


def _find_lock(data: memoryview) -> tuple[int, int] | None:
    """The first offset, and its stride, with five good packets; the look-ahead is not searched."""
    syncs = np.frombuffer(data, np.uint8) == SYNC_BYTE
    offsets = np.flatnonzero(syncs[: len(data) - _LOOKAHEAD])
    steps = np.outer(STRIDES, np.arange(_LOCK_PACKETS))
    in_step = syncs[offsets[:, None, None] + steps].all(axis=2)
    for index, kind in np.argwhere(in_step).tolist():
        offset, stride = int(offsets[index]), STRIDES[kind]
        if stride == _STAMPED_STRIDE:
            # The slow upper bytes of a time stamp can read 0x47 for many packets.
            later = (_STAMP_BYTES, _STAMP_BYTES - 1)
            offset += next((n for n in later if syncs[offset + n + steps[kind]].all()), 0)
        if _plausible(data[offset:], _LOCK_PACKETS, stride):
            return offset, stride
    return None


def _last_run(data: memoryview, overlap: int, anywhere: bool) -> Run | None:
    """Packets that reach to the end of `data`, from its start unless `anywhere`."""
    for offset in range(len(data)) if anywhere else (0, _STAMP_BYTES):
        for stride in STRIDES:
            run = data[offset:]
            count = (len(run) + stride - PACKET_BYTES) // stride
            exact = len(run) in (count * stride, (count - 1) * stride + PACKET_BYTES)
            in_step = count and set(run[::stride]) == {SYNC_BYTE}
            if in_step and (exact or count > 1) and _plausible(run, count, stride):
                return Run(run, count, stride, offset < overlap)
    return None


def _plausible(data: memoryview, count: int, stride: int) -> bool:
    well_formed, continued, broken = _evidence(data, count, stride)
    return 2 * well_formed > count and (continued > 0 or broken < _LOCK_PACKETS - 1)


def _evidence(data: memoryview, count: int, stride: int) -> tuple[int, int, int]:
    """Numbers of well-formed headers, of counters that follow on, and of those that do not."""
    well_formed = continued = broken = 0
    counters: dict[int, int] = {}
    for start in range(0, count * stride, stride):
        packet = data[start : start + PACKET_BYTES]
        pid, control, length = pid_of(packet), packet[3], packet[4]
        if not control & HAS_PAYLOAD:
            well_formed += bool(control & HAS_ADAPTATION) and length == PAYLOAD_BYTES - 1
            continue
        well_formed += not control & HAS_ADAPTATION or length < PAYLOAD_BYTES
        if pid == NULL_PID or (pid in counters and (control - counters[pid]) & COUNTER == 1):
            continued += 1
        elif pid in counters:
            broken += 1
        counters[pid] = control
    return well_formed, continued, broken


def is_whole_packets(data: bytes) -> bool:
    """Whether it is any number of packets, even none, from a sync byte on."""
    return any(len(data) % stride == 0 and set(data[::stride]) <= {SYNC_BYTE} for stride in STRIDES)


def has_sync_pattern(sample: bytes) -> bool:
    """A quick guess at whether some bytes, cut anywhere, are of a transport stream."""
    if len(sample) < _PATTERN_PACKETS * max(STRIDES):
        return bool(sample) and is_whole_packets(sample)
    pattern = bytes([SYNC_BYTE]) * _PATTERN_PACKETS
    offset = sample.find(SYNC_BYTE)
    while offset >= 0:
        if any(sample[offset::stride].startswith(pattern) for stride in STRIDES):
            return True
        offset = sample.find(SYNC_BYTE, offset + 1)
    return False


def looks_like_transport(head: bytes) -> bool:
    """Whether an input that starts with `head`, up to 64 KB of it, is a transport stream."""
    framer = Framer(Tally())
    runs = [*framer.feed(head), *framer.finish()]
    packets = sum(run.count for run in runs)
    if not packets:
        return False
    evidence = (_evidence(run.data, run.count, run.stride) for run in runs)
    well_formed, continued, broken = map(sum, zip(*evidence, strict=True))
    if packets >= _SURE_PACKETS:
        steady = packets >= _SURE_PACKETS * len(runs)
        return 2 * well_formed > packets and continued > (0 if steady else broken)
    fills_head = packets * max(STRIDES) + PACKET_BYTES > len(head)
    return fills_head and well_formed == packets and not head.startswith(b"GIF8")
