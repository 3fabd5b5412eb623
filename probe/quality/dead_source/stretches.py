"""Suspect time, cut into stretches from one look to the next, and the verdict on each.

A stretch is still if the pictures at its two ends are the same, and black if both are black. Until
its second look has been decoded, or if it never gets one, it is taken to go on like the stretch
before. A *fresh* stretch has no such predecessor, as the headers have just shown a change. It
counts as alive until its looks say otherwise.

Times are on the watch's own clock, which adds up the frames' periods.
"""

import math
from collections import deque
from dataclasses import dataclass
from typing import NamedTuple

from probe.quality.dead_source.sights import are_same, is_black
from probe.video.damage.jobs import Look, Sight

_BRIDGED_S = 3.0
"""A run goes on over so long a gap, such as a burst of refinement leaves."""


class Verdict(NamedTuple):
    black_since_s: float | None = None
    still_since_s: float | None = None
    """When the unbroken run began, of which the stretch is a part."""
    is_unknown: bool = False
    """It is probably dead, and no picture could be decoded."""

    @property
    def is_dead(self) -> bool:
        return self.black_since_s is not None or self.still_since_s is not None

    @property
    def since_s(self) -> float:
        """Of its longer run. Infinite if it is not dead."""
        starts = self.black_since_s, self.still_since_s
        return min((each for each in starts if each is not None), default=math.inf)


class RunLengths(NamedTuple):
    black_s: float = 0.0
    still_s: float = 0.0
    """Here black is not still."""

    def including(self, verdict: Verdict, end_s: float) -> "RunLengths":
        """The longest, with a stretch that ends then."""
        if verdict.black_since_s is not None:
            return self._replace(black_s=max(self.black_s, end_s - verdict.black_since_s))
        return self._replace(still_s=max(self.still_s, end_s - verdict.since_s))


ALIVE = Verdict()


@dataclass(slots=True, eq=False)
class Stretch:
    start_s: float
    end_s: float
    is_fresh: bool
    is_probably_dead: bool = False
    """By the headers, or by the verdict before. If not, it is more likely a calm scene."""
    first: Look | None = None
    second: Look | None = None
    is_awaited: bool = False
    """Its second look will come soon, and reports wait for that."""
    has_ended: bool = False
    verdict: Verdict = ALIVE

    @property
    def is_being_decoded(self) -> bool:
        return bool(self.first and self.second and (self.first.is_open or self.second.is_open))


class Verdicts:
    """Judges the stretches in order, as their looks come back."""

    def __init__(self) -> None:
        self.unsettled: deque[Stretch] = deque()
        """Their verdicts are provisional. Append each new stretch."""
        self.dead_jpeg: bytes | None = None
        self._latest = ALIVE
        self._sight: Sight | None = None
        """The last picture seen."""
        self._last_dead, self._dead_until_s = ALIVE, 0.0
        self._runs = RunLengths()

    def update(self) -> None:
        unsettled = self.unsettled
        while unsettled and unsettled[0].has_ended and not unsettled[0].is_being_decoded:
            self._settle(unsettled.popleft())
        verdict = self._latest
        for stretch in unsettled:
            verdict = stretch.verdict = self._presumed(stretch, verdict)

    def take_runs(self) -> RunLengths:
        """Of the stretches settled since the last call. A slow worker may settle one long after."""
        self.update()
        runs, self._runs = self._runs, RunLengths()
        return runs

    def are_awaited_until(self, end_s: float) -> bool:
        """Call `update` first."""
        return any(each.is_awaited and each.start_s < end_s for each in self.unsettled)

    def _presumed(self, stretch: Stretch, before: Verdict) -> Verdict:
        """Without a second look."""
        stays_unknown = before.is_unknown and stretch.is_probably_dead
        return before if stays_unknown or not stretch.is_fresh else ALIVE

    def _settle(self, stretch: Stretch) -> None:
        if stretch.first and stretch.second:
            stretch.verdict = self._judge(stretch, stretch.first.sight, stretch.second.sight)
            since_s = stretch.verdict.still_since_s
            if since_s is not None and since_s < stretch.start_s:
                stretch.start_s = self._dead_until_s  # the run has bridged any gap
            self._sight = stretch.second.sight or self._sight
            if self._sight and stretch.verdict.is_dead:
                self.dead_jpeg = self._sight.jpeg
        else:
            stretch.verdict = self._presumed(stretch, self._latest)
        self._latest = stretch.verdict
        if stretch.verdict.is_dead:
            self._last_dead, self._dead_until_s = stretch.verdict, stretch.end_s
            self._runs = self._runs.including(stretch.verdict, stretch.end_s)
        elif stretch.verdict.is_unknown and self._adjoins_run(stretch):
            self._dead_until_s = stretch.end_s  # the pictures on either side may yet be the same
        elif stretch.second:
            self._last_dead = ALIVE  # no gap is bridged in which a change was seen
        stretch.first = stretch.second = None

    def _adjoins_run(self, stretch: Stretch) -> bool:
        return stretch.start_s - self._dead_until_s <= _BRIDGED_S

    def _judge(self, stretch: Stretch, first: Sight | None, second: Sight | None) -> Verdict:
        if first is None or second is None:
            return Verdict(is_unknown=stretch.is_probably_dead)
        before = self._last_dead if self._adjoins_run(stretch) else ALIVE
        goes_on = self._sight is not None and are_same(self._sight, first)
        black_since_s = still_since_s = None
        if is_black(first) and is_black(second):
            black_since_s = _earliest(before.black_since_s, stretch.start_s)
        if are_same(first, second):
            still_since_s = _earliest(before.still_since_s if goes_on else None, stretch.start_s)
        return Verdict(black_since_s, still_since_s)


def _earliest(since_s: float | None, start_s: float) -> float:
    return start_s if since_s is None else since_s
