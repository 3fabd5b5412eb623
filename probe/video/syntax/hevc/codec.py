"""What holds for every HEVC stream, and what FFmpeg does with a damaged one."""

from probe.video.syntax.bits import START_CODE
from probe.video.syntax.codec import Codec
from probe.video.syntax.hevc.parser import (
    HevcParser,
    empty_picture,
    is_base_layer,
    is_first_slice,
    is_slice,
)
from probe.video.syntax.units import Unit

# NAL unit types (table 7-1)
_FIRST_NON_VCL = 32
_BETWEEN_PICTURES = frozenset((*range(32, 38), 39, *range(41, 45), *range(48, 56)))
"""Parameter sets, the delimiter, end markers, prefix SEI, and the types reserved for the like."""
_DELIMITER = 35
_END_MARKERS = frozenset((36, 37))
_HEAD_BYTES = 6

_ALL_ONES = b"\xff" * 4096


def picture_starts(data: bytes) -> list[int]:
    """After a first slice: another, or a unit that lies between pictures (7.4.2.4.4)."""
    starts = []
    in_picture = False
    code = -1
    while (code := data.find(START_CODE, code + 1, len(data) - 3)) >= 0:
        head = data[code : code + _HEAD_BYTES]
        kind = head[3] >> 1 & 63
        opens_picture = is_slice(kind) and is_first_slice(head)
        if is_base_layer(head) and (opens_picture or kind in _BETWEEN_PICTURES):
            if in_picture:
                starts.append(code - (not data[code - 1]))  # with its zero_byte
            in_picture = opens_picture
    return starts


def _certain_bytes(unit: Unit) -> bytes:
    """Each slice gets a tail of ones, on which the arithmetic decoder soon ends it.

    After a gap or a bit error the decoder can run past the end of a slice's data. Without the
    tail it would carry on in both twins alike, and the damage would not show.
    """
    data = unit.before_gap()
    is_picture_data = len(data) > 3 and data[3] >> 1 < _FIRST_NON_VCL
    return data + _ALL_ONES if is_picture_data else data


HEVC = Codec(
    name="hevc",
    new_parser=HevcParser,
    sequence_starts=(b"\x40\x01",),
    leading_codes=frozenset(kind << 1 for kind in _BETWEEN_PICTURES - _END_MARKERS),
    delimiter_code=_DELIMITER << 1,
    filler=START_CODE + b"\x4c\x01",
    stuffing_starts=(b"\x4c", b"\x4e\x01\x03", b"\x50\x01\x03"),  # filler data, and filler in SEI
    order_step=1,
    decodes_without_first_slice=False,
    names_references=True,
    restart_drops_references=True,
    start_code_filter="hevc_mp4toannexb",
    picture_starts=picture_starts,
    drops_orders_behind=64,  # as for H.264, to be safe
    viewer_options={},
    marker_options={},
    certain_bytes=_certain_bytes,
    empty_picture=empty_picture,
    marker_rewrites_intact_frames=True,
    exports_vectors=False,
    shows_orphans=False,
    conceals_cut_slices=False,
)
