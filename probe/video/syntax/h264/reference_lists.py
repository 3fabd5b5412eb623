"""What lets a decoder pass over an H.264 reference that no picture of interest uses."""

from collections.abc import Sequence

from probe.video.syntax.bits import BitReader, HeaderError
from probe.video.syntax.h264 import slices
from probe.video.syntax.h264.parser import first_slice
from probe.video.syntax.header import Header
from probe.video.syntax.units import Unit

_SLICE_TYPES = (1, slices.IDR)
_BYTES_AFTER_MARKING = 16
"""The rest of the header fits in them, and so does the start of the arithmetic decoder."""


def listed_numbers(header: Header, units: Sequence[Unit]) -> frozenset[int] | None:
    """Going by the first slice. Encoders give the others the same list."""
    try:
        return slices.read_listed_numbers(*_open(header, units[_first_slice_index(units)]))
    except HeaderError:
        return None


def headers_only(header: Header, units: Sequence[Unit]) -> bytes:
    """The units up to the first slice, which is cut off just after its header."""
    try:
        index = _first_slice_index(units)
        bits, head = _open(header, units[index])
        slices.read_marking(bits, head)
    except HeaderError:
        return b"".join(unit.data for unit in units)
    start = units[index].data[: 3 + slices.LONG_HEADER_BYTES]
    length = len(start) - bits.remaining // 8 + _BYTES_AFTER_MARKING
    return b"".join(unit.data for unit in units[:index]) + units[index].data[:length]


def _first_slice_index(units: Sequence[Unit]) -> int:
    for index, unit in enumerate(units):
        if len(unit.data) > 3 and unit.data[3] & 31 in _SLICE_TYPES:
            return index
    raise HeaderError("picture without a slice")


def _open(header: Header, unit: Unit) -> tuple[BitReader, slices.Slice]:
    """A slice's header, read as far as the picture order count."""
    sps, pps, *_ = first_slice(header)
    bits = BitReader.of_nal(unit.before_gap()[3 : 3 + slices.LONG_HEADER_BYTES])
    return bits, slices.read_slice(bits, {sps.id: sps}, {pps.id: pps})
