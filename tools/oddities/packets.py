"""Transport and PES packets, from ISO/IEC 13818-1 2.4.3."""

from dataclasses import dataclass

from tools.oddities.recipe import CLOCK_WRAP

PAT_PID, PMT_PID, SOUND_PID, PCR_PID, NULL_PID = 0, 0x1000, 0x101, 0x102, 0x1FFF
PAYLOAD_BYTES = 184
PCR_FIELD_BYTES = 8
"""An adaptation field with its flags and a PCR."""
_PCR_UNITS_PER_TICK = 300


@dataclass(slots=True)
class Packet:
    """The steps that make a stream fill it in, in place."""

    time_s: float
    pid: int
    payload: bytes = b""
    starts_unit: bool = False
    has_pcr: bool = False
    pictures: tuple[int, ...] = ()
    """The numbers of those that a decoder can begin in this packet."""
    clock: float = 0.0
    """In ticks, as it is sent."""
    counter: int = 0
    discontinuity: bool = False
    scrambled: bool = False

    def as_bytes(self) -> bytes:
        field = self._adaptation_field()
        control = self.scrambled << 7 | bool(field) << 5 | bool(self.payload) << 4
        head = 0x47 << 24 | self.starts_unit << 22 | self.pid << 8 | control | self.counter % 16
        return head.to_bytes(4) + field + self.payload

    def _adaptation_field(self) -> bytes:
        length = PAYLOAD_BYTES - len(self.payload) - 1
        if length < 0:
            return b""
        content = bytes([self.discontinuity << 7 | self.has_pcr << 4])
        if self.has_pcr:
            base, extension = divmod(round(self.clock * _PCR_UNITS_PER_TICK), _PCR_UNITS_PER_TICK)
            content += (base % CLOCK_WRAP << 15 | 0x7E00 | extension).to_bytes(6)
        return bytes([length]) + content[:length].ljust(length, b"\xff")


def null_packet(time_s: float) -> Packet:
    return Packet(time_s, NULL_PID, b"\xff" * PAYLOAD_BYTES)


def pes_header(stream_id: int, size: int | None, pts: float | None, dts: float | None) -> bytes:
    """`size` is that of the payload, or None to leave it open."""
    if pts is None:
        flags, stamps = 0, b""
    elif dts is None or round(dts) == round(pts):
        flags, stamps = 0x80, _timestamp(2, pts)
    else:
        flags, stamps = 0xC0, _timestamp(3, pts) + _timestamp(1, dts)
    rest = bytes([0x80, flags, len(stamps)]) + stamps
    length = 0 if size is None else len(rest) + size
    return b"\0\0\1" + bytes([stream_id]) + length.to_bytes(2) + rest


def _timestamp(prefix: int, clock: float) -> bytes:
    ticks = round(clock) % CLOCK_WRAP
    high, middle, low = ticks >> 30, ticks >> 15 & 0x7FFF, ticks & 0x7FFF
    marker_bits = 1 << 32 | 1 << 16 | 1
    return (prefix << 36 | high << 33 | middle << 17 | low << 1 | marker_bits).to_bytes(5)


def payload_ranges(size: int) -> list[tuple[int, int]]:
    """How a PES packet is shared out. Its first transport packet has room for a PCR."""
    starts = [0, *range(PAYLOAD_BYTES - PCR_FIELD_BYTES, size, PAYLOAD_BYTES)]
    return list(zip(starts, [*starts[1:], size], strict=True))
