"""The twin that shows what a receiver would: it gets the stream as it arrived, and conceals.

For some streams FFmpeg conceals nothing, and a lost region stays *unwritten*: it shows whatever its
buffer held. That would depend on where decoding began. So where this can happen, the buffer is
first filled with the last picture, which is what simple concealment shows.
"""

from collections.abc import Collection

import av

from probe.video.damage.decoder import Decoder, Output, with_parameters
from probe.video.damage.jobs import Decode, Detail
from probe.video.frames.coded import CodedFrame
from probe.video.syntax.codec import Codec

_RESERVE_BUFFERS = 2
"""Only a buffer that the decoder has given out can be filled, so some are kept for a loss."""
_WARM_UP_SERIAL = -1


class Viewer:
    def __init__(self, codec: Codec, detail: Detail) -> None:
        self._loss_may_be_unwritten = False
        """Whether a loss since the start can have left any later picture partly unwritten."""
        self._codec = codec
        self._decoder = Decoder(codec, detail, conceal=True)
        self._fills_buffers = False
        self._last_picture: av.VideoFrame | None = None
        self._last_reference = 0

    def holds(self, serial: int) -> bool:
        return self._decoder.holds(serial)

    def start(self, entry: CodedFrame, *, may_leave_unwritten: bool) -> None:
        self._fills_buffers, self._loss_may_be_unwritten = may_leave_unwritten, False
        if may_leave_unwritten:
            self._warm_up(entry)

    def decode(
        self, job: Decode, held: Collection[av.VideoFrame]
    ) -> tuple[list[Output], int | None]:
        """The pictures that come out, and the serial of an earlier frame that now never will."""
        frame = job.frame
        leaves_slice_unwritten = frame.hit and not self._codec.conceals_cut_slices
        self._loss_may_be_unwritten |= frame.breaks_references or leaves_slice_unwritten
        fill = self._fills_buffers and (frame.hit or self._loss_may_be_unwritten)
        outputs = self._decoder.decode(
            with_parameters(job.parameters, frame.as_received()),
            job.serial,
            self._copy_last_picture if fill else None,
            busy=[*held, *([self._last_picture] if self._last_picture else ())],
            reserve=_RESERVE_BUFFERS if self._fills_buffers and not fill else 0,
        )
        self._note_shown(outputs)
        if not frame.header.reference:
            return outputs, None
        previous, self._last_reference = self._last_reference, job.serial
        return outputs, previous if self._is_stuck(previous) else None

    def stop(self) -> list[Output]:
        outputs = self._decoder.stop()
        self._note_shown(outputs)
        return outputs

    def _warm_up(self, entry: CodedFrame) -> None:
        """Decode `entry` in advance, for a last picture and for buffers to fill."""
        for _ in range(max(1 + _RESERVE_BUFFERS - self._decoder.spare_buffers, 1)):
            packets = with_parameters(entry.parameters, entry.as_received())
            outputs = self._decoder.decode(packets, _WARM_UP_SERIAL, None, reserve=_RESERVE_BUFFERS)
            self._note_shown(outputs + self._decoder.stop())

    def _is_stuck(self, reference: int) -> bool:
        """Whether it waited for the reference that the decoder has just refused."""
        waits_for_next = self._codec.shows_reference_after_next
        return waits_for_next and self._decoder.refused and self._decoder.holds(reference)

    def _note_shown(self, outputs: list[Output]) -> None:
        if outputs and self._fills_buffers:
            self._last_picture = outputs[-1].picture

    def _copy_last_picture(self, buffer: av.VideoFrame) -> None:
        sources = self._last_picture.planes if self._last_picture else ()
        for source, target in zip(sources, buffer.planes, strict=False):
            if source.buffer_size == target.buffer_size:
                target.update(source)  # type: ignore[arg-type]
