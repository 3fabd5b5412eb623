"""Silence, in MPEG-1 layer II."""

import math
from collections.abc import Iterator

from tools.oddities.packets import SOUND_PID, Packet, payload_ranges, pes_header
from tools.oddities.schedule import BUFFER_S, Span

_STREAM_ID = 0xC0
_FRAME = b"\xff\xfd\x14\xc0".ljust(96, b"\0")
"""Mono at 48 kHz and 32 kbit/s, with no bits given to any subband."""
_FRAME_S = 0.024
_FRAMES_IN_PES = 5


def sound_packets(span: Span) -> Iterator[Packet]:
    data, step_s = _FRAME * _FRAMES_IN_PES, _FRAME_S * _FRAMES_IN_PES
    for index in range(math.ceil(span.start_s / step_s), math.ceil(span.end_s / step_s)):
        time_s = max(index * step_s, span.start_s)
        pes = pes_header(_STREAM_ID, len(data), span.clock(time_s + BUFFER_S), None) + data
        for start, end in payload_ranges(len(pes)):
            yield Packet(time_s, SOUND_PID, pes[start:end], starts_unit=not start)
