"""What holds for every H.264 stream, and what FFmpeg does with a damaged one."""

from probe.video.syntax.bits import START_CODE
from probe.video.syntax.codec import Codec, ReferenceLists
from probe.video.syntax.h264.parser import H264Parser, empty_picture
from probe.video.syntax.h264.reference_lists import headers_only, listed_numbers
from probe.video.syntax.units import Unit

# NAL unit types (table 7-1)
_SLICES = (1, 2, 5)
_BEFORE_A_PICTURE = range(6, 10)
"""SEI, the parameter sets and the access unit delimiter."""
_DELIMITER = 9
_ADDRESS_BYTES = 6

# Otherwise the decoder guesses its reorder depth, and drops a picture if it guessed low.
_OPTIONS = {"strict": "strict"}


def picture_starts(data: bytes) -> list[int]:
    """After a slice: a unit that precedes pictures (7.4.1.2.3), or a slice that is not later."""
    starts = []
    last_address = None
    scanned = 0
    while (code := data.find(START_CODE, scanned, len(data) - 1)) >= 0:
        start = code - (code > scanned and not data[code - 1])  # with its zero_byte
        kind, scanned = data[code + 3] & 31, code + 4
        if kind in _BEFORE_A_PICTURE and last_address is not None:
            starts.append(start)
            last_address = None
        elif kind in _SLICES:
            address, size = _first_macroblock(data[scanned : scanned + _ADDRESS_BYTES])
            scanned += size
            if scanned <= len(data) and last_address is not None and address <= last_address:
                starts.append(start)
            last_address = address
    return starts


def _first_macroblock(head: bytes) -> tuple[int, int]:
    """`first_mb_in_slice` and the bytes read for it. Unlike `BitReader`, this accepts any junk."""
    bits = int.from_bytes(head.ljust(8, b"\0"))
    length = 2 * min(64 - bits.bit_length(), 31) + 1
    return ((bits >> 64 - length) - 1) % (1 << 32), min(length // 8 + 1, _ADDRESS_BYTES)


H264 = Codec(
    name="h264",
    new_parser=H264Parser,
    sequence_starts=(b"\x27", b"\x47", b"\x67"),
    leading_codes=frozenset(code for code in range(128) if code & 31 in _BEFORE_A_PICTURE),
    delimiter_code=_DELIMITER,
    filler=START_CODE + b"\x0c",
    stuffing_starts=(b"\x0c", b"\x06\x03"),  # filler data, and an SEI unit of filler payload
    order_step=2,
    decodes_without_first_slice=True,
    names_references=True,
    restart_drops_references=True,
    pairs_field_macroblocks=True,
    reference_lists=ReferenceLists(listed_numbers, headers_only),
    start_code_filter="h264_mp4toannexb",
    picture_starts=picture_starts,
    # FFmpeg drops a picture whose count lies among those of the last 16, at up to 4 a frame.
    drops_orders_behind=16 * 4,
    viewer_options=_OPTIONS,
    marker_options=_OPTIONS,
    certain_bytes=Unit.before_gap,
    empty_picture=empty_picture,
)
