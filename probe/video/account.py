"""The account of one service's time: each moment has a frame, lacks one, or needs none.

`lost_frames` finds the frames that timestamps and headers show to be lost. It needs the video on
both sides of them, on one time base. This module finds the rest from the multiplex's clock: video
that stops while time goes on. It does so twice:

- *In advance*, at the end of a period, as a report cannot wait for the video to return.
- *In arrears*, when it returns. What was charged in advance is then a credit, so that no frame
  counts twice.

Whether a frame is due depends on what the video did before it stopped:

| The video | Frames are due once it has been away for |
| --- | --- |
| moved steadily | `_STEADY_LIMIT_S` |
| has lately held a picture, or announces a change | `_PATIENT_LIMIT_S` |
| sent single pictures | `_SLOW_LIMIT_S`, or a minute while their spacing is unknown |
| is declared to have stills, and stopped at one | ever so long: none is due |

The limit is never under three times the longest recent spacing. Then the whole absence counts.
Video that comes but cannot be shown, as before an entry point, has `_JOIN_LIMIT_S`.

What always holds: nothing is due before the first picture, nor in input without a clock.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

from probe.transport.records import Lull, Moment
from probe.video.frames.coded import TICKS_PER_S, CodedFrame
from probe.video.limits import MAX_OUTAGE_S

PAUSE_S = 0.7
"""Moving video has a timestamp at least so often (TR 101 290, 2.5)."""
INPUT_SILENCE_S = 2.0
"""Input may come in bursts, so a shorter silence of all of it says nothing yet."""
_STEADY_LIMIT_S, _PATIENT_LIMIT_S, _SLOW_LIMIT_S, _JOIN_LIMIT_S = 1.0, 5.0, 10.0, 10.0
_RAGGED_END_S = 2.0
"""A recording's other streams may outlast its video by so much."""
_SPACINGS_TO_WAIT = 3
_FRAMES_TO_MOVE = 3
_NEARBY_FRAMES = 8
"""A frame has the moment of the PCR before its PES packet, so a pause can show so much later."""
_PAUSE_MEMORY_S = 600.0
_BUFFER_SWING_S = 1.5
"""By so much the time between two frames' packets can differ from that of their timestamps."""
_CREDIT_LIFE_S = 5.0
"""A stall of the input is certain only a while after the video has returned."""


class _Hold(NamedTuple):
    """A pause that was no fault."""

    length_s: float = 0.0
    ended_s: float = -math.inf


@dataclass(slots=True)
class _Latest:
    """The latest frame that could be shown, and what has come since."""

    frame: CodedFrame
    moment: Moment
    heard_s: float
    """When a picture last began, whether or not it could be shown."""
    starts_sequence: bool = False
    longest_silence_s: float = 0.0
    scrambled_pes: int = 0
    change_is_announced: bool = False


class TimeAccount:
    """Times are those of the multiplex's clock."""

    def __init__(self) -> None:
        self.has_stills = False
        """The PMT says so."""
        self.period_s = 0.04
        """The time of one frame."""
        self._latest: _Latest | None = None
        self._run = 0
        """Frames since the last pause that no loss explains."""
        self._hold = self._hold_before = _Hold()
        """The longest recent one; and the same without the latest, which may yet prove a loss."""
        self._step_s, self._frames_since_step = 0.0, 0
        """The longest step of the timestamps nearby."""
        self._entry_time: int | None = None
        self._gop_ticks = 0
        self._found = self._frames_since_found = 0
        """Lost frames that `lost_frames` has just found, and how many frames have come since."""
        self._absent = 0
        """Frames that the clock has just missed. They may be the same."""
        self._owed, self._owed_at_s = 0, 0.0
        self._credit, self._charged_until_s = 0, -math.inf

    @property
    def is_scrambled(self) -> bool:
        """Whether the video has been scrambled since its last picture."""
        return self._latest is not None and self._latest.scrambled_pes > 0

    @property
    def is_slow(self) -> bool:
        """Whether the latest pictures came singly, with a pause before them."""
        return self._latest is not None and self._run < _FRAMES_TO_MOVE and self._hold != _Hold()

    # What happens to the video, in coded order

    def note_scrambled_pes(self) -> None:
        if self._latest:
            self._latest.scrambled_pes += 1

    def note_unusable(self, frame: CodedFrame) -> None:
        """It has arrived outside any sequence."""
        if self._latest and frame.moment:
            self._hear(self._latest, frame, frame.moment)

    def note_frame(self, frame: CodedFrame, *, starts_sequence: bool) -> None:
        """It has arrived, and has its display time. This sets its `absence_s`."""
        moment, latest = frame.moment, self._latest
        if moment is None:
            return
        if latest and not starts_sequence:
            self._note_step(latest, frame)
        if latest and moment.time_s - latest.moment.time_s > PAUSE_S:
            self._hear(latest, frame, moment)
            self._judge_pause(latest, frame, moment, starts_sequence=starts_sequence)
        if frame.header.is_entry_point:
            is_next = self._entry_time is not None and not starts_sequence
            self._gop_ticks = frame.time - (self._entry_time or 0) if is_next else 0
            self._entry_time = frame.time
        self._run += 1
        self._latest = _Latest(frame, moment, moment.time_s, starts_sequence)

    def note_in_order(self, frame: CodedFrame) -> None:
        """It has left `lost_frames`, after those that were lost just before it."""
        if frame.lost:
            self._found, self._frames_since_found = self._found + 1, 0
            return
        self.period_s = frame.period / TICKS_PER_S
        if self._found and frame.moment and frame.moment.time_s == self._hold.ended_s:
            self._hold = self._hold_before
        self._frames_since_found += 1
        if frame.absence_s and frame.moment:
            self._absent += round(frame.absence_s / self.period_s)
            self._owed_at_s = frame.moment.time_s
        if self._absent:
            # Only a frame with a timestamp lets `lost_frames` find what it can.
            if frame.decode_time is not None or frame.pts is None:
                self._owe_absent_frames()
        elif self._frames_since_found > _NEARBY_FRAMES:
            self._found = 0

    def announce_change(self) -> None:
        """The video goes on in another PID or codec."""
        if self._latest:
            self._latest.change_is_announced = True

    def excuse_until(self, now_s: float) -> None:
        """The probe itself has missed what came until now."""
        if latest := self._latest:
            self._latest = _Latest(latest.frame, latest.moment._replace(time_s=now_s), now_s)

    def close(self) -> None:
        """No frame is due until there has been another."""
        self._latest, self._run = None, 0

    # What is to be scored, in display order

    def take_owed(self, before: CodedFrame | None = None) -> int:
        """Lost frames that only the clock showed: those before that frame, or else all."""
        if before is None:
            self._owe_absent_frames()
        moment = before.moment if before else None
        owed = 0
        if self._owed and (before is None or (moment and moment.time_s >= self._owed_at_s)):
            owed, self._owed = self.less_credit(self._owed), 0
        if self._credit and moment and moment.time_s > self._charged_until_s + _CREDIT_LIFE_S:
            self._credit = 0
        return owed

    def less_credit(self, lost_frames: int) -> int:
        """Those of them that were not charged in advance."""
        used = min(lost_frames, self._credit)
        self._credit -= used
        return lost_frames - used

    def overdue_s(self, lull: Lull) -> float:
        """For how long frames have been due and not come. 0 while that is not so, or not sure."""
        latest = self._latest
        if latest is None:
            return 0.0
        unshown_s = lull.now_s - latest.moment.time_s
        quiet_s = unshown_s if latest.scrambled_pes else min(lull.quiet_s, unshown_s)
        if lull.input_silent_s > INPUT_SILENCE_S:
            quiet_s, unshown_s = quiet_s + lull.input_silent_s, unshown_s + lull.input_silent_s
        limit_s = self._limit_s(latest)
        if max(quiet_s, latest.longest_silence_s) > limit_s:
            return unshown_s
        return unshown_s if unshown_s > max(limit_s, _JOIN_LIMIT_S) else 0.0

    def charge_in_advance(self, lull: Lull) -> int:
        """The frames that have become overdue since the last call."""
        overdue_s = self.overdue_s(lull)
        if self._latest is None or not overdue_s:
            return 0
        start_s = self._latest.moment.time_s
        charged_until_s = max(start_s, self._charged_until_s)
        count = max(round((start_s + overdue_s - charged_until_s) / self.period_s), 0)
        self._charged_until_s = charged_until_s + count * self.period_s
        self._credit += count
        return count

    def charge_at_end(self, lull: Lull) -> int:
        """The input has ended: the frames that were due after the last one."""
        latest = self._latest
        if latest is None:
            return 0
        unshown_s = lull.now_s - latest.moment.time_s
        count = round(unshown_s / self.period_s)
        if not latest.scrambled_pes:
            return self.charge_in_advance(lull) if unshown_s > _RAGGED_END_S else 0
        # Most video has a PES packet for each frame. Their number is then the better measure.
        is_one_each = abs(latest.scrambled_pes - count) <= max(count / 4, 2)
        return self.less_credit(latest.scrambled_pes if is_one_each else count)

    def holds_picture(self, lull: Lull) -> bool:
        """Whether the last picture is meant to stay on the screen."""
        may_pause = self._latest is not None and self._spacing_s(self._latest) > PAUSE_S
        return may_pause and not self.overdue_s(lull)

    def _owe_absent_frames(self) -> None:
        if self._absent:
            more = self._absent - self._found
            if more * self.period_s > (_BUFFER_SWING_S if self._found else 0):
                self._owed += more
            self._absent = self._found = 0

    def _note_step(self, latest: _Latest, frame: CodedFrame) -> None:
        step_s = _step_s(latest.frame, frame)
        self._frames_since_step += 1
        if step_s > self._step_s or self._frames_since_step > _NEARBY_FRAMES:
            self._step_s, self._frames_since_step = step_s, 0

    def _hear(self, latest: _Latest, frame: CodedFrame, moment: Moment) -> None:
        latest.longest_silence_s = max(latest.longest_silence_s, moment.time_s - latest.heard_s)
        latest.heard_s = moment.time_s
        latest.change_is_announced |= frame.signalled

    def _judge_pause(
        self, latest: _Latest, frame: CodedFrame, moment: Moment, *, starts_sequence: bool
    ) -> None:
        passed_s = moment.time_s - latest.moment.time_s
        stalled_s = moment.stalled_s - latest.moment.stalled_s
        limit_s = self._limit_s(latest)
        # A sequence's first frame can come just before the PCR that shows an outage.
        is_new = starts_sequence or (latest.starts_sequence and _spans_outage(latest, moment))
        if is_new or not _has_own_timestamp(frame):
            is_due = latest.longest_silence_s > limit_s or passed_s > max(limit_s, _JOIN_LIMIT_S)
            gap_s = passed_s
        else:
            step_s, self._step_s = self._step_s, 0.0
            gap_s = step_s if step_s < passed_s + _BUFFER_SWING_S else passed_s
            if stalled_s > max(gap_s, limit_s):
                is_due, gap_s = True, stalled_s + self.period_s
            else:
                may_be_held = self._runs_on(latest, frame, moment, step_s)
                is_due = gap_s > (max(limit_s, _PATIENT_LIMIT_S) if may_be_held else limit_s)
        if is_due:
            frame.absence_s = gap_s - self.period_s
        if gap_s > PAUSE_S and not frame.follows_loss:
            if not is_due and not (starts_sequence and self._run >= _FRAMES_TO_MOVE):
                self._hold_before = self._hold
                self._hold = _Hold(max(gap_s, self._recent_hold_s(moment)), moment.time_s)
            self._run = 0

    def _recent_hold_s(self, moment: Moment) -> float:
        length_s, ended_s = self._hold
        return length_s if moment.time_s - ended_s < _PAUSE_MEMORY_S else 0.0

    def _runs_on(self, latest: _Latest, frame: CodedFrame, moment: Moment, step_s: float) -> bool:
        """Whether it follows from the frame before, which the encoder may then have held."""
        follows_break = frame.follows_loss or latest.frame.follows_loss or latest.starts_sequence
        if follows_break or frame.header.restarts_order or _spans_outage(latest, moment):
            return False
        # The headers' counts run on as well if just whole GOPs are missing.
        gop_frames = round(self._gop_ticks / TICKS_PER_S / self.period_s)
        return not gop_frames or (round(step_s / self.period_s) - 1) % gop_frames > 0

    def _spacing_s(self, latest: _Latest) -> float:
        """The longest time between two frames that this video is known to need."""
        if self.has_stills and latest.frame.header.type == "I":
            return math.inf
        held_s = self._recent_hold_s(latest.moment)
        if self._run < _FRAMES_TO_MOVE and not held_s:
            return MAX_OUTAGE_S / _SPACINGS_TO_WAIT
        return max(held_s, self.period_s)

    def _limit_s(self, latest: _Latest) -> float:
        spacing_s = self._spacing_s(latest)
        if self._run < _FRAMES_TO_MOVE:
            least_s = _SLOW_LIMIT_S
        elif spacing_s > PAUSE_S or latest.change_is_announced:
            least_s = _PATIENT_LIMIT_S
        else:
            least_s = _STEADY_LIMIT_S
        return max(least_s, _SPACINGS_TO_WAIT * spacing_s)


def _spans_outage(latest: _Latest, moment: Moment) -> bool:
    """Whether the whole multiplex has been away since that frame."""
    return moment.jumped_s - latest.moment.jumped_s > PAUSE_S


def _has_own_timestamp(frame: CodedFrame) -> bool:
    """Or will have one soon: after a gap, `lost_frames` waits for a later frame's."""
    return frame.decode_time is not None or (frame.follows_loss and frame.pts is not None)


def _step_s(before: CodedFrame, after: CodedFrame) -> float:
    if before.decode_time is None or after.decode_time is None:
        return (after.time - before.time) / TICKS_PER_S
    return (after.decode_time - before.decode_time) / TICKS_PER_S
