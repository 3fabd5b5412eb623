"""Joins fields that were coded as pictures of their own into frames.

With HEVC's `field_seq_flag`, each field has its own order count and references, and other pictures
can be sent between the two of a frame. A decoder gives each out alone. So the video stage treats
every field as a frame, and only here, in display order, do they meet.

A frame is as damaged as its worse field, and lost only if both are.
"""

from dataclasses import replace
from typing import Generic

from probe.video.damage.frame_damage import FrameDamage, Measurement
from probe.video.damage.reach import Reach
from probe.video.frames.display_time import LATE


class FieldPairs(Generic[Measurement]):
    """Serves one sequence. Lost fields keep their places, so fields pair off from the first on."""

    def __init__(self) -> None:
        self._first: FrameDamage[Measurement] | None = None

    def join(
        self, fields: list[FrameDamage[Measurement]], *, final: bool
    ) -> list[FrameDamage[Measurement]]:
        """The frames that `fields` complete. With `final`, no field is kept back."""
        frames = []
        for field in fields:
            first, self._first = self._first, field
            if first and field.frame.time - first.frame.time < LATE * first.frame.period:
                frames.append(_frame_of(first, field))
                self._first = None
            elif first:
                frames.append(_frame_of(first))  # the stream paused after it
        if final and self._first:
            frames.append(_frame_of(self._first))
            self._first = None
        return frames


def _frame_of(*fields: FrameDamage[Measurement]) -> FrameDamage[Measurement]:
    first = fields[0].frame
    arrived = [each.frame for each in fields if not each.frame.lost]
    frame = arrived[0] if arrived else first
    worse, *better = sorted(fields, key=lambda each: -each.depth)
    return FrameDamage(
        replace(frame, time=first.time, pts=first.pts, period=2 * first.period),
        Reach._make(map(max, zip(*(each.reach for each in fields), strict=True))),
        worse.measurement,
        estimated=any(each.estimated for each in fields),
        frozen=bool(arrived) and any(each.frozen or each.frame.lost for each in fields),
        depth=worse.depth,
        other_field=better[0].measurement if better else None,
    )
