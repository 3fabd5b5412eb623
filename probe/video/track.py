"""One video stream: PES packets in, the damage of each frame out.

It cuts the stream into *sequences*, each with one picture size and one time base. A sequence
starts at the first frame from which a decoder can start, and knows nothing of the one before.
"""

from collections.abc import Callable, Iterator
from typing import Generic, NamedTuple

from probe.transport.records import Pes
from probe.video.damage.finder import DamageFinder
from probe.video.damage.frame_damage import FrameDamage, Measurement
from probe.video.damage.jobs import Worker
from probe.video.damage.policy import HiddenDamageWatch, Policy
from probe.video.frames.assembly import Assembler
from probe.video.frames.coded import CodedFrame
from probe.video.frames.lost_frames import LostFrameFinder
from probe.video.limits import MAX_PICTURE_PIXELS
from probe.video.syntax.codec import Codec
from probe.video.syntax.header import Geometry
from probe.video.time.account import TimeAccount

_DEFAULT_FRAME_RATE = 25.0


class _Sequence(NamedTuple, Generic[Measurement]):
    first: CodedFrame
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
        account: TimeAccount | None = None,
        on_coded: Callable[[CodedFrame, bool], None] = lambda frame, starts_sequence: None,
    ) -> None:
        """`frame_rate` is for a stream whose headers give none. `account` may outlast the track.

        `on_coded` gets each frame in coded order, and whether it is the first of a sequence.
        """
        self.oversized: Geometry | None = None
        """The size of the latest picture, if it is beyond the limit."""
        self._codec, self._policy, self._watch = codec, policy, watch
        self._new_worker, self._frame_rate = new_worker, frame_rate
        self._account, self._on_coded = account or TimeAccount(), on_coded
        self._parser = codec.new_parser()
        self._assembler = Assembler(codec, self._parser)
        self._sequence: _Sequence[Measurement] | None = None

    def push(self, pes: Pes) -> Iterator[FrameDamage[Measurement]]:
        """The frames that are settled now, in display order. Take them all."""
        for frame in self._assembler.push(pes):
            yield from self._take(frame)
        if pes.scrambled:
            for frame in self._assembler.flush(unfinished=False):
                yield from self._take(frame)
            self._account.note_scrambled_pes()
        if pes.unfinished:
            yield from self.flush(unfinished=True)

    def flush(self, *, unfinished: bool) -> Iterator[FrameDamage[Measurement]]:
        """All the other frames. What comes next does not follow from what came before."""
        for frame in self._assembler.flush(unfinished=unfinished):
            yield from self._take(frame)
        yield from self._end_sequence(broken_off=False)
        self._parser.forget_references()
        self._assembler = Assembler(self._codec, self._parser)

    def drain(self, *, ends_frame: bool) -> Iterator[FrameDamage[Measurement]]:
        """The video has paused: the frames that are held back. The sequence goes on after that.

        With `ends_frame`, no more of the open frame is awaited.
        """
        for frame in self._assembler.flush(unfinished=True) if ends_frame else ():
            yield from self._take(frame)
        if self._sequence:
            yield from self._find_damage(self._sequence, self._sequence.lost_frames.drain())
            yield from self._sequence.damage.finish()

    def _take(self, frame: CodedFrame) -> Iterator[FrameDamage[Measurement]]:
        if self._sequence:
            geometry, lost_frames = self._sequence.first.header.geometry, self._sequence.lost_frames
            same_size = frame.header.geometry is geometry or frame.header.geometry == geometry
            ready = lost_frames.push(frame) if same_size else None
            if ready is not None:
                self._account.note_frame(frame, starts_sequence=False)
                yield from self._find_damage(self._sequence, ready)
                return
            yield from self._end_sequence(broken_off=True)
        self._try_to_start_sequence(frame)
        if self._sequence:
            self._account.note_frame(frame, starts_sequence=True)
        else:
            self._account.note_unusable(frame)

    def _find_damage(
        self, sequence: _Sequence[Measurement], frames: list[CodedFrame]
    ) -> Iterator[FrameDamage[Measurement]]:
        for frame in frames:
            self._account.note_in_order(frame)
            self._on_coded(frame, frame is sequence.first)
            yield from sequence.damage.take(frame)

    def _try_to_start_sequence(self, frame: CodedFrame) -> None:
        geometry = frame.header.geometry
        too_large = geometry.width * geometry.height > MAX_PICTURE_PIXELS
        self.oversized = geometry if too_large else None
        if frame.can_start_decoding and not too_large and not frame.unusable:
            codec, parser = self._codec, self._parser
            frame_rate = geometry.frame_rate or self._frame_rate or _DEFAULT_FRAME_RATE
            self._sequence = _Sequence(
                frame,
                LostFrameFinder(frame, codec, parser, frame_rate),
                DamageFinder(frame, codec, parser, self._policy, self._watch, self._new_worker),
            )

    def _end_sequence(self, *, broken_off: bool) -> list[FrameDamage[Measurement]]:
        if self._sequence is None:
            return []
        sequence, self._sequence = self._sequence, None
        frames = sequence.lost_frames.flush(broken_off=broken_off)
        return [*self._find_damage(sequence, frames), *sequence.damage.finish()]
