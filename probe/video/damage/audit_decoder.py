"""Finds hidden damage with one decoder that conceals nothing.

Each picture starts with the blank's signature, so a part that still has it failed to decode.
"""

from probe.video.damage.blank import has_signature, sign
from probe.video.damage.decoder import Decoder, Output, with_parameters
from probe.video.damage.jobs import AuditFrame, Detail
from probe.video.frames.coded import CodedFrame
from probe.video.syntax.codec import Codec


class AuditDecoder:
    def __init__(self, codec: Codec, entry: CodedFrame) -> None:
        self._decoder = Decoder(codec, Detail(), conceal=False)
        self._decoder.stock_buffers(entry)

    def finds_damage(self, job: AuditFrame) -> bool:
        """In this frame, or in an earlier one that comes out now."""
        packets = with_parameters(job.parameters, job.frame.as_received())
        serial = job.serial if job.should_be_whole else None
        outputs = self._decoder.decode(packets, serial, sign)
        return (job.should_be_accepted and self._decoder.refused) or _any_has_hole(outputs)

    def finds_damage_at_end(self) -> bool:
        return _any_has_hole(self._decoder.stop())


def _any_has_hole(outputs: list[Output]) -> bool:
    return any(has_signature(each.picture) for each in outputs)
