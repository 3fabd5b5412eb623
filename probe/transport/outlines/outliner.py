"""Outlines the PES packets of one PID, without a look at any payload: ISO/IEC 13818-1, 2.4.3.4."""

from probe.transport.packets import HAS_ADAPTATION, HAS_PAYLOAD, PAYLOAD_BYTES, RANDOM_ACCESS
from probe.transport.records import Hole, Outline

MAX_HOLES = 256
"""In one PES packet. Further losses only lengthen the last."""
_CLEAR_PES_TO_END = 250
_FIXED_FIELDS = ((0x10, 6), (0x08, 6), (0x04, 1))
"""The flag and the bytes of the PCR, the original PCR and the splice countdown."""
_COUNTED_FIELDS = (0x02, 0x01)
"""The flags of the private data and the extension, each of which starts with its length."""


class Outliner:
    """It is made when scrambling sets in, and goes on over a short clear stretch.

    A PES packet seldom fills its last transport packet, whose adaptation field then has stuffing.
    So a loss just after stuffing took the next start. Some multiplexers also stuff elsewhere, as
    where they blank a PCR, and so a length of field that was seen there marks no end.
    """

    def __init__(self) -> None:
        self._size = 0
        self._holes: list[Hole] = []
        self._is_flagged = self._next_is_flagged = False
        self._clear_run = 0
        self._stuffed_length: int | None = None
        """Of the latest packet's adaptation field, if that has stuffing."""
        self._inner_lengths: set[int] = set()

    def extend(self, header: int, run: memoryview, count: int) -> None:
        """Add `count` packets, of which only the first can have an adaptation field."""
        if not header & HAS_PAYLOAD:
            run, count, header = run[PAYLOAD_BYTES:], count - 1, HAS_PAYLOAD
        if not count:
            return
        if self._stuffed_length is not None:
            self._inner_lengths.add(self._stuffed_length)
        self._stuffed_length = None
        if header & HAS_ADAPTATION:
            self._read_field(run[1 : 1 + min(run[0], PAYLOAD_BYTES - 1)])
        if count > 1 and self._stuffed_length is not None:
            self._inner_lengths.add(self._stuffed_length)
            self._stuffed_length = None
        self._size += len(run)

    def lose(self, packets: int) -> None:
        length, self._stuffed_length = self._stuffed_length, None
        is_after_end = length is not None and length not in self._inner_lengths
        if len(self._holes) < MAX_HOLES:
            self._holes.append(Hole(self._size, packets, is_after_end or not self._size))
        else:
            self._holes[-1] = self._holes[-1]._replace(packets=self._holes[-1].packets + packets)
        self._size += packets * PAYLOAD_BYTES

    def close(self, *, is_scrambled: bool) -> Outline:
        self._clear_run = 0 if is_scrambled else self._clear_run + 1
        is_last = self._clear_run >= _CLEAR_PES_TO_END
        outline = Outline(self._size, self._is_flagged, tuple(self._holes), is_last)
        self._size, self._holes, self._stuffed_length = 0, [], None
        self._is_flagged, self._next_is_flagged = self._next_is_flagged, False
        return outline

    def _read_field(self, field: memoryview) -> None:
        """`field` is an adaptation field without its length."""
        if field and field[0] & RANDOM_ACCESS:
            # The flag speaks of the next PES packet to start, be it in this packet or a later one.
            self._next_is_flagged |= self._size > 0
            self._is_flagged |= self._size == 0
        if _has_stuffing(field):
            self._stuffed_length = len(field)
        self._size -= 1 + len(field)


def _has_stuffing(field: memoryview) -> bool:
    if not field or not field[0]:
        return True
    used = 1 + sum(size for flag, size in _FIXED_FIELDS if field[0] & flag)
    for flag in _COUNTED_FIELDS:
        if field[0] & flag and used < len(field):
            used += 1 + field[used]
    return used < len(field)
