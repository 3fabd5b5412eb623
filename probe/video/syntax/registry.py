"""The codecs that the probe can score."""

from probe.video.syntax.bits import START_CODE
from probe.video.syntax.codec import Codec
from probe.video.syntax.h264.codec import H264
from probe.video.syntax.hevc.codec import HEVC
from probe.video.syntax.mpeg2.codec import MPEG2

CODECS: dict[str, Codec] = {codec.name: codec for codec in (H264, HEVC, MPEG2)}

_SNIFF_BYTES = 512


def sniff_codec(payload: bytes) -> str | None:
    """The codec whose sequence header opens a PES payload, where no table names one."""
    for unit in payload[:_SNIFF_BYTES].split(START_CODE)[1:]:
        if unit.startswith(b"\0"):
            return None  # an MPEG-2 picture, whose slice codes would pass for NAL headers
        for codec in CODECS.values():
            if unit.startswith(codec.sequence_starts):
                return codec.name
    return None
