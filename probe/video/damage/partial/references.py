"""Which frames a frame is predicted from.

FFmpeg's vectors say whether they point into the past or the future, but not at which picture. So
a frame is taken to use its nearest reference on each side, as most of its macroblocks do.
"""

from collections import deque
from dataclasses import dataclass
from operator import attrgetter
from typing import NamedTuple

from probe.arrays import FloatArray
from probe.video.damage.jobs import Decode
from probe.video.frames.coded import TICKS_PER_S

_MAX_REFERENCES = 16
_BY_TIME = attrgetter("time")


@dataclass(slots=True, eq=False)
class Trace:
    """What later frames need to know of a frame. The defaults are those of a lost one."""

    time: int
    hit_share: float = 1.0
    """By the headers alone: 1 if the frame is hit, and else the mean of its two sources."""
    errors: FloatArray | float = 1.0
    """The error map that it passes on, or one value for every macroblock."""
    shown: bool = True
    """False if it arrived, but the decoder made no picture of it."""
    small_luma: FloatArray | None = None
    """Of an anchor, if the next one's vectors have to be guessed."""


class Sources(NamedTuple):
    past: Trace
    future: Trace
    """The same as `past`, unless the frame is shown before one of its references."""


@dataclass(frozen=True, slots=True, eq=False)
class LinkedFrame:
    job: Decode
    trace: Trace
    sources: Sources | None
    """None for an I frame."""
    anchor_number: int | None
    """How many anchors came before it. None if it is no anchor."""

    @property
    def is_anchor(self) -> bool:
        return self.anchor_number is not None

    @property
    def may_have_holes(self) -> bool:
        """A frame that no known loss reached is requested only in search of hidden damage."""
        request = self.job.request
        return self.job.frame.hit or (request is not None and not request.reached)

    @property
    def is_at_edge(self) -> bool:
        """Whether it lies where damage begins or ends, between a hit source and a sound one."""
        return 0 < self.trace.hit_share < 1


class References:
    """Takes the frames from an entry point on, in coded order."""

    def __init__(self) -> None:
        self._traces: deque[Trace] = deque(maxlen=_MAX_REFERENCES)
        self._anchors = self._anchor_time = 0

    def link(self, job: Decode) -> LinkedFrame:
        """The caller fills in the rest of its trace, before it reads that of any later frame."""
        frame = job.frame
        self._add_lost(job)
        sources = None if frame.header.type == "I" else self._sources(job)
        inherited = sum(each.hit_share for each in sources or ()) / 2
        trace = Trace(frame.time, 1.0 if frame.hit else inherited)
        if frame.header.reference:
            self._traces.append(trace)
        if self._anchors and frame.time <= self._anchor_time:
            return LinkedFrame(job, trace, sources, None)
        self._anchor_time, self._anchors = frame.time, self._anchors + 1
        return LinkedFrame(job, trace, sources, self._anchors - 1)

    def _add_lost(self, job: Decode) -> None:
        """A lost frame comes in no job. Only a request that names it as a reference tells of it."""
        frame, request = job.frame, job.request
        if request is None or not (job.gop_lost_references or frame.missing_references):
            return
        offsets_s = [-request.past_reference_s]
        if frame.header.type == "B":
            offsets_s.append(request.future_reference_s)
        for offset_s in offsets_s:
            time = frame.time + round(offset_s * TICKS_PER_S)
            if all(each.time != time for each in self._traces):
                self._traces.append(Trace(time))

    def _sources(self, job: Decode) -> Sources:
        time = job.frame.time
        # What was sent before decoding began is sound, unless the planner knows of a loss.
        doubt = float(job.request is not None and job.request.reached)
        unseen = Trace(time - 1, hit_share=doubt, errors=doubt)
        past = max((t for t in self._traces if t.time < time), key=_BY_TIME, default=unseen)
        future = min((t for t in self._traces if t.time > time), key=_BY_TIME, default=past)
        return Sources(past, future if job.frame.header.type == "B" else past)
