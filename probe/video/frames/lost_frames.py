"""Puts lost frames back into the coded order, as frames without data.

A frame is lost where the display times have a hole and something confirms it: the order count, a
missing reference or a gap in the transport. A hole alone is a still picture or a varying rate.
"""

from collections import deque
from itertools import islice

from probe.video.frames.cadence import Beat, Cadence, Hole, learn_cadence
from probe.video.frames.coded import TICKS_PER_S, CodedFrame
from probe.video.frames.display_time import LATE, Clock
from probe.video.limits import MAX_OUTAGE_S
from probe.video.syntax.header import Syntax

_MEMORY_FRAMES = 40
_FIRST_LOOK_FRAMES = 8
_LONGEST_LOOK_FRAMES = 64
_SHORTEST_COUNTER_WRAP = 16
_MOST_UNCONFIRMED = 8
_HIGHEST_FRAME_RATE = 300


class Timeline:
    """Holds back one frame, and after a sign of loss as many as it takes to see the holes."""

    def __init__(self, first: CodedFrame, syntax: Syntax, frame_rate: float) -> None:
        first.header = first.header._replace(missing=0)
        self._syntax = syntax
        self._clock = Clock(first, syntax.order_step, frame_rate)
        self._cadence = Cadence(self._clock.period, syntax.order_step)
        self._queue = deque([first])
        self._recent: deque[Beat] = deque(maxlen=_MEMORY_FRAMES)
        self._start = first.time
        self._top = self._floor = first.time
        """The latest display time handed on, and the one before: no hole is open below that."""
        self._in_decode_order = True
        self._steady = True
        self._has_p_frames = False

    def push(self, frame: CodedFrame) -> list[CodedFrame] | None:
        """The frames that can go on, or None if `frame` belongs to another time base."""
        if not self._clock.place(frame):
            return None
        before, after = self._queue[-1].decode_time, frame.decode_time
        if before is not None and after is not None and after < before:
            self._in_decode_order = False
        self._has_p_frames |= frame.header.type == "P"
        self._queue.append(frame)
        return self._release(final=False)

    def flush(self, *, cut: bool) -> list[CodedFrame]:
        """With `cut`, another programme broke into the last frame."""
        done = self._release(final=True)
        last = self._queue.pop()
        if cut:
            last.unfinished, last.hit, last.absent_share = True, False, 0.0
        return [*done, self._hand_on(last)]

    def _release(self, *, final: bool) -> list[CodedFrame]:
        queue, done = self._queue, []
        while len(queue) > 1:
            frame, following = queue[0], queue[1]
            if self._recent and not self._may_have_lost(frame, following):
                if frame.header.recovery is not None:
                    self._learn(sorted(self._recent))
                done.append(self._hand_on(queue.popleft()))
            elif final or self._sees_far_enough():
                lost = self._lost_between(frame, following, final=final)
                done += map(self._hand_on, (queue.popleft(), *lost))
            else:
                break
        return done

    def _hand_on(self, frame: CodedFrame) -> CodedFrame:
        frame.period = self._cadence.period if self._clock.timed else self._clock.nominal_period
        self._recent.append(_beat(frame))
        if frame.time > self._top:
            self._floor, self._top = self._top, frame.time
        return frame

    def _may_have_lost(self, frame: CodedFrame, following: CodedFrame) -> bool:
        if following.after_gap or following.header.missing:
            return True
        before, after = frame.decode_time, following.decode_time
        if before is None or after is None:
            return False
        return after - before > LATE * self._cadence.period

    def _anchors(self) -> list[int]:
        """The display times of the held frames that come after all before them."""
        anchors = [max(self._top, self._queue[0].time, self._queue[1].time)]
        for frame in islice(self._queue, 2, None):
            # A B frame can seem to, because its anchor was lost.
            if frame.time > anchors[-1] and not (self._has_p_frames and frame.header.type == "B"):
                anchors.append(frame.time)
        return anchors

    def _sees_far_enough(self) -> bool:
        held = len(self._queue)
        enough = len(self._recent) + held >= _FIRST_LOOK_FRAMES and len(self._anchors()) > 3
        return enough or held >= _LONGEST_LOOK_FRAMES

    def _learn(self, beats: list[Beat]) -> None:
        if len(beats) >= _FIRST_LOOK_FRAMES or not self._recent:
            cadence = learn_cadence(beats, self._cadence)
            if cadence.period * _HIGHEST_FRAME_RATE >= TICKS_PER_S:
                self._cadence, self._clock.period = cadence, cadence.period

    def _lost_between(
        self, frame: CodedFrame, following: CodedFrame, *, final: bool
    ) -> list[CodedFrame]:
        beats = sorted((*self._recent, *map(_beat, self._queue)))
        self._learn(beats)
        top = max(self._top, frame.time)
        floor = self._top if frame.time > self._top else self._floor
        expected = self._expected_losses(frame, following)
        anchors = self._anchors()
        horizon = anchors[-1] if final and expected else anchors[max(len(anchors) - 2, 0)]
        open_beats = [beat for beat in beats if floor <= beat.time <= horizon]
        times = [
            time
            for hole in self._cadence.holes(open_beats)
            if self._is_loss(hole, following, beats)
            for time in hole.times
        ]

        header, syntax = following.header, self._syntax
        needs_anchor = header.type == "B" and following.time > top
        if following.time < self._start:
            # A picture shown before the first refers to what was sent before the probe joined.
            header = header._replace(missing=0)
        elif not syntax.names_references:
            header = header._replace(missing=int(needs_anchor))
        times = self._choose(times, expected, top, needs_anchor=needs_anchor and header.missing > 0)
        if not syntax.names_references and times and times[-1] > top:
            header = header._replace(missing=1 + (len(times) > _MOST_UNCONFIRMED))
        elif len(times) > _MOST_UNCONFIRMED and header.recovery is None and not header.missing:
            # After a whole GOP, the numbers of the lost references fit older pictures.
            header = header._replace(missing=len(times))
        following.header = header
        lost = self._frames_at(times, following)
        following.stand_ins = syntax.stand_ins(header, [each.header.order for each in lost])
        if following.stand_ins and not header.missing:
            following.header = header._replace(missing=len(following.stand_ins))
        if lost and not syntax.slices_name_picture:
            _distrust_after_last_gap(frame)
        return lost

    def _expected_losses(self, frame: CodedFrame, following: CodedFrame) -> int | None:
        before, after = frame.decode_time, following.decode_time
        if before is None or after is None or not self._in_decode_order:
            return None
        periods = (after - before) / self._cadence.period
        return round(periods) - 1 if periods >= LATE else 0

    def _is_loss(self, hole: Hole, following: CodedFrame, beats: list[Beat]) -> bool:
        if hole.frames > MAX_OUTAGE_S * TICKS_PER_S / self._cadence.period:
            return False
        if self._cadence.adjoins(hole.order_step):
            if following.after_gap and (self._steady or hole.frames >= _SHORTEST_COUNTER_WRAP):
                return True
            self._steady &= any(frame.after_gap for frame in self._queue)
            return False
        shown = following.after_gap or following.header.missing > 0
        if not self._clock.timed:
            return shown and hole.order_step is not None
        if hole.order_step is None:
            return shown or (self._steady and hole.frames <= _MOST_UNCONFIRMED)
        return shown or not self._syntax.names_references or any(b.disposable for b in beats)

    def _choose(
        self, times: list[int], expected: int | None, top: int, *, needs_anchor: bool
    ) -> list[int]:
        """Those of the holes whose frames were sent at this place in the coded order."""
        reach = max(top, self._queue[1].time)
        anchor: list[int] = []
        if needs_anchor:
            for frame in islice(self._queue, 1, None):
                if frame.header.type != "B":
                    break
                reach = max(reach, frame.time)
            anchor = [time for time in times if time > reach][:1]
        if expected is None:
            return [time for time in times if time < reach] + anchor
        others = [time for time in times if time not in anchor]
        return sorted((anchor + others)[: max(expected, len(anchor))])

    def _frames_at(self, times: list[int], following: CodedFrame) -> list[CodedFrame]:
        cadence, header = self._cadence, following.header
        frames = []
        for index, time in enumerate(times):
            steps = round((time - following.time) / cadence.period) * cadence.order_step
            place = header._replace(
                order=header.order + steps,
                reference=len(times) - index <= header.missing,
                recovery=None,
                restart=False,
                missing=0,
                orphaned=False,
            )
            frame = CodedFrame(place, pts=self._clock.pts_at(time), time=time)
            frame.epoch = following.epoch
            frames.append(frame)
        return frames


def _beat(frame: CodedFrame) -> Beat:
    header = frame.header
    return Beat(frame.time, frame.epoch, header.order, not header.reference or header.type == "B")


def _distrust_after_last_gap(frame: CodedFrame) -> None:
    """The slices after that gap may be those of the picture whose header it took."""
    if frame.hit:
        units = frame.fields[-1]
        cuts = [index for index, unit in enumerate(units) if unit.cut]
        for unit in units[cuts[-1] + 1 :] if cuts else ():
            unit.cut = 0
