"""Finds where packets were lost: ISO/IEC 13818-1, 2.4.3.3; TR 101 290, indicators 1.2, 1.4, 2.1.

A damaged packet, one with the error flag or a bad sync byte, counts as lost, and its loss shows in
the counter of the next sound one. The PID that it claims serves only as a second witness, for what
a counter of four bits cannot tell. A flagged payload goes along with the loss, because the Linux
demultiplexer passes it to the viewer's decoder.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from probe.arrays import BoolArray
from probe.transport.batch import Batch, Loss, Rows
from probe.transport.counters import Tally
from probe.transport.packets import (
    COUNTER,
    DISCONTINUITY,
    ERROR_FLAG,
    HAS_ADAPTATION,
    HAS_PAYLOAD,
    HAS_PCR,
    NULL_PID,
    PACKET_BYTES,
    PID_COUNT,
    SYNC_BYTE,
    UNIT_START,
    Packets,
    payload_of,
    pid_of,
)
from probe.transport.pes_header import starts_video

_CYCLE = COUNTER + 1
_UNSEEN = 0xFF
_MOST_KEPT_PAYLOADS = 16
_SOUND_MASK = 0xFF << 24 | ERROR_FLAG
_SOUND = SYNC_BYTE << 24


@dataclass(slots=True)
class _Claim:
    """Damaged packets that name one PID, between two sound packets of it."""

    packets: int = 0
    start_counter: int | None = None
    corrupt: bytes = b""

    def add(self, packet: memoryview) -> None:
        self.packets += 1
        if self.start_counter is not None:
            return
        payload = payload_of(packet)
        if packet[1] << 16 & UNIT_START and starts_video(payload):
            self.start_counter = packet[3] & COUNTER
        elif packet[0] == SYNC_BYTE and self.packets <= _MOST_KEPT_PAYLOADS:
            self.corrupt += payload


class Continuity:
    """Follows the counter of every PID."""

    def __init__(self, tally: Tally) -> None:
        self._tally = tally
        self._counters = np.full(PID_COUNT, _UNSEEN, np.uint8)
        self._last_packets = np.zeros((PID_COUNT, PACKET_BYTES), np.uint8)
        self._ends_on_copy: set[int] = set()
        self._claims: dict[int, _Claim] = {}

    def forget(self, pid: int) -> None:
        """The probe stops listening to this PID, so its counter may be anywhere next time."""
        self._counters[pid] = _UNSEEN
        self._claims.pop(pid, None)
        self._ends_on_copy.discard(pid)

    def check(self, packets: Packets) -> Batch:
        self._tally["packets"] += packets.count
        sound = packets.headers & _SOUND_MASK == _SOUND
        splices, pcr_rows = _signals(packets, sound)
        counted = sound & (packets.headers & HAS_PAYLOAD != 0) & (packets.pids != NULL_PID)
        for rows in splices.values():
            counted[rows] = True
        order, firsts, spans = _group(packets, counted)
        claims = self._place_claims(packets, sound, order, spans)
        headers = packets.headers[order]
        if not len(order):
            return Batch(packets, order, headers, spans, {}, splices, pcr_rows)

        counters = headers.astype(np.uint8) & COUNTER
        pids = np.fromiter(spans, np.intp, len(spans))
        previous = np.empty_like(counters)
        previous[1:] = counters[:-1]
        previous[firsts] = self._counters[pids]
        suspects = ((counters - previous) & COUNTER != 1).nonzero()[0].tolist()

        losses: dict[int, list[Loss]] = {}
        copies: set[int] = set()
        surplus_copies: list[int] = []
        for index in sorted({*suspects, *claims}):
            row, before = int(order[index]), int(previous[index])
            packet = packets.packet(row)
            pid = pid_of(packet)
            if before == _UNSEEN:
                continue
            first = index == spans[pid][0]
            loss = _loss(row, before, packet[3] & COUNTER, claims.get(index, _Claim()))
            if loss.packets == COUNTER and index not in claims:
                original = self._last_packets[pid] if first else packets.table[order[index - 1]]
                if _is_copy(packet, original.data):
                    third = pid in self._ends_on_copy if first else index - 1 in copies
                    self._tally["continuity_errors"] += third
                    surplus_copies += [pid] * third
                    copies.add(index)
                    continue
            if loss.packets and not _is_splice(packet):
                self._tally["continuity_errors"] += 1
                losses.setdefault(pid, []).append(loss)

        lasts = np.array([high - 1 for _, high in spans.values()])
        self._counters[pids] = counters[lasts]
        self._last_packets[pids] = packets.table[order[lasts]]
        if self._ends_on_copy:
            self._ends_on_copy.difference_update(spans)
        if copies:
            self._ends_on_copy.update(pid for pid, span in spans.items() if span[1] - 1 in copies)
            counted[order[list(copies)]] = False
            order, _, spans = _group(packets, counted)
            headers = packets.headers[order]
            splices = {pid: [r for r in rows if counted[r]] for pid, rows in splices.items()}
        return Batch(packets, order, headers, spans, losses, splices, pcr_rows, surplus_copies)

    def _place_claims(
        self, packets: Packets, sound: BoolArray, order: Rows, spans: dict[int, tuple[int, int]]
    ) -> dict[int, _Claim]:
        """Claims, by the place in `order` of the sound packet that follows them."""
        waiting = self._claims
        placed = {spans[pid][0]: waiting.pop(pid) for pid in waiting.keys() & spans.keys()}
        if np.count_nonzero(sound) == packets.count:
            return placed
        for row in np.flatnonzero(~sound).tolist():
            packet = packets.packet(row)
            self._tally["transport_errors" if packet[0] == SYNC_BYTE else "sync_byte_errors"] += 1
            if not packet[3] & HAS_PAYLOAD:
                continue
            pid = pid_of(packet)
            low, high = spans.get(pid, (0, 0))
            index = low + int(order[low:high].searchsorted(row))
            claims, key = (placed, index) if index < high else (waiting, pid)
            claims.setdefault(key, _Claim()).add(packet)
        return placed


def _signals(packets: Packets, sound: BoolArray) -> tuple[dict[int, list[int]], Rows]:
    """Rows with the discontinuity flag, by PID, and rows with a PCR."""
    rows = (packets.headers & HAS_ADAPTATION != 0).nonzero()[0]
    flags = packets.table[:, 5][rows] * (sound[rows] & (packets.table[:, 4][rows] != 0))
    splices: dict[int, list[int]] = {}
    for row in rows[flags >= DISCONTINUITY].tolist():
        if (pid := pid_of(packets.packet(row))) != NULL_PID:
            splices.setdefault(pid, []).append(row)
    return splices, rows[(flags & HAS_PCR).nonzero()]


def _group(packets: Packets, chosen: BoolArray) -> tuple[Rows, Rows, dict[int, tuple[int, int]]]:
    """The chosen rows sorted by PID, where each PID begins among them, and each PID's span."""
    rows = chosen.nonzero()[0]
    pids = packets.pids[rows]
    ranks = pids.argsort(kind="stable")
    pids = pids[ranks]
    begins = np.ones(len(rows), np.bool_)
    np.not_equal(pids[1:], pids[:-1], out=begins[1:])
    firsts = begins.nonzero()[0]
    edges = [*firsts.tolist(), len(rows)]
    spans = dict(zip(pids[firsts].tolist(), pairwise(edges), strict=True))
    return rows[ranks], firsts, spans


def _loss(row: int, before: int, counter: int, claim: _Claim) -> Loss:
    missing = (counter - before - 1) & COUNTER
    # Whole turns of the counter, where most of a turn's packets claim this PID.
    missing += max((claim.packets - missing + _CYCLE // 2) // _CYCLE, 0) * _CYCLE
    if claim.start_counter is None:
        return Loss(row, missing, corrupt=claim.corrupt)
    before_start = (claim.start_counter - before - 1) & COUNTER
    return Loss(row, missing, before_start if before_start < missing else None, claim.corrupt)


def _is_copy(packet: memoryview, original: memoryview) -> bool:
    """A duplicate repeats every byte but the PCR."""
    return packet[:4] == original[:4] and payload_of(packet) == payload_of(original)


def _is_splice(packet: memoryview) -> bool:
    return bool(packet[3] & HAS_ADAPTATION and packet[4] and packet[5] & DISCONTINUITY)
