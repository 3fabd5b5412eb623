"""Holds frames back from the decoder until it is clear how much of each it needs.

- It gets all of an anchor, and of a frame that is unfinished or may have holes of its own.
- It gets all of a frame at the edge of the damage, whose vectors say which side each macroblock
  takes after. But not under constant loss, where no score turns on a few frames.
- It gets all from a lone field up to the next anchor. A player pairs those fields wrongly, and so
  can spoil the anchor.
- It gets nothing of any other frame that nothing refers to.
- Broadcast encoders mark most B frames as references, although only other B frames use them. If
  the next anchor lists its references and such a frame is not among them, the decoder gets only
  its headers. They keep the decoder's own list of references in step.
"""

from collections import deque
from enum import Enum, auto

from probe.video.damage.partial.references import LinkedFrame
from probe.video.frames.coded import TICKS_PER_S, CodedFrame
from probe.video.syntax.codec import Codec, ReferenceLists

_LONGEST_WAIT_FRAMES = 16
"""For the next anchor."""
_CONSTANT_LOSS_HITS = 3
_CONSTANT_LOSS_S = 3
"""Loss is constant while so many frames were hit within so long. One burst can hit two."""


class Portion(Enum):
    ALL = auto()
    HEADERS = auto()
    NOTHING = auto()


class Backlog:
    def __init__(self, codec: Codec) -> None:
        self._codec = codec
        self._frames: deque[LinkedFrame] = deque()
        self._hit_times: deque[int] = deque(maxlen=_CONSTANT_LOSS_HITS)
        self._follows_unusable = False

    def __len__(self) -> int:
        return len(self._frames)

    def add(self, frame: LinkedFrame) -> None:
        self._frames.append(frame)
        coded = frame.job.frame
        if coded.hit and coded.time not in self._hit_times:  # a new start can bring it again
            self._hit_times.append(coded.time)

    def clear(self) -> None:
        self._frames.clear()

    def take(self, *, final: bool) -> tuple[LinkedFrame, Portion] | None:
        """The oldest frame, unless it must wait for more. With `final`, no more will come."""
        portion = self._portion_of(self._frames[0], final=final) if self._frames else None
        if portion is None:
            return None
        frame = self._frames.popleft()
        if frame.is_anchor or frame.job.frame.unusable:
            self._follows_unusable = frame.job.frame.unusable
        return frame, portion

    def _portion_of(self, frame: LinkedFrame, *, final: bool) -> Portion | None:
        coded, lists = frame.job.frame, self._codec.reference_lists
        is_needed = frame.is_anchor or frame.may_have_holes or coded.breaks_references
        if (
            is_needed
            or coded.unfinished
            or self._follows_unusable
            or self._has_telling_vectors(frame)
        ):
            return Portion.ALL
        if not coded.header.reference:
            return Portion.NOTHING
        if lists is None:
            return Portion.ALL
        if anchor := next((each.job.frame for each in self._frames if each.is_anchor), None):
            return Portion.ALL if _may_use(lists, anchor, coded) else Portion.HEADERS
        if final:
            return Portion.HEADERS
        return Portion.ALL if len(self._frames) > _LONGEST_WAIT_FRAMES else None

    def _has_telling_vectors(self, frame: LinkedFrame) -> bool:
        if not (frame.job.request and frame.is_at_edge and self._codec.exports_vectors):
            return False
        since = frame.trace.time - _CONSTANT_LOSS_S * TICKS_PER_S
        return sum(time > since for time in self._hit_times) < _CONSTANT_LOSS_HITS


def _may_use(lists: ReferenceLists, anchor: CodedFrame, frame: CodedFrame) -> bool:
    listed = (lists.listed_numbers(anchor.header, units) for units in anchor.fields)
    return any(numbers is None or frame.header.number in numbers for numbers in listed)
