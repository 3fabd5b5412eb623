"""The one decoder. It gets only the bytes that are certain, and FFmpeg conceals nothing.

So a lost region stays as its buffer was. The buffer of a frame that has lost data is first filled
with a *cover*: an earlier picture, as in simple concealment. Every buffer gets a watermark.
"""

from collections.abc import Collection
from functools import partial
from typing import Any, NamedTuple

import av
import numpy as np
from numpy.typing import NDArray

from probe.arrays import BoolArray
from probe.video.damage.decoder import Decoder, Output, with_parameters
from probe.video.damage.jobs import Detail
from probe.video.damage.partial import watermark
from probe.video.damage.partial.backlog import Portion
from probe.video.damage.partial.references import LinkedFrame
from probe.video.frames.coded import CodedFrame
from probe.video.motion import exported_vectors
from probe.video.syntax.codec import Codec

_RESERVE_BUFFERS = 1
"""Only a buffer that the decoder has given out can be filled, so one is kept for a loss."""
_LONGEST_REPLAY_FRAMES = 20
_GREY = 128


class Decoded(NamedTuple):
    frame: LinkedFrame
    picture: av.VideoFrame | None
    """The caller may drop it and keep the rest."""
    holes: BoolArray
    """Where the decoder wrote nothing, shaped [field, row, column]."""
    vectors: NDArray[Any] | None
    is_interlaced: bool


class LoneDecoder:
    def __init__(self, codec: Codec) -> None:
        self._codec = codec
        self._decoder = Decoder(codec, Detail(deblock=False, vectors=True), conceal=False)
        self._unsent_parameters = b""
        self._inside: dict[int, LinkedFrame] = {}
        self._marked: dict[int, int] = {}
        """By serial: the frames that can still come out, and the address of each one's buffer."""
        self._replayable: list[tuple[LinkedFrame, Portion]] | None = None
        """All that it was given since the start, for as long as there is no cover."""

    def holds(self, frame: LinkedFrame) -> bool:
        return frame.job.serial in self._inside

    def start(self, entry: CodedFrame) -> None:
        self._unsent_parameters, self._replayable = b"", []
        self._decoder.stock_buffers(entry)

    def decode(
        self,
        frame: LinkedFrame,
        portion: Portion,
        cover: av.VideoFrame | None,
        held: Collection[av.VideoFrame],
    ) -> list[Decoded]:
        """Only frames of which it got all come out. `held` are pictures that are still read."""
        frames, earlier = [(frame, portion)], self._replayable
        if cover or earlier is None or len(earlier) >= _LONGEST_REPLAY_FRAMES:
            self._replayable = None
        elif earlier and frame.job.frame.hit:
            # The decoder gives out its first pictures only if it is stopped. Then it starts anew.
            cover = next((picture for _, picture in reversed(self._decoder.stop())), None)
            frames, self._replayable, self._unsent_parameters = earlier + frames, None, b""
            self._marked.clear()
        else:
            earlier += frames
        outputs: list[Output] = []
        for each in frames:
            outputs += self._send(*each, cover, [*held, *(picture for _, picture in outputs)])
        return self._hand_out(outputs)

    def stop(self) -> list[Decoded]:
        return self._hand_out(self._decoder.stop())

    def _send(
        self,
        frame: LinkedFrame,
        portion: Portion,
        cover: av.VideoFrame | None,
        held: list[av.VideoFrame],
    ) -> list[Output]:
        job, coded = frame.job, frame.job.frame
        if portion is Portion.NOTHING:
            self._unsent_parameters += job.parameters + coded.new_parameters
            return []
        parameters, self._unsent_parameters = self._unsent_parameters + job.parameters, b""
        is_whole = portion is Portion.ALL
        self._inside[job.serial] = frame
        packets = self._certain_packets(coded) if is_whole else self._headers(coded)
        return self._decoder.decode(
            with_parameters(parameters, packets),
            job.serial if is_whole else None,
            partial(self._prepare, frame, cover) if is_whole else None,
            busy=[*held, cover] if cover else held,
            reserve=0 if coded.hit else _RESERVE_BUFFERS,
        )

    def _certain_packets(self, frame: CodedFrame) -> list[bytes]:
        if frame.unusable or not (frame.hit or self._codec.marker_rewrites_intact_frames):
            return frame.as_received()
        return [b"".join(map(self._codec.certain_bytes, units)) for units in frame.fields]

    def _headers(self, frame: CodedFrame) -> list[bytes]:
        assert self._codec.reference_lists
        return [self._codec.reference_lists.headers_only(frame.header, f) for f in frame.fields]

    def _prepare(
        self, frame: LinkedFrame, cover: av.VideoFrame | None, buffer: av.VideoFrame
    ) -> None:
        if frame.job.frame.hit:
            _conceal(buffer, cover)
        watermark.apply(buffer, frame.job.serial)
        self._marked[frame.job.serial] = buffer.planes[0].buffer_ptr

    def _hand_out(self, outputs: list[Output]) -> list[Decoded]:
        decoded = []
        for serial, picture in outputs:
            if frame := self._inside.get(serial):
                holes, vectors = self._holes(frame, picture), _vectors(picture)
                decoded.append(Decoded(frame, picture, holes, vectors, picture.interlaced_frame))
        self._inside = {s: each for s, each in self._inside.items() if self._decoder.holds(s)}
        self._marked = {s: each for s, each in self._marked.items() if s in self._inside}
        return decoded

    def _holes(self, frame: LinkedFrame, picture: av.VideoFrame) -> BoolArray:
        serial, coded = frame.job.serial, frame.job.frame
        if self._marked.get(serial) == picture.planes[0].buffer_ptr:
            return watermark.remains(picture, serial)
        # FFmpeg took a buffer of its own. A new one is full of zeros. So is black in grey video,
        # and so may be a reference of which only the headers were decoded.
        zeros_tell = len(picture.planes) > 1 and (frame.is_anchor or frame.may_have_holes)
        holes = watermark.flat(picture, 0) & (zeros_tell or coded.hit)
        if coded.hit and not holes.any():
            holes = watermark.flat(picture, _GREY)  # it was the stand-in for a missing reference
        return holes if holes.any() else _holes_by_bytes(coded, holes.shape)


def _vectors(picture: av.VideoFrame) -> NDArray[Any] | None:
    """A copy, which outlasts the picture. As bytes, because NumPy would copy field by field."""
    view = exported_vectors(picture)
    return None if view is None else view.view(np.uint8).copy().view(view.dtype)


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
