"""The PAT and the PMT of the one service, from ISO/IEC 13818-1 2.4.4 and 2.6."""

from tools.oddities.packets import NULL_PID, PAT_PID, PAYLOAD_BYTES, PCR_PID, PMT_PID, SOUND_PID
from tools.oddities.recipe import Carriage, Codec, Gop, Pcr, Recipe

_SERVICE_ID = _MULTIPLEX_ID = 1
_PAT, _PMT = 0, 2
_SOUND_TYPE = 0x03
_STANDARD_TYPES = {Codec.H264: 0x1B, Codec.HEVC: 0x24, Codec.MPEG2: 0x02}
_PRIVATE_TYPES = {Codec.H264: 0x06, Codec.HEVC: 0x06, Codec.MPEG2: 0x80}
_REGISTRATIONS = {Codec.H264: b"\x05\x04H264", Codec.HEVC: b"\x05\x04HEVC"}
_STILL_DESCRIPTORS = {
    # video_stream_descriptor: 25 Hz and still_picture_flag; Main profile and level; 4:2:0
    Codec.MPEG2: bytes.fromhex("02 03 19 48 5f"),
    # AVC_video_descriptor: High profile, level 3; AVC_still_present
    Codec.H264: bytes.fromhex("28 04 64 00 1e bf"),
    # HEVC_video_descriptor: Main profile, progressive, level 3; HEVC_still_present_flag
    Codec.HEVC: bytes.fromhex("38 0d 01 60000000 900000000000 5a 5f"),
}


def table_payloads(recipe: Recipe) -> dict[int, bytes]:
    """One packet's payload for each PID."""
    pat = _SERVICE_ID.to_bytes(2) + _pid_field(PMT_PID)
    pmt = _pid_field(pcr_pid(recipe)) + _with_length(b"") + _video_entry(recipe)
    if recipe.has_sound:
        pmt += bytes([_SOUND_TYPE]) + _pid_field(SOUND_PID) + _with_length(b"")
    return {PAT_PID: _payload(_PAT, _MULTIPLEX_ID, pat), PMT_PID: _payload(_PMT, _SERVICE_ID, pmt)}


def pcr_pid(recipe: Recipe) -> int:
    pids = {Pcr.WITH_VIDEO: recipe.video_pid, Pcr.OWN_PID: PCR_PID, Pcr.ABSENT: NULL_PID}
    return pids[recipe.pcr]


def _video_entry(recipe: Recipe) -> bytes:
    types = _STANDARD_TYPES if recipe.carriage is Carriage.STANDARD else _PRIVATE_TYPES
    descriptors = _REGISTRATIONS[recipe.codec] if recipe.carriage is Carriage.REGISTERED else b""
    if recipe.gop is Gop.STILLS:
        descriptors += _STILL_DESCRIPTORS[recipe.codec]
    return bytes([types[recipe.codec]]) + _pid_field(recipe.video_pid) + _with_length(descriptors)


def _pid_field(pid: int) -> bytes:
    return (0xE000 | pid).to_bytes(2)


def _with_length(descriptors: bytes) -> bytes:
    return (0xF000 | len(descriptors)).to_bytes(2) + descriptors


def _payload(table_id: int, extension: int, body: bytes) -> bytes:
    """The only section of a current table's version 0, behind its pointer field."""
    rest = extension.to_bytes(2) + b"\xc1\0\0" + body
    section = bytes([table_id]) + (0xB000 | len(rest) + 4).to_bytes(2) + rest
    return (b"\0" + section + _crc(section)).ljust(PAYLOAD_BYTES, b"\xff")


def _crc(data: bytes) -> bytes:
    """Annex A."""
    crc = 0xFFFFFFFF
    for byte in data:
        crc ^= byte << 24
        for _ in range(8):
            crc = crc << 1 ^ (0x104C11DB7 if crc >> 31 else 0)
    return crc.to_bytes(4)
