"""Finds the frames that never arrived, and puts them into the coded order as frames without data.

Frames come in coded order, but a lost one shows as a hole in the *display* order, and a hole may
yet be filled by a frame that is sent later. So this stage works on a short queue:

1. Usually it holds back one frame, and hands that on when the next shows no sign of loss.
2. At a sign of loss between the queue's first two frames (a gap, a missing reference or a late
   decoding time), it holds frames back until the holes around that place are certain. An *anchor*
   is a frame that is shown after all that were sent before it. Once another anchor has come, no
   frame can fill a hole before the last.
3. `holes` judges which of those holes are loss. This module picks the ones whose frames were sent
   at this place, and makes a lost frame for each. The others wait for their own sign of loss.
4. The frame after the place is told how many references it misses, and gets blank pictures for
   them. That is how a lost reference comes to damage later frames.

What always holds:

- Every frame that is accepted comes out once, in the order in which it came.
- Lost frames come out just before the first frame that arrived after them.
- No more than `_LONGEST_LOOK_FRAMES` frames are held back.
"""

from collections import deque
from itertools import islice, takewhile

from probe.video.frames.cadence import Cadence, Slot, learn_cadence, slot_of
from probe.video.frames.coded import TICKS_PER_S, CodedFrame
from probe.video.frames.display_time import LATE, DisplayClock
from probe.video.frames.holes import SHORT_HOLE_FRAMES, Evidence, HoleJudge
from probe.video.syntax.codec import Codec, HeaderParser

_MEMORY_FRAMES = 40
_FRAMES_TO_LEARN_FROM = 8
_ANCHORS_TO_SEE = 4
_LONGEST_LOOK_FRAMES = 64


class LostFrameFinder:
    """Serves one sequence, from its entry point `first`."""

    def __init__(
        self, first: CodedFrame, codec: Codec, parser: HeaderParser, frame_rate: float
    ) -> None:
        first.missing_references = 0  # they were sent before the probe joined
        self._codec, self._parser = codec, parser
        self._nominal_period = TICKS_PER_S / frame_rate
        self._cadence = Cadence(self._nominal_period, codec.order_step)
        self._clock = DisplayClock(first, codec.order_step, self._nominal_period)
        self._judge = HoleJudge()
        self._queue = deque([first])
        self._drained: CodedFrame | None = None
        """It has been handed on, but stays in the queue to be compared with the next frame."""
        self._start_time = first.time

        # Of the frames that have been handed on:
        self._recent: deque[Slot] = deque(maxlen=_MEMORY_FRAMES)
        self._last_anchor = self._anchor_before = first.time
        """Display times. No hole is still open before the earlier one."""

        # What the stream has shown of itself:
        self._decode_times_rise = True
        self._has_p_frames = False

    def push(self, frame: CodedFrame) -> list[CodedFrame] | None:
        """The frames that can go on, or None if `frame` belongs to another time base."""
        if not self._clock.place(frame, self._cadence.period):
            return None
        step = _decode_step(self._queue[-1], frame)
        if step is not None and step < 0:
            self._decode_times_rise = False
        self._has_p_frames |= frame.header.type == "P"
        self._queue.append(frame)
        return self._release(final=False)

    def flush(self, *, broken_off: bool) -> list[CodedFrame]:
        """With `broken_off`, another programme broke into the last frame."""
        done = self._release(final=True)
        last = self._queue.pop()
        if broken_off:
            last.unfinished, last.hit, last.absent_share = True, False, 0.0
        return self._without_drained([*done, self._hand_on(last)])

    def drain(self) -> list[CodedFrame]:
        """The video has paused. All frames go on now, and later ones may still follow from them."""
        done = self._release(final=True)
        (last,) = self._queue
        if last is not self._drained:
            last.period, self._drained = self._period, last
            done.append(last)
        return done

    @property
    def _period(self) -> float:
        return self._cadence.period if self._clock.uses_timestamps else self._nominal_period

    def _without_drained(self, frames: list[CodedFrame]) -> list[CodedFrame]:
        return frames[1:] if frames and frames[0] is self._drained else frames

    def _release(self, *, final: bool) -> list[CodedFrame]:
        queue, done = self._queue, []
        while len(queue) > 1:
            # The first frame waits too, so that the cadence is learnt before any frame goes on.
            if self._recent and not self._shows_sign_of_loss(queue[0], queue[1]):
                if queue[0].header.is_entry_point and len(self._recent) >= _FRAMES_TO_LEARN_FROM:
                    self._cadence = learn_cadence(sorted(self._recent), self._cadence)
                done.append(self._hand_on(queue.popleft()))
            elif final or self._holes_are_certain():
                lost = self._find_lost_frames(queue[0], queue[1], final=final)
                done += map(self._hand_on, (queue.popleft(), *lost))
            else:
                break
        return self._without_drained(done)

    def _hand_on(self, frame: CodedFrame) -> CodedFrame:
        frame.period = self._period
        self._recent.append(slot_of(frame))
        if frame.time > self._last_anchor:
            self._anchor_before, self._last_anchor = self._last_anchor, frame.time
        return frame

    def _shows_sign_of_loss(self, before: CodedFrame, after: CodedFrame) -> bool:
        return (
            after.follows_loss or (_decode_step(before, after) or 0) > LATE * self._cadence.period
        )

    def _holes_are_certain(self) -> bool:
        held = len(self._queue)
        knows_cadence = len(self._recent) + held >= _FRAMES_TO_LEARN_FROM
        sees_far_enough = knows_cadence and len(self._anchor_times()) >= _ANCHORS_TO_SEE
        return sees_far_enough or held >= _LONGEST_LOOK_FRAMES

    def _anchor_times(self) -> list[int]:
        """The latest time up to the queue's second frame, then that of each anchor after it."""
        times = [max(self._last_anchor, self._queue[0].time, self._queue[1].time)]
        for frame in islice(self._queue, 2, None):
            # A B frame can seem to be an anchor, because the real one was lost.
            if frame.time > times[-1] and not (self._has_p_frames and frame.header.type == "B"):
                times.append(frame.time)
        return times

    def _find_lost_frames(
        self, before: CodedFrame, after: CodedFrame, *, final: bool
    ) -> list[CodedFrame]:
        """Those that were sent between the queue's first two.

        This also sets the missing and the blank references of `after`, and may mark the last
        slices of `before` as uncertain.
        """
        slots = sorted((*self._recent, *map(slot_of, self._queue)))
        self._cadence = learn_cadence(slots, self._cadence)
        room = self._room_between(before, after)
        first, last = self._span_to_search(before, to_the_end=final and bool(room))
        holes = self._cadence.holes([slot for slot in slots if first <= slot.time <= last])
        times = self._judge.lost_times([*holes], self._cadence, self._evidence(after, slots, first))

        latest = max(self._last_anchor, before.time)
        missing = self._references_known_missing(after, latest)
        anchor_is_lost = missing > 0 and _lacks_its_anchor(after, latest)
        times = self._sent_here(times, room, latest, anchor_is_lost=anchor_is_lost)
        missing = self._references_missing(missing, times, after, latest)
        after.missing_references = missing

        lost = [self._lost_frame(time, after, len(times) - n) for n, time in enumerate(times)]
        orders = [frame.header.order for frame in lost]
        after.blank_references = self._parser.blank_references(after.header, missing, orders)
        # The parser can know of more: a counter that has wrapped shows none missing.
        after.missing_references = missing or len(after.blank_references)
        if lost and not self._codec.decodes_without_first_slice:
            _distrust_slices_after_last_gap(before)
        return lost

    def _room_between(self, before: CodedFrame, after: CodedFrame) -> int | None:
        """For how many frames the decoding times leave room. None if they cannot tell."""
        step = _decode_step(before, after)
        if step is None or not self._decode_times_rise:
            return None
        periods = step / self._cadence.period
        return round(periods) - 1 if periods >= LATE else 0

    def _span_to_search(self, before: CodedFrame, *, to_the_end: bool) -> tuple[int, int]:
        """The display times between which holes are neither dealt with nor still to be filled."""
        first = self._last_anchor if before.time > self._last_anchor else self._anchor_before
        anchors = self._anchor_times()
        return first, anchors[-1] if to_the_end or len(anchors) == 1 else anchors[-2]

    def _evidence(self, after: CodedFrame, slots: list[Slot], from_time: int) -> Evidence:
        return Evidence(
            gap_here=after.after_gap,
            gap_nearby=any(frame.after_gap for frame in self._queue),
            references_missing=after.missing_references > 0,
            loss_could_go_unnamed=(
                not self._codec.names_references or any(slot.disposable for slot in slots)
            ),
            times_are_timestamps=self._clock.uses_timestamps,
            times_may_be_off=self._clock.has_misplaced_frames_from(from_time),
        )

    def _references_known_missing(self, after: CodedFrame, latest: int) -> int:
        """By the frame's own header and time."""
        if after.time < self._start_time:
            return 0  # it refers to what was sent before the probe joined
        if self._codec.names_references:
            return after.missing_references
        return int(_lacks_its_anchor(after, latest))

    def _sent_here(
        self, times: list[int], room: int | None, latest: int, *, anchor_is_lost: bool
    ) -> list[int]:
        """Those of the lost frames that were sent between the queue's first two."""
        shown_by = max(latest, self._queue[1].time)
        anchor: list[int] = []
        if anchor_is_lost:
            # It is the first lost frame to be shown after all the B frames that wait for it.
            waiting = takewhile(lambda each: each.header.type == "B", islice(self._queue, 1, None))
            shown_by = max(shown_by, *(frame.time for frame in waiting))
            anchor = [time for time in times if time > shown_by][:1]
        if room is None:
            return [time for time in times if time < shown_by] + anchor
        others = [time for time in times if time not in anchor]
        return sorted((anchor + others)[: max(room, len(anchor))])

    def _references_missing(
        self, known: int, times: list[int], after: CodedFrame, latest: int
    ) -> int:
        """`known`, corrected by the display times of the frames that were lost before `after`."""
        is_long = len(times) > SHORT_HOLE_FRAMES
        if not self._codec.names_references and times and times[-1] > latest:
            return 2 if is_long else 1  # an anchor is among them; in a long run, both are
        if is_long and not known and not after.header.is_entry_point:
            return len(times)  # after a whole GOP, the lost references' numbers fit older pictures
        return known

    def _lost_frame(self, time: int, after: CodedFrame, frames_before: int) -> CodedFrame:
        """Which lost frames were the missing references is unknown, so the last are taken."""
        cadence, header = self._cadence, after.header
        header = header._replace(
            order=header.order + round((time - after.time) / cadence.period) * cadence.order_step,
            reference=frames_before <= after.missing_references,
            recovery=None,
            restarts_order=False,
            missing_references=0,
            orphaned=False,
        )
        return CodedFrame(header, pts=self._clock.pts_at(time), time=time, epoch=after.epoch)


def _decode_step(before: CodedFrame, after: CodedFrame) -> int | None:
    if before.decode_time is None or after.decode_time is None:
        return None
    return after.decode_time - before.decode_time


def _lacks_its_anchor(frame: CodedFrame, latest: int) -> bool:
    """A B frame is sent after a frame that is shown later. This one was not."""
    return frame.header.type == "B" and frame.time > latest


def _distrust_slices_after_last_gap(frame: CodedFrame) -> None:
    """They may be those of the picture whose header the gap took."""
    if frame.hit:
        units = frame.fields[-1]
        cuts = [index for index, unit in enumerate(units) if unit.cut]
        for unit in units[cuts[-1] + 1 :] if cuts else ():
            unit.cut = 0
