"""One video stream: PES packets in, the damage of each frame out.

It cuts the stream into *sequences*, each with one picture size and one time base. A sequence
starts at the first frame from which a decoder can start, and knows nothing of the one before.
"""

from collections.abc import Callable, Iterator
from typing import Generic, NamedTuple

from probe.transport.records import Pes
from probe.video.damage.display_queue import FrameDamage, Measurement
from probe.video.damage.finder import DamageFinder
from probe.video.damage.jobs import Worker
from probe.video.damage.policy import HiddenDamageWatch, Policy
from probe.video.frames.assembly import Assembler
from probe.video.frames.coded import CodedFrame
from probe.video.frames.lost_frames import LostFrameFinder
from probe.video.limits import MAX_PICTURE_PIXELS
from probe.video.syntax.codec import Codec
from probe.video.syntax.header import Geometry

_DEFAULT_FRAME_RATE = 25.0


class _Sequence(NamedTuple, Generic[Measurement]):
    geometry: Geometry
    lost_frames: LostFrameFinder
    damage: DamageFinder[Measurement]


class Track(Generic[Measurement]):
    def __init__(
        self,
        codec: Codec,
        policy: Policy,
        watch: HiddenDamageWatch,
        new_worker: Callable[[Codec], Worker[Measurement]],
        frame_rate: float | None = None,
    ) -> None:
        """`frame_rate` is for a stream whose headers give none."""
        self.oversized: Geometry | None = None
        """The size of the latest picture, if it is beyond the limit."""
        self._codec, self._policy, self._watch = codec, policy, watch
        self._new_worker, self._frame_rate = new_worker, frame_rate
        self._parser = codec.new_parser()
        self._assembler = Assembler(codec, self._parser)
        self._sequence: _Sequence[Measurement] | None = None

    def push(self, pes: Pes) -> Iterator[FrameDamage[Measurement]]:
        """The frames that are settled now, in display order. Take them all."""
        for frame in self._assembler.push(pes):
            yield from self._take(frame)
        if pes.unfinished:
            yield from self.flush(unfinished=True)

    def flush(self, *, unfinished: bool) -> Iterator[FrameDamage[Measurement]]:
        """All the other frames. What comes next does not follow from what came before."""
        for frame in self._assembler.flush(unfinished=unfinished):
            yield from self._take(frame)
        yield from self._end_sequence(broken_off=False)
        self._parser.forget_references()
        self._assembler = Assembler(self._codec, self._parser)

    def _take(self, frame: CodedFrame) -> Iterator[FrameDamage[Measurement]]:
        if self._sequence:
            geometry, lost_frames, damage = self._sequence
            same_size = frame.header.geometry is geometry or frame.header.geometry == geometry
            ready = lost_frames.push(frame) if same_size else None
            if ready is not None:
                for each in ready:
                    yield from damage.take(each)
                return
            yield from self._end_sequence(broken_off=True)
        self._try_to_start_sequence(frame)

    def _try_to_start_sequence(self, frame: CodedFrame) -> None:
        geometry = frame.header.geometry
        too_large = geometry.width * geometry.height > MAX_PICTURE_PIXELS
        self.oversized = geometry if too_large else None
        if frame.can_start_decoding and not too_large and not frame.unusable:
            codec, parser = self._codec, self._parser
            frame_rate = geometry.frame_rate or self._frame_rate or _DEFAULT_FRAME_RATE
            self._sequence = _Sequence(
                geometry,
                LostFrameFinder(frame, codec, parser, frame_rate),
                DamageFinder(frame, codec, parser, self._policy, self._watch, self._new_worker),
            )

    def _end_sequence(self, *, broken_off: bool) -> list[FrameDamage[Measurement]]:
        if self._sequence is None:
            return []
        (_, lost_frames, damage), self._sequence = self._sequence, None
        frames = lost_frames.flush(broken_off=broken_off)
        return [each for frame in frames for each in damage.take(frame)] + damage.finish()
