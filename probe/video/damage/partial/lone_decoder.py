"""The one decoder. It gets only the bytes that are certain, and FFmpeg conceals nothing.

So a lost region stays as its buffer was. The buffer of a frame that has lost data is first filled
with the last picture, which is what simple concealment shows, and every buffer gets a watermark.
"""

from collections.abc import Collection
from functools import partial
from typing import NamedTuple

import av
import numpy as np

from probe.arrays import BoolArray
from probe.video.damage.decoder import Decoder, Output, with_parameters
from probe.video.damage.jobs import Decode, Detail
from probe.video.damage.partial import watermark
from probe.video.damage.partial.backlog import Portion
from probe.video.frames.coded import CodedFrame
from probe.video.syntax.codec import Codec

_RESERVE_BUFFERS = 1
"""Only a buffer that the decoder has given out can be filled, so one is kept for a loss."""
_LONGEST_REPLAY_FRAMES = 20
_GREY = 128


class Decoded(NamedTuple):
    serial: int
    picture: av.VideoFrame
    has_watermark: bool
    """If not, FFmpeg took a buffer of its own: a new one, or one that it made for a reference."""

    def holes(self, frame: CodedFrame) -> BoolArray:
        """Where the decoder wrote nothing, shaped [field, row, column]."""
        picture = self.picture
        if self.has_watermark:
            return watermark.remains(picture, self.serial)
        # A new buffer is full of zeros. No colour is, but black may be if the video is grey.
        holes = watermark.flat(picture, 0) & (frame.hit or len(picture.planes) > 1)
        if frame.hit and not holes.any():
            holes = watermark.flat(picture, _GREY)  # as is the stand-in for a missing reference
        return holes if holes.any() else _holes_by_bytes(frame, holes.shape)


class LoneDecoder:
    def __init__(self, codec: Codec) -> None:
        self._codec = codec
        self._decoder = Decoder(codec, Detail(deblock=False, vectors=True), conceal=False)
        self._unsent_parameters = b""
        self._marked: dict[int, int] = {}
        """For each frame in the decoder, the address of the buffer that got its watermark."""
        self._last_picture: av.VideoFrame | None = None
        self._since_start: list[tuple[Decode, Portion]] = []
        """What it was given, until a picture has come out."""

    def holds(self, serial: int) -> bool:
        return self._decoder.holds(serial)

    def start(self, entry: CodedFrame) -> None:
        self._decoder.stock_buffers(entry)

    def decode(
        self, job: Decode, portion: Portion, held: Collection[av.VideoFrame]
    ) -> list[Decoded]:
        """Only frames of which it got all come out. `held` are pictures that are still read."""
        outputs: list[Output] = []
        if self._last_picture is None:
            if job.frame.hit and self._since_start:
                outputs += self._replay_for_last_picture()
            elif len(self._since_start) < _LONGEST_REPLAY_FRAMES:
                self._since_start.append((job, portion))
        outputs += self._send(job, portion, [*held, *(each.picture for each in outputs)])
        if outputs:
            self._last_picture, self._since_start = outputs[-1].picture, []
        return self._hand_out(outputs)

    def stop(self) -> list[Decoded]:
        self._unsent_parameters, self._last_picture, self._since_start = b"", None, []
        return self._hand_out(self._decoder.stop())

    def _replay_for_last_picture(self) -> list[Output]:
        """The decoder gives out its first pictures only if it is stopped. Then it starts anew."""
        earlier, self._since_start = self._since_start, []
        outputs: list[Output] = []
        if len(earlier) < _LONGEST_REPLAY_FRAMES:
            self._last_picture = next((p for _, p in reversed(self._decoder.stop())), None)
            self._marked.clear()
            for job, portion in earlier:
                outputs += self._send(job, portion, [each.picture for each in outputs])
        return outputs

    def _send(self, job: Decode, portion: Portion, held: list[av.VideoFrame]) -> list[Output]:
        frame = job.frame
        if portion is Portion.NOTHING:
            self._unsent_parameters += job.parameters + frame.new_parameters
            return []
        parameters, self._unsent_parameters = self._unsent_parameters + job.parameters, b""
        is_whole = portion is Portion.ALL
        packets = self._certain_packets(frame) if is_whole else self._headers(frame)
        return self._decoder.decode(
            with_parameters(parameters, packets),
            job.serial if is_whole else None,
            partial(self._prepare, job) if is_whole else None,
            busy=[*held, self._last_picture] if self._last_picture else held,
            reserve=0 if frame.hit else _RESERVE_BUFFERS,
        )

    def _certain_packets(self, frame: CodedFrame) -> list[bytes]:
        if frame.unusable or not (frame.hit or self._codec.marker_rewrites_intact_frames):
            return frame.as_received()
        return [b"".join(map(self._codec.certain_bytes, units)) for units in frame.fields]

    def _headers(self, frame: CodedFrame) -> list[bytes]:
        assert self._codec.reference_lists
        return [self._codec.reference_lists.headers_only(frame.header, f) for f in frame.fields]

    def _prepare(self, job: Decode, buffer: av.VideoFrame) -> None:
        if job.frame.hit:
            _conceal(buffer, self._last_picture)
        watermark.apply(buffer, job.serial)
        self._marked[job.serial] = buffer.planes[0].buffer_ptr

    def _hand_out(self, outputs: list[Output]) -> list[Decoded]:
        decoded = [
            Decoded(serial, picture, self._marked.get(serial) == picture.planes[0].buffer_ptr)
            for serial, picture in outputs
        ]
        self._marked = {serial: at for serial, at in self._marked.items() if self.holds(serial)}
        return decoded


def _conceal(buffer: av.VideoFrame, picture: av.VideoFrame | None) -> None:
    """Copy `picture` into `buffer`, or else make it grey."""
    sources = picture.planes if picture else ()
    for index, target in enumerate(buffer.planes):
        if index < len(sources) and sources[index].buffer_size == target.buffer_size:
            target.update(sources[index])  # type: ignore[arg-type]
        else:
            bits = buffer.format.components[index].bits
            samples = np.frombuffer(memoryview(target), np.uint8 if bits <= 8 else np.uint16)
            samples.fill(_GREY << bits - 8)


def _holes_by_bytes(frame: CodedFrame, shape: tuple[int, ...]) -> BoolArray:
    """The last resort. A gap spoils the rest of its unit, and bytes stand in for macroblocks."""
    holes = np.zeros(shape[1] * shape[2], np.bool_)
    for units in frame.fields:
        scale, start = holes.size / max(sum(len(unit.data) for unit in units), 1), 0
        for unit in units:
            end = start + len(unit.data)
            if unit.cut is not None:
                holes[int((start + unit.cut) * scale) : int(end * scale)] = True
            start = end
    return np.broadcast_to(holes.reshape(shape[1:]), shape)
