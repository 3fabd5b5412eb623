"""A multiplex of any number of services, from ISO/IEC 13818-1 and with no code of the probe's."""

import os
import struct
import threading
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import count
from pathlib import Path

ADAPTER = Path("/dev/dvb/adapter0")
_FRAME_RATE, _GOP_FRAMES = 25, 12


def video_pid(service: int) -> int:
    """Services 1 and 101 share their PIDs. The sound's and the PMT's are the next two."""
    return 0x100 + 4 * (service % 100)


class Aerial:
    """Writes an endless multiplex to dvr0. Every service shows the same GOP again and again."""

    def __init__(self, services: Sequence[int], stream_id: int = 1) -> None:
        self._services, self._stream_id = services, stream_id
        self._counters = Counter(dict.fromkeys(range(0x2000), 5 * stream_id))
        self._pulled = threading.Event()
        self._thread = threading.Thread(target=self._send, daemon=True)
        self._thread.start()

    def pull(self) -> None:
        self._pulled.set()
        self._thread.join()

    def _send(self) -> None:
        pictures, tables = list(_first_gop()), self._tables()
        dvr, start_s = os.open(ADAPTER / "dvr0", os.O_WRONLY), time.monotonic()
        for frame in count():
            if self._pulled.wait(start_s + frame / _FRAME_RATE - time.monotonic()):
                break
            ticks = 1_000_000 * self._stream_id + frame * 90_000 // _FRAME_RATE
            video = self._packets(0x100, _pes(pictures[frame % _GOP_FRAMES], ticks + 9000), ticks)
            data = bytearray()
            for service in self._services:
                video[2::188] = bytes([video_pid(service) & 0xFF]) * (len(video) // 188)
                data += video
            # The tables come late, so that a retune shows the new video before its PAT.
            for pid, section in tables.items():
                if frame % 10 == 5 + pid % 4:
                    data += self._packets(pid, b"\0" + section)
            with suppress(OSError):  # The tuner may have been unplugged.
                os.write(dvr, data)
        os.close(dvr)

    def _tables(self) -> dict[int, bytes]:
        tables, listed, names = {}, b"", b"\0\1\xff"
        for service in self._services:
            pid, name = video_pid(service), f"Service {service}".encode()
            listed += struct.pack("!HH", service, 0xE000 | pid + 2)
            body = struct.pack("!HH", 0xE000 | pid, 0xF000)
            for kind, stream in ((2, pid), (3, pid + 1)):
                body += struct.pack("!BHH", kind, 0xE000 | stream, 0xF000)
            tables[pid + 2] = _section(2, service, body)
            descriptor = bytes([0x48, len(name) + 3, 1, 0, len(name)]) + name
            names += struct.pack("!HBH", service, 0xFC, 0x8000 | len(descriptor)) + descriptor
        return tables | {
            0: _section(0, self._stream_id, listed),
            0x11: _section(0x42, self._stream_id, names),
        }

    def _packets(self, pid: int, data: bytes, pcr: int | None = None) -> bytearray:
        """Each has an adaptation field, which holds the stuffing."""
        packets = bytearray()
        for at in range(0, len(data), 176):
            payload = data[at : at + 176]
            field = b"\0" if at or pcr is None else b"\x10" + (pcr << 15 | 0x7E00).to_bytes(6)
            self._counters[pid] += 1
            packets += struct.pack(
                "!BHBB",
                0x47,
                (at == 0) << 14 | pid,
                0x30 | self._counters[pid] % 16,
                183 - len(payload),
            )
            packets += field.ljust(183 - len(payload), b"\xff") + payload
        return packets


def _first_gop() -> Iterator[bytes]:
    """The MPEG-2 pictures of the recipe's test stream."""
    data = Path("two_services.ts").read_bytes()[:400_000]
    units: list[bytes] = []
    for at in range(0, len(data) - 187, 188):
        packet = data[at : at + 188]
        if int.from_bytes(packet[1:3]) & 0x1FFF == 0x100 and packet[3] & 0x10:
            units += [b""] if packet[1] & 0x40 else []
            units[-1] += packet[5 + packet[4] if packet[3] & 0x20 else 4 :]
    return (unit[9 + unit[8] :] for unit in units[:_GOP_FRAMES])


def _pes(picture: bytes, pts: int) -> bytes:
    stamp = 2 << 36 | (pts >> 30) << 33 | (pts >> 15 & 0x7FFF) << 17 | (pts & 0x7FFF) << 1
    return b"\0\0\1\xe0\0\0\x80\x80\5" + (stamp | 1 << 32 | 1 << 16 | 1).to_bytes(5) + picture


def _section(table: int, extension: int, body: bytes) -> bytes:
    data = struct.pack("!BHH3B", table, 0xB000 | len(body) + 9, extension, 0xC1, 0, 0) + body
    crc = 0xFFFF_FFFF
    for byte in data:
        crc ^= byte << 24
        for _ in range(8):
            crc = (crc << 1 ^ (0x04C1_1DB7 if crc >> 31 else 0)) & 0xFFFF_FFFF
    return data + crc.to_bytes(4)
