"""PAT and PMT (ISO/IEC 13818-1, 2.4.4) and SDT (EN 300 468, 5.2.3), from sections with a good CRC.

A length that overruns its section ends the parse, and what came before it stands.
"""

from collections.abc import Iterator
from dataclasses import dataclass

from probe.transport.charset import decode_text
from probe.transport.packets import NULL_PID

PAT_PID, CAT_PID, NIT_PID, SDT_PID, EIT_PID, TOT_PID = 0x00, 0x01, 0x10, 0x11, 0x12, 0x14
PAT_TABLE, CAT_TABLE, PMT_TABLE, SDT_TABLE, TOT_TABLE = 0x00, 0x01, 0x02, 0x42, 0x73

_HEADER_BYTES = 8
_CRC_BYTES = 4
_VIDEO_CODECS = {
    0x01: "mpeg2video",
    0x02: "mpeg2video",
    0x10: "mpeg4",
    0x1B: "h264",
    0x21: "jpeg2000",
    0x24: "hevc",
    0x32: "jpegxs",
    0x33: "vvc",
    0x42: "cavs",
    0xD1: "dirac",
    0xD2: "avs2",
    0xD4: "avs3",
    0xEA: "vc1",
}
_REGISTERED_CODECS = {b"HEVC": "hevc", b"VC-1": "vc1", b"AV01": "av1", b"VVC ": "vvc"}
_AUDIO_TYPES = frozenset({0x03, 0x04, 0x0F, 0x11, 0x1C, 0x2D, 0x81, 0x87})
_PRIVATE_PES = 0x06
_AUDIO_DESCRIPTORS = frozenset({0x6A, 0x7A, 0x7B, 0x7C})  # AC-3, enhanced AC-3, DTS, AAC
_FIRST_USER_TYPE = 0x80
_TEXT_DESCRIPTORS = frozenset({0x45, 0x46, 0x56, 0x59})  # VBI data, teletext, subtitles
_STILL_FLAGS = {0x02: (0, 0x01), 0x28: (3, 0xC0), 0x38: (12, 0x60)}
"""The byte and bits that allow still pictures, in the MPEG-2, AVC and HEVC video descriptors."""
_REGISTRATION_DESCRIPTOR = 0x05
_SERVICE_DESCRIPTOR = 0x48
_RADIO_SERVICE_TYPES = (0x02, 0x07, 0x0A)
"""Digital, FM and advanced codec radio (ETSI EN 300 468, 6.2.33)."""


@dataclass(frozen=True, slots=True)
class Section:
    """A section in the long form."""

    table_id: int
    extension: int
    """The transport stream's id in a PAT or SDT, the programme number in a PMT."""
    version: int
    number: int
    last_number: int
    body: bytes


@dataclass(frozen=True, slots=True)
class Programme:
    """What a PMT says."""

    pcr_pid: int | None
    video_pid: int | None
    """The first video stream."""
    codec: str | None
    audio_pids: tuple[int, ...]
    stream_pids: frozenset[int]
    has_stills: bool = False
    private_pids: tuple[int, ...] = ()
    """If no stream is known to be video: those whose type leaves it open."""
    text_pids: tuple[int, ...] = ()
    """Subtitles and teletext."""


def parse_section(raw: bytes) -> Section | None:
    """None for a section that is too short or does not apply yet."""
    if len(raw) < _HEADER_BYTES + _CRC_BYTES or not raw[5] & 1:
        return None
    body = raw[_HEADER_BYTES:-_CRC_BYTES]
    return Section(raw[0], int.from_bytes(raw[3:5]), raw[5] >> 1 & 31, raw[6], raw[7], body)


def parse_pat(body: bytes) -> dict[int, int]:
    """The PMT's PID for each programme number. Number 0 is the network, not a programme."""
    pairs = ((_field(body, at, 16), _field(body, at + 2, 13)) for at in range(0, len(body) - 3, 4))
    return {number: pid for number, pid in pairs if number and CAT_PID < pid < NULL_PID}


def parse_pmt(body: bytes) -> Programme:
    videos, audios, texts, privates, pids = [], [], [], [], set()
    for head, descriptors in _entries(body[4 + _field(body, 2, 12) :]):
        stream_type, pid = head[0], _field(head, 1, 13)
        pids.add(pid)
        private = descriptors if stream_type == _PRIVATE_PES else {}
        registered = _REGISTERED_CODECS.get(private.get(_REGISTRATION_DESCRIPTOR, b"")[:4])
        if codec := _VIDEO_CODECS.get(stream_type, registered):
            videos.append((pid, codec, _declares_stills(descriptors)))
        elif stream_type in _AUDIO_TYPES or private.keys() & _AUDIO_DESCRIPTORS:
            audios.append(pid)
        elif descriptors.keys() & _TEXT_DESCRIPTORS:
            texts.append(pid)
        elif _is_private(stream_type):
            privates.append(pid)
    pcr_pid = _field(body, 0, 13)
    video_pid, video_codec, has_stills = videos[0] if videos else (None, None, False)
    clock = None if pcr_pid == NULL_PID else pcr_pid
    open_pids = () if videos else tuple(privates)
    return Programme(
        clock,
        video_pid,
        video_codec,
        tuple(audios),
        frozenset(pids),
        has_stills,
        open_pids,
        tuple(texts),
    )


@dataclass(frozen=True, slots=True)
class Description:
    name: str | None = None
    is_radio: bool = False


def parse_sdt(body: bytes) -> dict[int, Description]:
    """Of each service of which it says anything."""
    descriptions = {}
    for head, descriptors in _entries(body[3:]):
        service = descriptors.get(_SERVICE_DESCRIPTOR, b"")
        field = service[2 + service[1] :] if len(service) > 1 else b""
        name = decode_text(field[1 : 1 + field[0]]) if field else ""
        is_radio = bool(service) and service[0] in _RADIO_SERVICE_TYPES
        if name or is_radio:
            descriptions[_field(head, 0, 16)] = Description(name or None, is_radio)
    return descriptions


def _is_private(stream_type: int) -> bool:
    return stream_type == _PRIVATE_PES or stream_type >= _FIRST_USER_TYPE


def _declares_stills(descriptors: dict[int, bytes]) -> bool:
    return any(
        int.from_bytes(descriptors.get(tag, b"")[at : at + 1]) & bits
        for tag, (at, bits) in _STILL_FLAGS.items()
    )


def _field(data: bytes, at: int, bits: int) -> int:
    return int.from_bytes(data[at : at + 2]) & (1 << bits) - 1


def _entries(loop: bytes) -> Iterator[tuple[bytes, dict[int, bytes]]]:
    """PMT and SDT entries alike have three bytes, a length of 12 bits and descriptors."""
    while len(loop) >= 5:
        end = 5 + _field(loop, 3, 12)
        yield loop[:3], dict(_descriptors(loop[5:end]))
        loop = loop[end:]


def _descriptors(loop: bytes) -> Iterator[tuple[int, bytes]]:
    while len(loop) >= 2:
        yield loop[0], loop[2 : 2 + loop[1]]
        loop = loop[2 + loop[1] :]
