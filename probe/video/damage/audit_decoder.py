"""Finds hidden damage with one decoder that conceals nothing.

Each picture starts with blank chroma, so a part that stays blank failed to decode.
"""

import av

from probe.video.damage.decoder import Decoder, Output, blank, with_parameters
from probe.video.damage.jobs import AuditFrame, Detail
from probe.video.picture import BLUE_DIFFERENCE, plane_array
from probe.video.syntax.codec import Codec


class AuditDecoder:
    def __init__(self, codec: Codec) -> None:
        self._decoder = Decoder(codec, Detail(), conceal=False)

    def finds_damage(self, job: AuditFrame) -> bool:
        """In this frame, or in an earlier one that comes out now."""
        packets = with_parameters(job.parameters, job.frame.as_received())
        serial = job.serial if job.should_be_whole else None
        outputs = self._decoder.decode(packets, serial, _blank_chroma)
        return (job.should_be_accepted and self._decoder.refused) or any(map(_has_blank, outputs))

    def finds_damage_at_end(self) -> bool:
        return any(map(_has_blank, self._decoder.stop()))


def _has_blank(output: Output) -> bool:
    if len(output.picture.planes) <= BLUE_DIFFERENCE:
        return False
    # An odd step meets both fields and every row of macroblocks.
    return not plane_array(output.picture, BLUE_DIFFERENCE)[::3, 4::8].all()


def _blank_chroma(buffer: av.VideoFrame) -> None:
    blank(buffer, (BLUE_DIFFERENCE,))
