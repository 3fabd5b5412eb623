"""Tells a hole that loss left in the display times from one that the encoder meant.

A hole alone proves nothing: a still picture or a varying frame rate leaves one too. It counts as
lost frames only if something else confirms it. How much that takes depends on the order count:

| Across the hole, the count | It is loss if |
| --- | --- |
| skips | a loss is evident, or the stream has frames whose loss no header would show |
| restarts | a loss is evident, or the hole is short and the stream's rate has been steady |
| runs on | the transport has a gap, and the rate has been steady or the count may have wrapped |

A loss is *evident* if the transport has a gap there, or a header misses a reference.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

from probe.transport.records import MAX_OUTAGE_S
from probe.video.frames.cadence import Cadence, Hole
from probe.video.frames.coded import TICKS_PER_S

SHORT_HOLE_FRAMES = 8
"""A longer run of lost frames is taken to include a reference."""
_SHORTEST_COUNT_WRAP_FRAMES = 16
_SLOWEST_STEADY_PERIOD = TICKS_PER_S
"""Slower pictures are stills, which come when they will."""


@dataclass(frozen=True, slots=True)
class Evidence:
    """What is known at the place in the coded order where frames may be missing."""

    gap_here: bool
    gap_nearby: bool
    """Here, or before another of the frames that are held back."""
    references_missing: bool
    loss_could_go_unnamed: bool
    """The codec or the stream has frames whose loss no later header would show."""
    times_are_timestamps: bool
    """If not, they were made from the order count, and add nothing to it."""
    times_may_be_off: bool = False
    """Some were guessed at a wrong rate, which leaves holes of its own."""


class HoleJudge:
    """Serves one sequence, and remembers whether it has ever paused without a loss."""

    def __init__(self) -> None:
        self._rate_is_steady = True

    def lost_times(self, holes: Sequence[Hole], cadence: Cadence, evidence: Evidence) -> list[int]:
        """The display times of the frames that were lost, in order."""
        times: list[int] = []
        if cadence.period > _SLOWEST_STEADY_PERIOD:
            self._rate_is_steady = False
        pauses = [hole for hole in holes if cadence.count_runs_on(hole)]
        if any(before.after == after.before for before, after in pairwise(pauses)):
            self._rate_is_steady = False  # no loss leaves one frame between two such holes
        for hole in holes:
            if hole.frames > MAX_OUTAGE_S * TICKS_PER_S / cadence.period:
                continue
            if not cadence.count_runs_on(hole):
                times += hole.times if self._confirms_skip_or_restart(hole, evidence) else ()
            elif evidence.gap_here and self._cannot_be_a_pause(hole):
                times += hole.times
            elif not evidence.gap_nearby:
                self._rate_is_steady = False
        return times

    def _cannot_be_a_pause(self, hole: Hole) -> bool:
        return self._rate_is_steady or hole.frames >= _SHORTEST_COUNT_WRAP_FRAMES

    def _confirms_skip_or_restart(self, hole: Hole, evidence: Evidence) -> bool:
        evident = evidence.gap_here or evidence.references_missing
        count_restarts = hole.order_step is None
        if not evidence.times_are_timestamps:
            return evident and not count_restarts
        if evidence.times_may_be_off:
            return evident
        if count_restarts:
            return evident or (self._rate_is_steady and hole.frames <= SHORT_HOLE_FRAMES)
        return evident or evidence.loss_could_go_unnamed
