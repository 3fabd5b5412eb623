"""Sections out of packets, and their CRC: ISO/IEC 13818-1, clause 2.4.4 and annex A."""

import zlib

_STUFFING = 0xFF
_LENGTH_END = 3
_REVERSED_BITS = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))


def crc_is_good(section: bytes) -> bool:
    """MPEG's CRC-32 is zlib's with the bit order reversed and no final inversion."""
    return zlib.crc32(section.translate(_REVERSED_BITS)) == 0xFFFF_FFFF


class SectionReader:
    """Joins the sections of one PID. Their length has 12 bits, which bounds the buffer."""

    def __init__(self) -> None:
        self._open = b""

    def drop(self) -> None:
        """Forget a section that has lost a packet."""
        self._open = b""

    def push(self, payload: bytes, unit_start: int) -> list[bytes]:
        """The sections that this packet completes."""
        if not unit_start:
            return self._cut(self._open + payload)[:1] if self._open else []
        if not payload:
            self.drop()
            return []
        begin = 1 + payload[0]
        ended = self._cut(self._open + payload[1:begin])[:1] if self._open else []
        return ended + self._cut(payload[begin:])

    def _cut(self, data: bytes) -> list[bytes]:
        sections: list[bytes] = []
        while data and data[0] != _STUFFING:
            size = len(data)
            if size < _LENGTH_END or size < (end := _LENGTH_END + (data[1] & 15) * 256 + data[2]):
                self._open = data
                return sections
            sections.append(data[:end])
            data = data[end:]
        self._open = b""
        return sections
