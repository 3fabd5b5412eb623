"""Finds damaged macroblocks by decoding twice.

The `viewer` twin gets the stream as it arrived, and conceals, as a receiver does. The `marker` twin
gets only the bytes that are certain, and leaves blank whatever it cannot decode from them. Their
pictures differ exactly where they depend on lost data. The decoders themselves carry that
difference into later frames, through every reference, prediction and filter, so this code needs no
motion vectors and no reference lists.

A decoder gives out its pictures late and in display order, and may drop one. So each twin's picture
of a requested frame is held until neither twin can give any more for that frame. Then `difference`
compares the two.

What always holds:

- Both twins get the same frames in the same order, and the marker the blank references too.
- Each requested frame gets one finding, at most `_LONGEST_DELAY_FRAMES` frames later.
- Only the marker's buffers are blanked, so the twins differ even in a hole that neither writes to.
- A picture that is held is never handed back to its decoder as a buffer.
"""

import av

from probe.video.damage.decoder import Output
from probe.video.damage.difference import depth
from probe.video.damage.jobs import Decode, Detail, Start, Withheld
from probe.video.damage.marker import Marker
from probe.video.damage.method import Finding
from probe.video.damage.viewer import Viewer
from probe.video.syntax.codec import Codec

_LONGEST_DELAY_FRAMES = 48
_MAX_UNPAIRED_FRAMES = 8


class Twins:
    def __init__(self, codec: Codec, detail: Detail) -> None:
        self._viewer = Viewer(codec, detail)
        self._marker = Marker(codec, detail)
        self._sent = 0
        self._requested: dict[int, int] = {}
        """For each open request's serial, how many frames had been sent with it."""
        self._seen: dict[int, av.VideoFrame] = {}
        self._marked: dict[int, av.VideoFrame] = {}
        """The pictures of open requests that the viewer and the marker have given out."""

    def start(self, job: Start) -> None:
        self._viewer.start(job.entry, may_leave_unwritten=job.may_leave_unwritten)
        self._marker.start(job.entry)

    def decode(self, job: Decode) -> list[Finding | Withheld]:
        self._sent += 1
        if job.request:
            self._requested[job.serial] = self._sent
        seen, withheld = self._viewer.decode(job, held=self._seen.values())
        marked = self._marker.decode(job, held=self._marked.values())
        findings = self._pair(seen, marked)
        return [*findings] if withheld is None else [Withheld(job.pass_id, withheld), *findings]

    def stop(self) -> list[Finding]:
        return self._pair(self._viewer.stop(), self._marker.stop())

    def _pair(self, seen: list[Output], marked: list[Output]) -> list[Finding]:
        self._seen.update(each for each in seen if each.serial in self._requested)
        self._marked.update(each for each in marked if each.serial in self._requested)
        crowded = max(len(self._seen), len(self._marked)) > _MAX_UNPAIRED_FRAMES
        findings = []
        # The viewer's pictures go first, as they are in display order.
        for serial in dict.fromkeys((*self._seen, *self._requested)):
            takes_room = crowded and (serial in self._seen or serial in self._marked)
            if takes_room or self._is_overdue(serial) or self._has_left_both(serial):
                findings.append(self._close(serial))
        return findings

    def _is_overdue(self, serial: int) -> bool:
        return self._sent - self._requested[serial] > _LONGEST_DELAY_FRAMES

    def _has_left_both(self, serial: int) -> bool:
        return not (self._viewer.holds(serial) or self._marker.holds(serial))

    def _close(self, serial: int) -> Finding:
        del self._requested[serial]
        seen, marked = self._seen.pop(serial, None), self._marked.pop(serial, None)
        return Finding(serial, seen, depth(seen, marked))
