"""What holds for every MPEG-2 stream, and what FFmpeg does with a damaged one."""

from collections.abc import Sequence
from enum import Enum, auto

from probe.video.syntax.bits import START_CODE
from probe.video.syntax.codec import Codec
from probe.video.syntax.mpeg2 import codes
from probe.video.syntax.mpeg2.parser import Mpeg2Parser, empty_picture, picture_qp
from probe.video.syntax.units import Unit


class _Place(Enum):
    """Where a scan for picture starts stands."""

    HEADERS = auto()
    FIRST_FIELD = auto()
    """Its slices end nothing, because the second field belongs to the same frame."""
    SLICES = auto()


def picture_starts(data: bytes) -> list[int]:
    """Anything but a slice after a frame's slices, and whatever follows a sequence end."""
    starts = []
    place = _Place.HEADERS
    scanned = 0
    while (start := data.find(START_CODE, scanned, len(data) - 1)) >= 0:
        code, body = data[start + 3], start + 4
        scanned = start + 3  # a picture's code is 0, and can begin another start code
        if code in codes.SLICES:
            if place is _Place.HEADERS:
                place, scanned = _Place.SLICES, body + 1
            continue
        if code == codes.SEQUENCE_END:
            starts += [body] if body < len(data) else []
        elif place is _Place.SLICES:
            starts.append(start)
        if place is _Place.SLICES or code in (codes.SEQUENCE, codes.SEQUENCE_END):
            place = _Place.HEADERS
        if code == codes.EXTENSION:
            place, size = _after_extension(place, data[body : body + 3])
            scanned = body + size
    return starts


def _after_extension(place: _Place, head: bytes) -> tuple[_Place, int]:
    """The new place, and the bytes read to find it."""
    if len(head) < 3 or head[0] >> 4 != codes.PICTURE_CODING_EXTENSION:
        return place, 1
    is_first_field = place is _Place.HEADERS and head[2] & 3 != codes.FRAME_PICTURE
    return _Place.FIRST_FIELD if is_first_field else _Place.HEADERS, 3


def _certain_bytes(unit: Unit) -> bytes:
    """The viewer conceals the whole of a slice that goes on after a gap. So none is certain."""
    goes_on = unit.cut and unit.cut < len(unit.data)
    if goes_on and unit.data[3] != codes.PICTURE:
        return unit.data[:4] + codes.INVALID_SLICE_DATA
    return unit.before_gap()


def _overwritten_rows(units: Sequence[Unit]) -> list[int]:
    """Slices whose picture header was lost go into the picture before, at the rows they name."""
    doubtful = (unit.data[3] for unit in units if unit.cut == 0 and len(unit.data) > 3)
    return [code - 1 for code in doubtful if code in codes.SLICES]


MPEG2 = Codec(
    name="mpeg2video",
    new_parser=Mpeg2Parser,
    sequence_starts=(bytes([codes.SEQUENCE]),),
    attached_codes=(bytes([codes.USER_DATA]), bytes([codes.EXTENSION])),
    has_zero_byte=False,
    leading_codes=frozenset((codes.SEQUENCE, codes.GROUP)),
    delimiter_code=codes.SEQUENCE,
    stamps_picture_header=True,
    filler=START_CODE + bytes([codes.SEQUENCE_ERROR]),
    picture_qp=picture_qp,
    highest_qp=112,
    step_of_qp=float,
    order_step=1,
    decodes_without_first_slice=False,
    names_references=False,
    restart_drops_references=False,
    predicts_within_picture=False,
    start_code_filter="null",
    picture_starts=picture_starts,
    drops_orders_behind=64,  # as for H.264, to be safe
    viewer_options={},
    # Otherwise the decoder refuses a picture that has too few bytes to be whole.
    marker_options={"flags2": "+chunks"},
    certain_bytes=_certain_bytes,
    overwritten_rows=_overwritten_rows,
    empty_picture=empty_picture,
    shows_reference_after_next=True,
)
