"""Finds hidden damage with one decoder that conceals nothing.

Each picture starts with the blank's signature, so a part that still has it failed to decode. The
sound pictures give their QP on the way.
"""

from collections.abc import Callable

from probe.video.damage.blank import has_signature, sign
from probe.video.damage.decoder import Decoder, Output, with_parameters
from probe.video.damage.jobs import AuditFrame, Detail, QpSample
from probe.video.damage.qp_samples import qp_sample
from probe.video.frames.coded import CodedFrame
from probe.video.syntax.codec import Codec


class AuditDecoder:
    def __init__(
        self, codec: Codec, entry: CodedFrame, note_qp: Callable[[QpSample], None]
    ) -> None:
        self._note_qp = note_qp
        self._frames: dict[int, CodedFrame] = {}
        self._decoder = Decoder(codec, Detail(), conceal=False)
        self._decoder.stock_buffers(entry)

    def finds_damage(self, job: AuditFrame) -> bool:
        """In this frame, or in an earlier one that comes out now."""
        packets = with_parameters(job.parameters, job.frame.as_received())
        serial = job.serial if job.should_be_whole else None
        self._frames[job.serial] = job.frame
        has_hole = self._inspect(self._decoder.decode(packets, serial, sign))
        return (job.should_be_accepted and self._decoder.refused) or has_hole

    def finds_damage_at_end(self) -> bool:
        return self._inspect(self._decoder.stop())

    def _inspect(self, outputs: list[Output]) -> bool:
        """Whether any has a hole."""
        for serial, picture in outputs:
            if has_signature(picture):
                return True
            if sample := qp_sample(self._frames[serial], picture):
                self._note_qp(sample)
        return False
