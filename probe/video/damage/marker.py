"""The twin that marks lost data: it decodes only what is certain, and leaves the rest blank.

Each picture starts from a blank buffer, and nothing is concealed. A lost reference becomes a wholly
blank picture, so every later macroblock that is predicted from it comes out wrong here too.
"""

from collections.abc import Collection

import av

from probe.video.damage.blank import blank
from probe.video.damage.decoder import Decoder, Output, with_parameters
from probe.video.damage.jobs import Decode, Detail
from probe.video.frames.coded import CodedFrame
from probe.video.syntax.codec import Codec


class Marker:
    def __init__(self, codec: Codec, detail: Detail) -> None:
        self._codec = codec
        self._decoder = Decoder(codec, Detail(detail.deblock), conceal=False)
        self._has_references = False

    def holds(self, serial: int) -> bool:
        return self._decoder.holds(serial)

    def start(self, entry: CodedFrame) -> None:
        self._decoder.stock_buffers(entry)

    def decode(self, job: Decode, held: Collection[av.VideoFrame]) -> list[Output]:
        frame = job.frame
        # A blank picture replaces each lost reference. A decoder that has just started has no
        # reference list, so it needs none.
        blanks = frame.blank_references if self._has_references else ()
        self._has_references = True
        inputs: list[tuple[list[bytes], int | None]] = [
            *(([frame.new_parameters + each], None) for each in blanks),
            (self._certain_packets(frame), job.serial),
        ]
        outputs: list[Output] = []
        for packets, serial in inputs:
            outputs += self._decoder.decode(
                with_parameters(job.parameters, packets),
                serial,
                blank,
                busy=[*held, *(each.picture for each in outputs)],
            )
        return outputs

    def stop(self) -> list[Output]:
        self._has_references = False
        return self._decoder.stop()

    def _certain_packets(self, frame: CodedFrame) -> list[bytes]:
        if not (frame.hit or self._codec.marker_rewrites_intact_frames):
            return frame.as_received()
        if frame.unusable:
            # Both twins would make the same of it, such as doubling a lone field.
            return [frame.new_parameters + frame.blank_replacement]
        return [b"".join(map(self._codec.certain_bytes, units)) for units in frame.fields]
