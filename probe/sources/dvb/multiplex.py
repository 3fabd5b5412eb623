"""What the tables say of the multiplex that the tuner is on. No I/O, no clock.

The analysis reads the same tables, but later, and only for the service that it scores. The tap
needs them first: to find that service, to set the filters, and to see the tuner move elsewhere.
"""

from dataclasses import dataclass, replace

import numpy as np

from probe.arrays import BoolArray
from probe.transport import tables
from probe.transport.packets import (
    ERROR_FLAG,
    HAS_PAYLOAD,
    PACKET_BYTES,
    PID_COUNT,
    SCRAMBLED,
    SYNC_BYTE,
    UNIT_START,
    Packets,
    payload_of,
)
from probe.transport.pes_header import starts_private_video
from probe.transport.sections import SectionReader, crc_is_good
from probe.transport.tables import CAT_PID, PAT_PID, SDT_PID, Programme, Section

_TABLE_OF_PID = {PAT_PID: tables.PAT_TABLE, CAT_PID: tables.CAT_TABLE, SDT_PID: tables.SDT_TABLE}
_PACKETS_TO_ALIGN = 4


@dataclass(frozen=True, slots=True)
class Portion:
    """One read, cut after its last PAT: only a PAT shows which multiplex came before it."""

    confirmed: bytes
    """It ends with a PAT of the same multiplex as before, or is empty."""
    unconfirmed: bytes
    is_retuned: bool = False
    """Another multiplex began somewhere after `confirmed`."""


class Multiplex:
    def __init__(self) -> None:
        self._cut_packet = b""
        self._readers: dict[int, SectionReader] = {}
        self._sections: dict[tuple[int, int, int], bytes] = {}
        """By PID, programme number and section number."""
        self._forget()

    def sections(self) -> tuple[tuple[int, bytes], ...]:
        """Every table section that is known, with its PID. The PAT's come first."""
        return tuple((pid, raw) for (pid, _, _), raw in sorted(self._sections.items()))

    def has_table(self, pid: int) -> bool:
        return any(key[0] == pid for key in self._sections)

    def unread_pmt_pids(self) -> list[int]:
        return [pid for number, pid in self.pmt_pids.items() if number not in self.programmes]

    def forget_programmes(self) -> None:
        self.programmes.clear()
        self._sections = {k: raw for k, raw in self._sections.items() if k[0] in _TABLE_OF_PID}

    def interrupt(self) -> None:
        self._cut_packet, self._readers = b"", {}

    def read(self, data: bytes, passed: frozenset[int]) -> Portion:
        """Packets on other PIDs than those `passed` are dropped: the DVR device has anyone's."""
        packets = self._packets(data, passed)
        self._readers = {pid: each for pid, each in self._readers.items() if pid in passed}
        self.is_scrambled |= bool((packets.headers & SCRAMBLED).any())
        self._find_private_video(packets)
        confirmed, is_retuned = 0, False
        is_table = _mask({*_TABLE_OF_PID, *self.pmt_pids.values()})[packets.pids]
        is_readable = packets.headers & (ERROR_FLAG | SCRAMBLED | HAS_PAYLOAD) == HAS_PAYLOAD
        for row in np.flatnonzero(is_table & is_readable).tolist():
            pid = int(packets.pids[row])
            reader = self._readers.setdefault(pid, SectionReader())
            payload = payload_of(packets.packet(row)).tobytes()
            for raw in reader.push(payload, int(packets.headers[row]) & UNIT_START):
                is_wanted = raw[0] == _TABLE_OF_PID.get(pid, tables.PMT_TABLE)
                section = tables.parse_section(raw) if is_wanted and crc_is_good(raw) else None
                if section and pid == PAT_PID:
                    is_retuned |= self._read_pat(section, raw)
                    confirmed = confirmed if is_retuned else (row + 1) * PACKET_BYTES
                elif section:
                    self._read_other(pid, section, raw)
        rest = b"" if is_retuned else packets.data[confirmed:].tobytes()
        return Portion(packets.data[:confirmed].tobytes(), rest, is_retuned)

    def _forget(self) -> None:
        self.pmt_pids: dict[int, int] = {}
        self.programmes: dict[int, Programme] = {}
        """Those whose PMT has come."""
        self.is_scrambled = False
        self._sections = {}
        self._stream_id: int | None = None
        self._pat_parts: dict[int, dict[int, int]] = {}

    def _packets(self, data: bytes, passed: frozenset[int]) -> Packets:
        """The kernel's own demux gives whole packets. A vendor's may cut them anywhere."""
        data = self._cut_packet + data
        if data and data[0] != SYNC_BYTE:
            head = data[: _PACKETS_TO_ALIGN * PACKET_BYTES]
            start = max(range(PACKET_BYTES), key=lambda at: head[at::PACKET_BYTES].count(SYNC_BYTE))
            data = data[start:]
        count = len(data) // PACKET_BYTES
        self._cut_packet = data[count * PACKET_BYTES :]
        packets = Packets(memoryview(data)[: count * PACKET_BYTES], count, PACKET_BYTES)
        is_passed = _mask(passed)[packets.pids]
        if is_passed.all():
            return packets
        kept = packets.table[is_passed]
        return Packets(memoryview(kept.tobytes()), len(kept), PACKET_BYTES)

    def _read_pat(self, section: Section, raw: bytes) -> bool:
        """Whether it belongs to another multiplex, which may use the same id and version."""
        if self._sections.get((PAT_PID, 0, section.number)) == raw:
            return False
        if not (listed := tables.parse_pat(section.body)):
            return False
        is_other = self._stream_id not in (None, section.extension)
        if is_other := is_other or self._pat_parts.get(section.number, listed) != listed:
            self._forget()
        self._stream_id, self._pat_parts[section.number] = section.extension, listed
        self._sections[PAT_PID, 0, section.number] = raw
        self.pmt_pids |= listed
        return is_other

    def _read_other(self, pid: int, section: Section, raw: bytes) -> None:
        if pid in _TABLE_OF_PID:
            self._sections[pid, 0, section.number] = raw
            return
        number = section.extension
        if self.pmt_pids.get(number) == pid and self._sections.get((pid, number, 0)) != raw:
            self._sections[pid, number, 0] = raw
            self.programmes[number] = tables.parse_pmt(section.body)

    def _find_private_video(self, packets: Packets) -> None:
        """Under a private stream type, only its first bytes show that a stream is video."""
        for number, programme in list(self.programmes.items()):
            for pid in programme.private_pids:
                starts = packets.headers & (UNIT_START | SCRAMBLED) == UNIT_START
                rows = np.flatnonzero(starts & (packets.pids == pid)).tolist()
                if any(starts_private_video(payload_of(packets.packet(row))) for row in rows):
                    self.programmes[number] = replace(programme, video_pid=pid, private_pids=())
                    break


def _mask(pids: frozenset[int] | set[int]) -> BoolArray:
    mask = np.zeros(PID_COUNT, np.bool_)
    mask[list(pids)] = True
    return mask
