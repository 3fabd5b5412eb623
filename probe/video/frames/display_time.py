"""Gives each frame a display time: from its timestamp if that is credible, else from its order."""

from probe.video.frames.coded import TICKS_PER_S, CodedFrame
from probe.video.limits import MAX_OUTAGE_S
from probe.video.syntax.bits import unwrap

PTS_WRAP = 1 << 33
LATE = 1.7
"""A step of this many periods has skipped a frame. A repeated field makes at most 1.5."""

_DEEPEST_REORDER = 64
_STRIKE = 4
_OUT_OF_TRUST = 10


class Clock:
    """Runs from one frame to the next jump. Times rise with display order."""

    def __init__(self, first: CodedFrame, order_step: int, frame_rate: float) -> None:
        self.timed = first.pts is not None
        """Whether the timestamps are in use. If not, frames get a `pts` of None."""
        self.nominal_period = self.period = TICKS_PER_S / frame_rate
        self._began_untimed = not self.timed
        self._order_step = order_step
        self._ticks_per_order = self.period / order_step
        self._offset = 0
        self._odd_shift: int | None = None
        self._strikes = 0
        self._adrift = False
        """Data was lost, and no reference has since tied the order count to a timestamp."""
        self._epoch = 0
        self._top_time, self._top_order = first.pts or 0, first.header.order
        self._settled = self._top_time - TICKS_PER_S * 3
        """No later frame is shown at or before this time."""
        self._decode_time: int | None = None
        self._accept(first, self._top_time, stamped=self.timed)

    def pts_at(self, time: int) -> int | None:
        return (time - self._offset) % PTS_WRAP if self.timed else None

    def place(self, frame: CodedFrame) -> bool:
        """Set the frame's times, or return False if it belongs to another time base."""
        header = frame.header
        broken = frame.after_gap or header.missing > 0
        self._adrift |= broken
        if frame.pts is None or not self.timed:
            stamps_begin = self._began_untimed and frame.pts is not None
            if frame.signalled or (stamps_begin and header.recovery is not None):
                return False
            self._accept(frame, self._predict(frame), stamped=False)
            return True

        time = unwrap(frame.pts + self._offset, self._top_time, PTS_WRAP)
        lead, order_lead = time - self._top_time, header.order - self._top_order
        if frame.signalled and (broken or abs(time - self._predict(frame)) > self.period / 2):
            return False
        if time <= self._settled or lead > MAX_OUTAGE_S * TICKS_PER_S:
            far = abs(order_lead) > _DEEPEST_REORDER * self._order_step
            if broken or far or header.recovery is not None:
                return False
        elif lead > 0 if header.restart else lead * order_lead > 0:
            # The frames since the gap had no timestamp to show how long it was.
            frame.after_gap |= self._adrift and self._is_late(frame, time)
            if not (self._adrift or header.restart):
                self._ticks_per_order = lead / order_lead
            self._accept(frame, time, stamped=True)
            return True
        elif lead > 0 and (self._adrift or self._is_late(frame, time)):
            # The picture that restarted the order count was lost, even if no counter shows it.
            self._epoch += 1
            frame.after_gap = True
            self._accept(frame, time, stamped=True)
            return True
        elif broken or header.restart:
            return False
        self._overrule(frame, time)
        return True

    def _is_late(self, frame: CodedFrame, time: int) -> bool:
        before = self._decode_time
        return before is not None and _decode_time(frame, time) - before > LATE * self.period

    def _overrule(self, frame: CodedFrame, time: int) -> None:
        """The pictures run on but their timestamp does not: a bit error, a new base or junk."""
        predicted = self._predict(frame)
        shift = predicted - time
        if self._odd_shift is not None and abs(shift - self._odd_shift) < self.period / 2:
            self._offset += shift
        elif abs(shift) >= self.period / 2:
            self._strikes += _STRIKE
            self.timed = self._strikes < _OUT_OF_TRUST
        self._accept(frame, predicted, stamped=False)
        self._odd_shift = shift

    def _predict(self, frame: CodedFrame) -> int:
        header = frame.header
        if not header.restart:
            lead = (header.order - self._top_order) * self._ticks_per_order
            if self._top_time + lead > self._settled and lead:
                return self._top_time + round(lead)
        # Without timestamps, leave room for pictures that are shown before the restart.
        room = _DEEPEST_REORDER if header.restart and not self.timed else 0
        frames = min(max(header.order // self._order_step, 0), _DEEPEST_REORDER)
        return self._top_time + round((1 + room + frames) * self.period)

    def _accept(self, frame: CodedFrame, time: int, *, stamped: bool) -> None:
        self._epoch += frame.header.restart
        frame.time, frame.epoch = time, self._epoch
        if stamped:
            frame.decode_time = self._decode_time = _decode_time(frame, time)
            self._odd_shift = None
            self._adrift &= not frame.header.reference
            if self._strikes:
                self._strikes -= 1
        else:
            frame.pts = self.pts_at(time)
        if time > self._top_time:
            self._settled = self._top_time
            self._top_time, self._top_order = time, frame.header.order


def _decode_time(frame: CodedFrame, time: int) -> int:
    if frame.dts is None or frame.pts is None:
        return time
    return time - unwrap(frame.pts - frame.dts, 0, PTS_WRAP)
