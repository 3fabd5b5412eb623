"""The header of a PES packet: ISO/IEC 13818-1, clause 2.4.3.6."""

from typing import NamedTuple

START_CODE = b"\0\0\1"
PADDING_START = START_CODE + b"\xbe"
LENGTH_END = 6
_CODES = (START_CODE, b"\0" + START_CODE)
_FIXED_BYTES = 9
_STAMP_BYTES = 5
_FIRST_STREAM_ID = 0xBD
_HAS_PTS, _HAS_DTS = 0x80, 0x40
_SCRAMBLED = 0x30


class PesHeader(NamedTuple):
    size: int
    pts: int | None
    dts: int | None
    scrambled: bool


def parse_header(data: bytes | bytearray, intact_bytes: int) -> PesHeader | None:
    """None unless the first `intact_bytes` hold a whole, well-formed header."""
    if intact_bytes < _FIXED_BYTES or not data.startswith(START_CODE):
        return None
    stream_id, _, _, control, flags, length = data[3:_FIXED_BYTES]
    stamps = (2 if flags & _HAS_DTS else 1) if flags & _HAS_PTS else 0
    size = _FIXED_BYTES + length
    if stream_id < _FIRST_STREAM_ID or control >> 6 != 0b10:
        return None
    if length < stamps * _STAMP_BYTES or size > intact_bytes:
        return None
    pts = _stamp(data, _FIXED_BYTES) if stamps else None
    dts = _stamp(data, _FIXED_BYTES + _STAMP_BYTES) if stamps == 2 else None
    return PesHeader(size, pts, dts, bool(control & _SCRAMBLED))


def declared_size(data: bytes | bytearray) -> int | None:
    """The size of the whole packet, which video may leave open."""
    length = data[4] << 8 | data[5] if len(data) >= LENGTH_END else 0
    return LENGTH_END + length if length and data.startswith(START_CODE) else None


def starts_video(payload: memoryview) -> bool:
    return len(payload) > 3 and payload[:3] == START_CODE and payload[3] >> 4 == 0xE


def starts_private_video(payload: memoryview) -> bool:
    """Whether it has a video stream id, or else a start code first, as no sound or text has."""
    header = parse_header(bytes(payload), len(payload))
    opens_with_code = header and payload[header.size : header.size + 4].tobytes().startswith(_CODES)
    return starts_video(payload) or bool(opens_with_code)


def may_carry_pts(payload: memoryview) -> bool:
    """Whether a PES that starts so has a PTS, or has its flags in the next packet."""
    return len(payload) < _FIXED_BYTES - 1 or bool(payload[7] & _HAS_PTS)


def decode_stamp(payload: memoryview) -> int | None:
    """The DTS, or else the PTS, of a PES that starts so."""
    if len(payload) < _FIXED_BYTES + 2 * _STAMP_BYTES or payload[:3] != START_CODE:
        return None
    if payload[6] >> 6 != 0b10 or not payload[7] & _HAS_PTS:
        return None
    return _stamp(payload, _FIXED_BYTES + (_STAMP_BYTES if payload[7] & _HAS_DTS else 0))


def _stamp(data: bytes | bytearray | memoryview, at: int) -> int:
    """The marker bits go unchecked, as they do in decoders."""
    bits = int.from_bytes(data[at : at + _STAMP_BYTES])
    return (bits >> 3 & 7 << 30) | (bits >> 2 & 0x7FFF << 15) | (bits >> 1 & 0x7FFF)
