"""Collects what becomes known of each frame, and hands the frames on in display order."""

import heapq
from collections.abc import Callable
from typing import Generic

from probe.video.damage.field_pairs import FieldPairs
from probe.video.damage.frame_damage import FrameDamage, Measurement
from probe.video.damage.reach import AssessedFrame, Reach
from probe.video.frames.coded import CodedFrame


class DisplayQueue(Generic[Measurement]):
    def __init__(self, first: CodedFrame) -> None:
        self.complete_until = first.time - 1
        """No frame that is still to come is shown at or before this time."""
        self.latest_time = first.time
        self._start_time = first.time
        self._picture_is_complete = not first.header.recovery
        """If the sequence starts with a gradual refresh, false until that has ended."""
        self._order: list[tuple[int, int]] = []
        """A heap of display times and serials."""
        self._waiting: dict[int, FrameDamage[Measurement]] = {}
        self._field_pairs: FieldPairs[Measurement] | None = (
            FieldPairs() if first.header.geometry.pictures_are_fields else None
        )

    def __contains__(self, serial: object) -> bool:
        return serial in self._waiting

    def add(self, assessed: AssessedFrame, *, estimated: bool, frozen: bool) -> None:
        """A frame from before the first whole picture is left out: joining is no damage."""
        serial, frame, reach, refreshed_from = assessed
        if frame.time > self.latest_time:
            # A new anchor. All that are shown before the last one have been sent by now. A lost
            # frame proves no such thing, as it may have been a B frame whose anchor is lost too.
            if not frame.lost:
                self.complete_until = self.latest_time
            self.latest_time = frame.time
        if refreshed_from:
            self._picture_is_complete = True
        if self._picture_is_complete and frame.time >= self._start_time:
            heapq.heappush(self._order, (frame.time, serial))
            self._waiting[serial] = FrameDamage(frame, reach, None, estimated, frozen)

    def needs_picture(self, serial: int) -> bool:
        return serial in self._waiting and not self._waiting[serial].frozen

    def note_measurement(self, serial: int, measurement: Measurement | None, depth: float) -> None:
        if damage := self._waiting.get(serial):
            self._waiting[serial] = damage._replace(measurement=measurement, depth=depth)

    def note_estimated(self, serial: int) -> None:
        self._waiting[serial] = self._waiting[serial]._replace(estimated=True)

    def note_no_picture(self, serial: int) -> None:
        """That is a freeze only if a loss caused it, and not the edge of the input."""
        damage = self._waiting[serial]
        frozen = damage.reach.losses > 0 and not damage.frame.unfinished
        self._waiting[serial] = damage._replace(frozen=frozen)

    def pop(
        self, until: int, is_awaited: Callable[[int], bool], is_withheld: Callable[[int], bool]
    ) -> list[FrameDamage[Measurement]]:
        """The frames that are shown by `until`, up to the first that awaits a result."""
        order, done = self._order, []
        while order and order[0][0] <= until and not is_awaited(order[0][1]):
            serial = heapq.heappop(order)[1]
            damage = self._waiting.pop(serial)
            if is_withheld(serial):
                reach = Reach(max(damage.reach.losses, 1), 1.0)
                damage = damage._replace(reach=reach, frozen=True)
            done.append(damage)
        if self._field_pairs:
            return self._field_pairs.join(done, final=until >= self.latest_time and not order)
        return done
