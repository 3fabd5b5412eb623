"""Follows the headers of an MPEG-2 or MPEG-1 video stream (H.262 6.2)."""

from collections.abc import Sequence
from typing import NamedTuple

from probe.video.syntax.bits import START_CODE, BitReader, HeaderError, unwrap
from probe.video.syntax.header import FRAME, Geometry, Header, Role
from probe.video.syntax.mpeg2 import codes
from probe.video.syntax.parameter_sets import MAX_PARAMETER_SET_BYTES

_FRAME_RATES = dict(enumerate((24 / 1.001, 24, 25, 30 / 1.001, 30, 50, 60 / 1.001, 60), 1))
_TYPES = {1: "I", 2: "P", 3: "B"}
_EMPTY_SLICE = START_CODE + b"\1" + codes.INVALID_SLICE_DATA
_REFERENCES_HELD = 2
_LINEAR_SCALES = tuple(range(0, 64, 2))
_NON_LINEAR_SCALES = (*range(8), *range(8, 24, 2), *range(24, 56, 4), *range(56, 113, 8))
"""quantiser_scale by its code (table 7-6)."""


class _Notes(NamedTuple):
    intra_header: bytes | None
    quantiser_scales: tuple[int, ...]


class Mpeg2Parser:
    """See `HeaderParser`. A picture's first unit runs from its header to its first slice."""

    def __init__(self) -> None:
        self.may_leave_unwritten = False
        self._sequence = b""
        self._geometry: Geometry | None = None
        self._order = 0
        self._group_started = False
        self._intra_header: bytes | None = None
        """The header of the last I picture, from which blank pictures are made."""

    def role(self, unit: bytes) -> Role:
        code = unit[3]
        if code == codes.PICTURE:
            return Role.FIRST
        if code < codes.SLICES.stop:
            return Role.SLICE
        if code == codes.SEQUENCE:
            return Role.PARAMETERS
        if code == codes.GROUP:
            self._group_started = True
            return Role.PREFIX
        return Role.PADDING

    def learn(self, unit: bytes) -> None:
        if unit == self._sequence:
            return
        if len(unit) > MAX_PARAMETER_SET_BYTES:
            unit = unit[:MAX_PARAMETER_SET_BYTES]
        bits = BitReader(unit[4:8])
        width, height = bits.u(12), bits.u(12)
        bits.skip(4)  # aspect_ratio_information
        rate = _FRAME_RATES.get(bits.u(4))
        chroma_format = 1
        if extension := _extension(unit, codes.SEQUENCE_EXTENSION):
            extension.skip(8 + 1)  # profile_and_level_indication, progressive_sequence
            chroma_format = extension.u(2)
            width |= extension.u(2) << 12
            height |= extension.u(2) << 12
        if not (width and height and rate):
            raise HeaderError("invalid sequence header")
        self._sequence = unit
        self._geometry = Geometry(width, height, (chroma_format, 8), rate)

    def parameters(self) -> bytes:
        return self._sequence

    def begin(self, unit: bytes) -> Header:
        restart, self._group_started = self._group_started, False
        bits = BitReader(unit[4:6])
        number, picture_type = bits.u(10), _TYPES.get(bits.u(3))
        if self._geometry is None or picture_type is None:
            raise HeaderError("picture without a sequence header or a valid type")
        structure, scales = FRAME, _LINEAR_SCALES
        if extension := _extension(unit, codes.PICTURE_CODING_EXTENSION):
            extension.skip(4 * 4 + 2)  # four f_codes, intra_dc_precision
            structure = extension.u(2) % codes.FRAME_PICTURE
            extension.skip(3)  # top_field_first, frame_pred_frame_dct, concealment_motion_vectors
            scales = _NON_LINEAR_SCALES if extension.u(1) else scales  # q_scale_type
        self._order = number if restart else unwrap(number, self._order, 1024)
        if structure != FRAME:
            self.may_leave_unwritten = True
        if picture_type == "I":
            self._intra_header = unit
        return Header(
            self._geometry,
            picture_type,
            reference=picture_type != "B",
            order=self._order,
            structure=structure,
            number=number,
            restarts_order=restart,
            recovery=0 if picture_type == "I" else None,
            notes=_Notes(self._intra_header, scales),
        )

    def forget_references(self) -> None:
        self._intra_header = None

    def address(self, unit: bytes) -> int:
        return unit[3]

    def continues(self, unit: bytes, previous: bytes) -> bool:
        return unit[3] >= previous[3]

    def blank_references(
        self, header: Header, missing: int, lost_orders: Sequence[int]
    ) -> list[bytes]:
        empty = self.blank_replacement(header)
        return [empty] * min(missing, _REFERENCES_HELD) if empty else []

    def blank_replacement(self, header: Header) -> bytes:
        return empty_picture(header)


def empty_picture(header: Header) -> bytes:
    """The header of the latest I picture, with a slice that holds nothing."""
    assert isinstance(header.notes, _Notes)
    intra_header = header.notes.intra_header
    return _as_frame(intra_header) + _EMPTY_SLICE if intra_header else b""


def picture_qp(header: Header, units: Sequence[bytes]) -> float | None:
    """The mean quantiser_scale of the slices, each of which begins with its code (6.2.4)."""
    assert isinstance(header.notes, _Notes)
    by_code = header.notes.quantiser_scales
    scales = [by_code[unit[4] >> 3] for unit in units[1:] if len(unit) > 4]
    return sum(scales) / len(scales) if any(scales) else None


def _extension_at(unit: bytes, identifier: int) -> int | None:
    """Where the payload of the extension that directly follows a header starts."""
    start = unit.find(START_CODE + bytes((codes.EXTENSION,))) + 4
    return start if 4 <= start < len(unit) and unit[start] >> 4 == identifier else None


def _extension(unit: bytes, identifier: int) -> BitReader | None:
    start = _extension_at(unit, identifier)
    if start is None:
        return None
    bits = BitReader(unit[start : start + 4])
    bits.skip(4)  # extension_start_code_identifier
    return bits


def _as_frame(picture_header: bytes) -> bytes:
    header = bytearray(picture_header)
    start = _extension_at(picture_header, codes.PICTURE_CODING_EXTENSION)
    if start is not None:
        header[start + 2] |= codes.FRAME_PICTURE
    return bytes(header)
