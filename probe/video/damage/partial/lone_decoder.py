"""The one decoder. It gets only the bytes that are certain, and FFmpeg conceals nothing.

So a lost region stays as its buffer was. The buffer of a frame that has lost data is first filled
with the last picture, which is what simple concealment shows, and every buffer gets a watermark.
"""

from collections.abc import Collection
from functools import partial

import av
import numpy as np

from probe.video.damage.decoder import Decoder, Output, with_parameters
from probe.video.damage.jobs import Decode, Detail
from probe.video.damage.partial import watermark
from probe.video.frames.coded import CodedFrame
from probe.video.syntax.codec import Codec


class LoneDecoder:
    def __init__(self, codec: Codec) -> None:
        self._codec = codec
        self._decoder = Decoder(codec, Detail(deblock=False, vectors=True), conceal=False)
        self._last_picture: av.VideoFrame | None = None

    def holds(self, serial: int) -> bool:
        return self._decoder.holds(serial)

    def start(self, entry: CodedFrame) -> None:
        self._decoder.stock_buffers(entry)

    def decode(
        self, job: Decode, parameters: bytes, held: Collection[av.VideoFrame]
    ) -> list[Output]:
        """`held` are earlier pictures that the caller still reads."""
        outputs = self._decoder.decode(
            with_parameters(parameters, self._packets(job.frame)),
            job.serial,
            partial(self._prepare, job),
            busy=[*held, *([self._last_picture] if self._last_picture else ())],
        )
        if outputs:
            self._last_picture = outputs[-1].picture
        return outputs

    def stop(self) -> list[Output]:
        self._last_picture = None
        return self._decoder.stop()

    def _packets(self, frame: CodedFrame) -> list[bytes]:
        if frame.unusable or not (frame.hit or self._codec.marker_rewrites_intact_frames):
            return frame.as_received()
        return [b"".join(map(self._codec.certain_bytes, units)) for units in frame.fields]

    def _prepare(self, job: Decode, buffer: av.VideoFrame) -> None:
        if job.frame.hit:
            _conceal(buffer, self._last_picture)
        watermark.mark(buffer, job.serial)


def _conceal(buffer: av.VideoFrame, picture: av.VideoFrame | None) -> None:
    """Copy `picture` into `buffer`, or else make it grey."""
    for index, target in enumerate(buffer.planes):
        if picture and picture.planes[index].buffer_size == target.buffer_size:
            target.update(picture.planes[index])  # type: ignore[arg-type]
        else:
            bits = buffer.format.components[index].bits
            samples = np.frombuffer(memoryview(target), np.uint8 if bits <= 8 else np.uint16)
            samples.fill(1 << bits - 1)
