"""Gives each frame a display time, free of wraps, jumps and bit errors.

A frame has two witnesses to its time. The timestamp (PTS) is exact, but may be absent, corrupt or
on a new base. The order count is always there, but restarts, and cannot tell how long a gap was.
The clock compares both with those of the *latest* frame, the one with the highest time so far, and
gives the timestamp one of five readings:

| Reading | When | The frame's time |
| --- | --- | --- |
| credible | Both moved the same way. | The timestamp. |
| another rate | Frames without timestamps were placed at a wrong rate. | From the count, anew. |
| after a lost restart | After a loss, time went on but the count went back. | The timestamp. |
| wrong | They disagree, and no loss or entry point explains it. | From the count. |
| new time base | A splice, or a jump at a loss or an entry point. | None: the sequence ends. |

A step forward is a jump if it is longer than any outage, or than the time that can have passed.

Two wrong timestamps in a row that are off by the same amount move the clock's offset. If wrong ones
keep coming, the clock does without timestamps for the rest of the sequence.

What always holds:

- Frames come in coded order, and their times rise with display order.
- A frame that `place` refuses gets no time.
- A placed frame's `pts` fits its time, or is None where timestamps are not in use.
"""

import math
from enum import Enum, auto

from probe.transport.records import MAX_OUTAGE_S
from probe.video.frames.coded import TICKS_PER_S, CodedFrame
from probe.video.syntax.bits import unwrap

PTS_WRAP = 1 << 33
LATE = 1.7
"""A step of this many periods has skipped a frame. A repeated field makes at most 1.5."""

_DEEPEST_REORDER_FRAMES = 64
_WIDEST_RATE_CHANGE = 2.6
"""From 24 to 60 frames a second."""
_SHORTEST_WRAP_FRAMES = 4
"""Half the shortest cycle of an order count."""
_LONGEST_LEAD_IN_S = 3
"""How long before a sequence's first frame a later-sent one may be shown."""
_JITTER_S, _JITTER_FRAMES, _BUFFER_S = 0.5, 4, 2.0
"""Timestamps can outrun arrival by the jitter, and by running twice as fast to fill the buffer."""
# A wrong timestamp adds so much distrust, and a credible one takes away 1.
_DISTRUST_STEP, _DISTRUST_LIMIT = 4, 10


class _Timestamps(Enum):
    IN_USE = auto()
    ABSENT = auto()
    """The first frame had none. An entry point that has one starts a new sequence."""
    DISTRUSTED = auto()


class _Reading(Enum):
    CREDIBLE = auto()
    ANOTHER_RATE = auto()
    AFTER_LOST_RESTART = auto()
    WRONG = auto()
    NEW_TIME_BASE = auto()


class DisplayClock:
    """Serves one sequence. A `period` is the usual ticks between frames, as now known."""

    def __init__(self, first: CodedFrame, order_step: int, period: float) -> None:
        self._timestamps = _Timestamps.ABSENT if first.pts is None else _Timestamps.IN_USE
        self._distrust = 0
        self._offset = 0
        """From a timestamp to its time."""
        self._last_error: int | None = None
        """By how much the last timestamp was off, if it was wrong."""
        self._gap_unmeasured = False
        """Data was lost, and no reference has since tied the order count to a timestamp."""

        self._order_step = order_step
        self._ticks_per_order = period / order_step
        self._epoch = 0
        self._entry_points_restart = True
        """If not, an order count that falls back has wrapped during a loss."""
        self._latest_time, self._latest_order = first.pts or 0, first.header.order
        self._settled_time = self._latest_time - _LONGEST_LEAD_IN_S * TICKS_PER_S
        """Of the frame that was the latest before. No frame to come is shown at or before it."""
        self._latest_is_stamped = True
        self._misplaced_until = -math.inf
        self._stamped = first
        """The last frame with a credible timestamp, or else the first."""
        if self.uses_timestamps:
            self._place_by_timestamp(first, self._latest_time)
        else:
            self._place_by_order(first, self._latest_time)

    @property
    def uses_timestamps(self) -> bool:
        return self._timestamps is _Timestamps.IN_USE

    def has_misplaced_frames_from(self, time: int) -> bool:
        """Whether any since then had no timestamp, and were placed at a rate that proved wrong."""
        return time <= self._misplaced_until

    def pts_at(self, time: int) -> int | None:
        return (time - self._offset) % PTS_WRAP if self.uses_timestamps else None

    def place(self, frame: CodedFrame, period: float) -> bool:
        """Set the frame's times, or return False if it belongs to another time base."""
        self._gap_unmeasured |= frame.follows_loss
        if frame.pts is None or not self.uses_timestamps:
            if frame.signalled or self._timestamps_begin_at(frame):
                return False
            self._place_by_order(frame, self._predict(frame, period))
            return True

        time = unwrap(frame.pts + self._offset, self._latest_time, PTS_WRAP)
        match self._read(frame, time, period):
            case _Reading.CREDIBLE:
                if self._gap_unmeasured:
                    # The frames since the gap had no timestamp to show how long it was.
                    frame.after_gap |= self._is_late(frame, time, period)
                elif self._latest_is_stamped and not frame.header.restarts_order:
                    orders = frame.header.order - self._latest_order
                    self._ticks_per_order = (time - self._latest_time) / orders
                self._place_by_timestamp(frame, time)
            case _Reading.ANOTHER_RATE:
                self._change_rate(frame, time, period)
            case _Reading.AFTER_LOST_RESTART:
                self._epoch += 1
                frame.after_gap = True  # even if no continuity counter shows it
                self._place_by_timestamp(frame, time)
            case _Reading.WRONG:
                self._overrule(frame, time, period)
            case _Reading.NEW_TIME_BASE:
                return False
        return True

    def _timestamps_begin_at(self, frame: CodedFrame) -> bool:
        absent_so_far = self._timestamps is _Timestamps.ABSENT
        return absent_so_far and frame.pts is not None and frame.header.is_entry_point

    def _read(self, frame: CodedFrame, time: int, period: float) -> _Reading:
        if frame.signalled and not self._runs_on(frame, time, period):
            return _Reading.NEW_TIME_BASE
        if self._other_rate(frame, time, period):
            return _Reading.ANOTHER_RATE
        if self._is_out_of_reach(time) or self._jumps_in_no_time(frame, time, period):
            may_be_new = frame.header.is_entry_point or self._order_jumps(frame)
        elif self._agrees_with_order(frame, time):
            return _Reading.CREDIBLE
        elif self._time_has_been_lost(frame, time, period):
            return _Reading.AFTER_LOST_RESTART
        else:
            may_be_new = frame.header.restarts_order
        return _Reading.NEW_TIME_BASE if may_be_new or frame.follows_loss else _Reading.WRONG

    def _other_rate(self, frame: CodedFrame, time: int, period: float) -> float | None:
        """The ticks per order count that explain a timestamp, if those in use do not."""
        if self._latest_is_stamped or self._gap_unmeasured or self._count_falls_back(frame):
            return None
        predicted, stamped = self._predict(frame, period), self._stamped
        if abs(predicted - time) < period / 4:
            return None
        if stamped.epoch == self._epoch and not frame.header.restarts_order:
            orders: float = frame.header.order - stamped.header.order
        else:
            orders = (predicted - stamped.time) / self._ticks_per_order
        rate = (time - stamped.time) / orders if orders else 0
        is_likely = 1 / _WIDEST_RATE_CHANGE <= rate / self._ticks_per_order <= _WIDEST_RATE_CHANGE
        return rate if is_likely else None

    def _change_rate(self, frame: CodedFrame, time: int, period: float) -> None:
        """The frames that are placed keep their times, so the offset takes up their error."""
        rate = self._other_rate(frame, time, period) or self._ticks_per_order
        at_old_rate = self._predict(frame, period)
        self._ticks_per_order = rate
        is_open = not self._count_falls_back(frame)
        placed = self._predict(frame, rate * self._order_step) if is_open else at_old_rate
        self._offset += placed - time
        self._place_by_timestamp(frame, placed)
        self._misplaced_until = self._latest_time

    def _runs_on(self, frame: CodedFrame, time: int, period: float) -> bool:
        """Whether the frame comes just when it would have with no splice."""
        return not frame.follows_loss and abs(time - self._predict(frame, period)) <= period / 2

    def _is_out_of_reach(self, time: int) -> bool:
        """Earlier than reordering explains, or later than an outage does."""
        return not self._settled_time < time <= self._latest_time + MAX_OUTAGE_S * TICKS_PER_S

    def _jumps_in_no_time(self, frame: CodedFrame, time: int, period: float) -> bool:
        """Whether the timestamp has moved on by more time than can have passed."""
        before = self._stamped
        if before.decode_time is None or before.moment is None or frame.moment is None:
            return False
        passed_s = frame.moment.time_s - before.moment.time_s + frame.moment.behind_s
        step = _decode_time(frame, time) - before.decode_time - _JITTER_FRAMES * period
        return step > (passed_s + min(passed_s, _BUFFER_S) + _JITTER_S) * TICKS_PER_S

    def _order_jumps(self, frame: CodedFrame) -> bool:
        distance = abs(frame.header.order - self._latest_order)
        return distance > _DEEPEST_REORDER_FRAMES * self._order_step

    def _agrees_with_order(self, frame: CodedFrame, time: int) -> bool:
        if frame.header.restarts_order:
            return time > self._latest_time
        return (time - self._latest_time) * (frame.header.order - self._latest_order) > 0

    def _time_has_been_lost(self, frame: CodedFrame, time: int, period: float) -> bool:
        moved_on = time > self._latest_time
        return moved_on and (self._gap_unmeasured or self._is_late(frame, time, period))

    def _is_late(self, frame: CodedFrame, time: int, period: float) -> bool:
        """Whether the decoding times leave room for a frame before this one."""
        before = self._stamped.decode_time
        return before is not None and _decode_time(frame, time) - before > LATE * period

    def _overrule(self, frame: CodedFrame, time: int, period: float) -> None:
        """The pictures run on but their timestamp does not: a bit error, a new base or junk."""
        predicted = self._predict(frame, period)
        error = predicted - time
        if self._last_error is not None and abs(error - self._last_error) < period / 2:
            self._offset += error
        elif abs(error) >= period / 2:
            self._distrust += _DISTRUST_STEP
            if self._distrust >= _DISTRUST_LIMIT:
                self._timestamps = _Timestamps.DISTRUSTED
        self._last_error = error
        self._place_by_order(frame, predicted)

    def _predict(self, frame: CodedFrame, period: float) -> int:
        """The time that the order count gives."""
        header = frame.header
        if not header.restarts_order and not self._count_falls_back(frame):
            return self._latest_time + round(self._lead(frame))
        if not (header.restarts_order or self._entry_points_restart):
            return self._latest_time + round(_SHORTEST_WRAP_FRAMES * period)
        # The count has restarted, here or at a lost picture, so it counts from the latest frame.
        frames = 1 + min(max(header.order // self._order_step, 0), _DEEPEST_REORDER_FRAMES)
        if header.restarts_order and not self.uses_timestamps:
            frames += _DEEPEST_REORDER_FRAMES  # room for pictures sent after it, and shown before
        return self._latest_time + round(frames * period)

    def _lead(self, frame: CodedFrame) -> float:
        return (frame.header.order - self._latest_order) * self._ticks_per_order

    def _count_falls_back(self, frame: CodedFrame) -> bool:
        """Whether its order count fits no place that is still open, though it does not restart."""
        lead = self._lead(frame)
        is_open = lead and self._latest_time + lead > self._settled_time
        return not (is_open or frame.header.restarts_order)

    def _place_by_timestamp(self, frame: CodedFrame, time: int) -> None:
        frame.decode_time = _decode_time(frame, time)
        self._stamped, self._last_error = frame, None
        if frame.header.reference:
            self._gap_unmeasured = False
        if self._distrust:
            self._distrust -= 1
        self._set_time(frame, time, is_stamped=True)

    def _place_by_order(self, frame: CodedFrame, time: int) -> None:
        is_stamped, frame.pts = frame.pts is not None, self.pts_at(time)
        self._set_time(frame, time, is_stamped=is_stamped)

    def _set_time(self, frame: CodedFrame, time: int, *, is_stamped: bool) -> None:
        self._epoch += frame.header.restarts_order
        if frame.header.is_entry_point:
            self._entry_points_restart = frame.header.restarts_order
        frame.time, frame.epoch = time, self._epoch
        if time > self._latest_time:
            self._settled_time = self._latest_time
            self._latest_time, self._latest_order = time, frame.header.order
            self._latest_is_stamped = is_stamped


def _decode_time(frame: CodedFrame, time: int) -> int:
    if frame.dts is None or frame.pts is None:
        return time
    return time - unwrap(frame.pts - frame.dts, 0, PTS_WRAP)
