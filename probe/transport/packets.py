"""Transport packets, read in place: ISO/IEC 13818-1, clause 2.4.3."""

import numpy as np

from probe.arrays import ByteArray, IntArray

PACKET_BYTES = 188
HEADER_BYTES = 4
PAYLOAD_BYTES = PACKET_BYTES - HEADER_BYTES
SYNC_BYTE = 0x47
PID_COUNT = 0x2000
NULL_PID = 0x1FFF

# Bits of the header, read as one big-endian word.
ERROR_FLAG = 0x80_0000
UNIT_START = 0x40_0000
SCRAMBLED = 0xC0
HAS_ADAPTATION = 0x20
HAS_PAYLOAD = 0x10
COUNTER = 0x0F

# Bits of the adaptation field's first byte after its length.
DISCONTINUITY = 0x80
RANDOM_ACCESS = 0x40
HAS_PCR = 0x10

_PAYLOAD = np.dtype((np.void, PAYLOAD_BYTES))


class Packets:
    """`count` packets, `stride` bytes apart from the start of `data`. A row is one packet."""

    def __init__(self, data: memoryview, count: int, stride: int) -> None:
        self.data = data
        self.count = count
        self.stride = stride
        self.table: ByteArray = np.ndarray((count, PACKET_BYTES), np.uint8, data, 0, (stride, 1))
        self.headers = np.ndarray((count,), ">u4", data, 0, (stride,)).astype(np.uint32)
        self.pids = (self.headers >> 8).astype(np.uint16) & NULL_PID

    def payloads(self, rows: IntArray) -> memoryview:
        """A copy of all but the headers of `rows`, back to back."""
        every: ByteArray = np.ndarray(self.count, _PAYLOAD, self.data, HEADER_BYTES, (self.stride,))
        return every[rows].view(np.uint8).data

    def packet(self, row: int) -> memoryview:
        start = row * self.stride
        return self.data[start : start + PACKET_BYTES]


def payload_of(packet: memoryview) -> memoryview:
    """What follows the header and the adaptation field; empty if that field overruns the packet."""
    return packet[5 + packet[4] :] if packet[3] & HAS_ADAPTATION else packet[HEADER_BYTES:]


def pid_of(packet: memoryview | bytes) -> int:
    return (packet[1] << 8 | packet[2]) & NULL_PID
