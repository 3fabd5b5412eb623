"""Builds transport streams bit by bit from ISO/IEC 13818-1, sharing no code with the probe."""

import random
from collections import Counter
from dataclasses import dataclass

from probe.transport.counters import TransportCounters
from probe.transport.demux import Demux
from probe.transport.records import Pes, ServiceList

VIDEO, AUDIO, PMT = 0x100, 0x101, 0x1000
H264, MP2 = 0x1B, 0x03
HEADER = 14
"""The size of a PES header with a PTS."""


def crc32(data):
    crc = 0xFFFFFFFF
    for byte in data:
        crc ^= byte << 24
        for _ in range(8):
            crc = (crc << 1 ^ (0x04C11DB7 if crc >> 31 else 0)) & 0xFFFFFFFF
    return crc.to_bytes(4)


def section(table, extension, body, version=0, number=0, last=0, current=1):
    head = bytes([table]) + (0xB000 | len(body) + 9).to_bytes(2) + extension.to_bytes(2)
    data = head + bytes([0xC0 | version << 1 | current, number, last]) + body
    return data + crc32(data)


def pat(programmes, stream_id=1, **options):
    body = b"".join(n.to_bytes(2) + (0xE000 | pid).to_bytes(2) for n, pid in programmes.items())
    return section(0, stream_id, body, **options)


def pmt(programme=1, streams=((H264, VIDEO),), pcr=VIDEO, **options):
    body = (0xE000 | pcr).to_bytes(2) + b"\xf0\0"
    for kind, pid, *descriptors in streams:
        info = b"".join(descriptors)
        body += bytes([kind]) + (0xE000 | pid).to_bytes(2) + (0xF000 | len(info)).to_bytes(2) + info
    return section(2, programme, body, **options)


def sdt(names, stream_id=1, table=0x42, **options):
    body = b"\0\1\xff"
    for service, name in names.items():
        fields = b"\1\2TV" + bytes([len(name)]) + name
        descriptor = bytes([0x48, len(fields)]) + fields
        body += service.to_bytes(2) + b"\xfc" + (0x8000 | len(descriptor)).to_bytes(2) + descriptor
    return section(table, stream_id, body, **options)


def stamp(prefix, ticks):
    bits = f"{ticks:033b}"
    return int(f"{prefix:04b}{bits[:3]}1{bits[3:18]}1{bits[18:]}1", 2).to_bytes(5)


def pes(payload, pts=0, dts=None, *, bounded=False, stream_id=0xE0, scrambled=False):
    stamps = b"" if pts is None else stamp(2 if dts is None else 3, pts)
    stamps += b"" if dts is None else stamp(1, dts)
    flags = {0: 0, 5: 0x80, 10: 0xC0}[len(stamps)]
    rest = bytes([0xA0 if scrambled else 0x80, flags, len(stamps)]) + stamps + payload
    return b"\0\0\1" + bytes([stream_id]) + (len(rest) if bounded else 0).to_bytes(2) + rest


def picture(packets, seed=0):
    """A payload that fills `packets` exactly behind a header with a PTS."""
    return b"\0\0\0\1\x09" + random.Random(seed).randbytes(packets * 184 - HEADER - 5)


def flagged(packet):
    return packet[:1] + bytes([packet[1] | 0x80]) + packet[2:]


def scrambled(packet):
    return packet[:3] + bytes([packet[3] | 0x80]) + packet[4:]


class Mux:
    """Every method returns a list of packets and advances the continuity counters."""

    def __init__(self):
        self.counters = Counter()

    def packet(self, pid, payload=b"", *, start=False, pcr=None, splice=False):
        field = bytes([splice << 7 | (pcr is not None) << 4]) if splice or pcr is not None else b""
        if pcr is not None:
            field += (pcr // 300 << 15 | 0x7E00 | pcr % 300).to_bytes(6)
        room = 183 - len(payload)
        if field or room >= 0:
            field = bytes([room]) + (field or b"\0")[:room].ljust(room, b"\xff")
        self.counters[pid] += bool(payload)
        control = bool(field) << 5 | bool(payload) << 4 | self.counters[pid] % 16
        packet = b"\x47" + (start << 14 | pid).to_bytes(2) + bytes([control]) + field + payload
        assert len(packet) == 188
        return [packet]

    def unit(self, pid, data, first=184, **options):
        packets = self.packet(pid, data[:first], start=True, **options)
        for at in range(first, len(data), 184):
            packets += self.packet(pid, data[at : at + 184])
        return packets

    def table(self, pid, *sections):
        data = b"\0" + b"".join(sections)
        return self.unit(pid, data + b"\xff" * (-len(data) % 184))

    def tables(self, **options):
        return self.table(0, pat({1: PMT})) + self.table(PMT, pmt(**options))

    def video(self, index, packets=4, pid=VIDEO, **options):
        return self.unit(pid, pes(picture(packets, index), 3600 * index, **options))

    def videos(self, count, **options):
        return [packet for index in range(count) for packet in self.video(index, **options)]


@dataclass
class Result:
    events: list
    counters: TransportCounters
    traffic: dict

    @property
    def pes(self):
        return [event for event in self.events if isinstance(event, Pes)]

    @property
    def moments(self):
        return [pes.moment for pes in self.pes]

    @property
    def lists(self):
        return [event.services for event in self.events if isinstance(event, ServiceList)]

    @property
    def gaps(self):
        return [[(gap.offset, gap.lost_bytes) for gap in pes.gaps] for pes in self.pes]

    @property
    def faults(self):
        names = set(TransportCounters.__slots__) - {"packets"}
        return {name: count for name in names if (count := getattr(self.counters, name))}


def demux_once(data, size, **options):
    demux = Demux(**options)
    events = [e for at in range(0, len(data), size) for e in demux.feed(data[at : at + size])]
    events += demux.finish()
    return Result(events, demux.take_counters(), demux.take_traffic())


def demux(packets, **options):
    """The result of feeding the stream whole, which must also be that of feeding it in pieces."""
    data = packets if isinstance(packets, bytes) else b"".join(packets)
    whole = demux_once(data, len(data) or 1, **options)
    for size in (1, 1000) if len(data) < 6000 else (188, 1000) if len(data) < 60_000 else (30_011,):
        pieces = demux_once(data, size, **options)
        assert (pieces, pieces.moments) == (whole, whole.moments), f"chunks of {size} bytes differ"
    return whole
