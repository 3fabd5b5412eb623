"""Pair each reference frame with the distorted frame that is on screen at its time."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import chain, dropwhile, islice
from typing import Generic, Protocol, TypeVar

import av
import numpy as np

from probe.errors import ProbeError
from probe.lab.compare.clip import Clip, Outline, TimedFrame
from probe.lab.compare.placement import best_offset_s, matching_indices
from probe.lab.compare.sketches import Sketch, are_unrelated, patterns, sketched
from probe.lab.compare.timeline import signed_gap_s

_HEAD_S = 5.0
_RATE_TOLERANCE = 0.02
_PATTERNS_CHECKED = 1000


class Timed(Protocol):
    @property
    def time_s(self) -> float: ...


Moment = TypeVar("Moment", bound=Timed)


@dataclass(frozen=True, slots=True)
class Pair(Generic[Moment]):
    index: int
    """Of the reference frame, from 0."""
    reference: Moment
    distorted: TimedFrame
    lost: bool
    """The frame never came, so that `shown` is an earlier one."""
    ended: bool
    """It is lost, and no later frame comes either."""

    @property
    def shown(self) -> av.VideoFrame:
        return self.distorted.frame


def placed_frames(
    reference: Outline, sketches: Iterable[Sketch], distorted: Clip, offset_s: float | None = None
) -> Iterator[TimedFrame]:
    """The distorted frames with their times in the reference. Reads `sketches` only as needed."""
    own = distorted.outline
    if offset_s is None and own.start_s is None:
        times_s = _matched_times_s(reference, list(sketches), distorted)
        placed = zip(distorted.frames(), times_s, strict=False)
        return (replace(timed, time_s=time_s) for timed, time_s in placed)
    # A clip without a clock runs at the other's rate.
    pace = reference.period_s / own.period_s if None in (reference.start_s, own.start_s) else 1.0
    if offset_s is None:
        offset_s = _offset_s(reference, iter(sketches), distorted, pace)
    return (replace(t, time_s=offset_s + t.time_s * pace) for t in distorted.frames())


def paired(
    reference: Iterable[Moment], distorted: Iterator[TimedFrame], period_s: float
) -> Iterator[Pair[Moment]]:
    """A pair per reference frame, once there is a picture. A lost one stands as the one before."""
    shown, coming = None, next(distorted, None)
    for index, moment in enumerate(reference):
        while coming is not None and coming.time_s < moment.time_s + period_s / 2:
            gap_s = abs(coming.time_s - moment.time_s)
            if shown is not None and abs(shown.time_s - moment.time_s) < gap_s:
                break
            shown, coming = coming, next(distorted, None)
        if shown is not None:
            lost = shown.time_s < moment.time_s - period_s / 2
            yield Pair(index, moment, shown, lost, lost and coming is None)


def check_match(reference: Outline, distorted: Clip) -> None:
    """Refuse clips whose frames cannot be paired."""
    own = distorted.outline
    if (own.width, own.height) != (reference.width, reference.height):
        raise ProbeError(
            f"picture sizes differ: {distorted.path} is {own.width}x{own.height} and the "
            f"reference is {reference.width}x{reference.height}; scale one to the other's size"
        )
    if own.stated_rate is None or reference.stated_rate is None:
        return
    ratios = (own.stated_rate / reference.stated_rate, own.period_s / reference.period_s)
    if all(abs(ratio - 1) > _RATE_TOLERANCE for ratio in ratios):
        raise ProbeError(
            f"frame rates differ: {distorted.path} has {1 / own.period_s:.4g} frames a second and "
            f"the reference has {1 / reference.period_s:.4g}; convert one to the other's rate"
        )


def _check_related(reference: list[Sketch], sketches: list[Sketch], distorted: Clip) -> None:
    if are_unrelated(*(patterns(clip[:_PATTERNS_CHECKED]) for clip in (reference, sketches))):
        raise ProbeError(
            f"{distorted.path} does not begin with the reference's pictures; check both files, "
            "or say with --offset where in the reference it begins"
        )


def _matched_times_s(reference: Outline, ours: list[Sketch], distorted: Clip) -> list[float]:
    theirs = list(sketched(distorted.frames()))
    _check_related(ours, theirs, distorted)
    indices = matching_indices(patterns(ours), patterns(theirs))
    inside = indices.clip(0, len(ours) - 1)
    times_s = np.array([sketch.time_s for sketch in ours])
    return [float(time_s) for time_s in times_s[inside] + (indices - inside) * reference.period_s]


def _offset_s(reference: Outline, ours: Iterator[Sketch], distorted: Clip, pace: float) -> float:
    own = distorted.outline
    theirs: Iterator[Sketch] = (
        Sketch(sketch.time_s * pace, sketch.luma) for sketch in sketched(distorted.frames())
    )
    our_first, their_first = next(ours), next(theirs)
    by_clock_s = _offset_by_clock_s(reference, own)
    same_start = reference.start_s is not None and reference.start_s == own.start_s
    if same_start and np.array_equal(our_first.luma, their_first.luma):
        return 0.0
    count = math.ceil(_HEAD_S / reference.period_s)
    our_head = _head(chain([our_first], ours), count, by_clock_s)
    their_head = _head(chain([their_first], theirs), count, -by_clock_s)
    _check_related(our_head, their_head, distorted)
    return best_offset_s(our_head, their_head, (by_clock_s, 0.0), reference.period_s)


def _offset_by_clock_s(reference: Outline, distorted: Outline) -> float:
    """The offset if both clips share a clock, or 0 if they would not overlap on it."""
    if reference.start_s is None or distorted.start_s is None:
        return 0.0
    gap_s = signed_gap_s(distorted.start_s, reference.start_s)
    earlier = reference if gap_s > 0 else distorted
    return gap_s if abs(gap_s) < (earlier.duration_s or np.inf) else 0.0


def _head(sketches: Iterator[Sketch], count: int, joined_s: float) -> list[Sketch]:
    """The first frames of a clip, and those from where the other clip may join it."""
    head = list(islice(sketches, count))
    if joined_s > _HEAD_S / 2:
        head += islice(dropwhile(lambda sketch: sketch.time_s < joined_s - 1, sketches), count)
    return head
