"""Gives each frame a display time, free of wraps, jumps and bit errors.

A frame has two witnesses to its time. The timestamp (PTS) is exact, but may be absent, corrupt or
on a new base. The order count is always there, but restarts, and cannot tell how long a gap was.
The clock compares both with those of the *latest* frame, the one with the highest time so far, and
gives the timestamp one of four readings:

| Reading | When | The frame's time |
| --- | --- | --- |
| credible | Both moved the same way. | The timestamp. |
| after a lost restart | After a loss, time went on but the count went back. | The timestamp. |
| wrong | They disagree, and no loss or entry point explains it. | From the count. |
| new time base | A splice, or a jump at a loss or an entry point. | None: the sequence ends. |

Two wrong timestamps in a row that are off by the same amount move the clock's offset. If wrong ones
keep coming, the clock does without timestamps for the rest of the sequence.

What always holds:

- Frames come in coded order, and their times rise with display order.
- A frame that `place` refuses gets no time.
- A placed frame's `pts` fits its time, or is None where timestamps are not in use.
"""

from enum import Enum, auto

from probe.video.frames.coded import TICKS_PER_S, CodedFrame
from probe.video.limits import MAX_OUTAGE_S
from probe.video.syntax.bits import unwrap

PTS_WRAP = 1 << 33
LATE = 1.7
"""A step of this many periods has skipped a frame. A repeated field makes at most 1.5."""

_DEEPEST_REORDER_FRAMES = 64
_LONGEST_LEAD_IN_S = 3
"""How long before a sequence's first frame a later-sent one may be shown."""
# A wrong timestamp adds so much distrust, and a credible one takes away 1.
_DISTRUST_STEP, _DISTRUST_LIMIT = 4, 10


class _Timestamps(Enum):
    IN_USE = auto()
    ABSENT = auto()
    """The first frame had none. An entry point that has one starts a new sequence."""
    DISTRUSTED = auto()


class _Reading(Enum):
    CREDIBLE = auto()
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
        self._latest_time, self._latest_order = first.pts or 0, first.header.order
        self._settled_time = self._latest_time - _LONGEST_LEAD_IN_S * TICKS_PER_S
        """Of the frame that was the latest before. No frame to come is shown at or before it."""
        self._decode_time: int | None = None
        """Of the last frame with a credible timestamp."""
        if self.uses_timestamps:
            self._place_by_timestamp(first, self._latest_time)
        else:
            self._place_by_order(first, self._latest_time)

    @property
    def uses_timestamps(self) -> bool:
        return self._timestamps is _Timestamps.IN_USE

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
                elif not frame.header.restarts_order:
                    orders = frame.header.order - self._latest_order
                    self._ticks_per_order = (time - self._latest_time) / orders
                self._place_by_timestamp(frame, time)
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
        if self._is_out_of_reach(time):
            may_be_new = frame.header.is_entry_point or self._order_jumps(frame)
        elif self._agrees_with_order(frame, time):
            return _Reading.CREDIBLE
        elif self._time_has_been_lost(frame, time, period):
            return _Reading.AFTER_LOST_RESTART
        else:
            may_be_new = frame.header.restarts_order
        return _Reading.NEW_TIME_BASE if may_be_new or frame.follows_loss else _Reading.WRONG

    def _runs_on(self, frame: CodedFrame, time: int, period: float) -> bool:
        """Whether the frame comes just when it would have with no splice."""
        return not frame.follows_loss and abs(time - self._predict(frame, period)) <= period / 2

    def _is_out_of_reach(self, time: int) -> bool:
        """Earlier than reordering explains, or later than an outage does."""
        return not self._settled_time < time <= self._latest_time + MAX_OUTAGE_S * TICKS_PER_S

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
        before = self._decode_time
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
        if not header.restarts_order:
            lead = (header.order - self._latest_order) * self._ticks_per_order
            if lead and self._latest_time + lead > self._settled_time:
                return self._latest_time + round(lead)
        # The count has restarted, here or at a lost picture, so it counts from the latest frame.
        frames = 1 + min(max(header.order // self._order_step, 0), _DEEPEST_REORDER_FRAMES)
        if header.restarts_order and not self.uses_timestamps:
            frames += _DEEPEST_REORDER_FRAMES  # room for pictures sent after it, and shown before
        return self._latest_time + round(frames * period)

    def _place_by_timestamp(self, frame: CodedFrame, time: int) -> None:
        frame.decode_time = self._decode_time = _decode_time(frame, time)
        self._last_error = None
        if frame.header.reference:
            self._gap_unmeasured = False
        if self._distrust:
            self._distrust -= 1
        self._set_time(frame, time)

    def _place_by_order(self, frame: CodedFrame, time: int) -> None:
        frame.pts = self.pts_at(time)
        self._set_time(frame, time)

    def _set_time(self, frame: CodedFrame, time: int) -> None:
        self._epoch += frame.header.restarts_order
        frame.time, frame.epoch = time, self._epoch
        if time > self._latest_time:
            self._settled_time = self._latest_time
            self._latest_time, self._latest_order = time, frame.header.order


def _decode_time(frame: CodedFrame, time: int) -> int:
    if frame.dts is None or frame.pts is None:
        return time
    return time - unwrap(frame.pts - frame.dts, 0, PTS_WRAP)
