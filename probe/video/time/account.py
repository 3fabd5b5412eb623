"""The account of one service's time: each moment has a frame, lacks one, or needs none.

`lost_frames` finds the frames that timestamps and headers show to be lost. It needs the video on
both sides of them, on one time base. This module finds the rest from the multiplex's clock: video
that stops while time goes on. It does so twice:

- *In advance*, at the end of a period, as a report cannot wait for the video to return.
- *In arrears*, when it returns.

`pace` says how long the video may stay away. Past that limit the whole absence counts, and `ledger`
keeps any frame from counting twice. Video that comes but cannot be shown, as before an entry point,
has `_JOIN_LIMIT_S`.

What always holds: nothing is due before the first picture, nor in input without a clock.
"""

from dataclasses import dataclass

from probe.transport.records import Lull, Moment
from probe.video.frames.coded import TICKS_PER_S, CodedFrame
from probe.video.time.ledger import BUFFER_SWING_S, NEARBY_FRAMES, Ledger
from probe.video.time.pace import PATIENT_LIMIT_S, PAUSE_S, Pace

INPUT_SILENCE_S = 2.0
"""Input may come in bursts, so a shorter silence of all of it says nothing yet."""
_JOIN_LIMIT_S = 10.0
_RAGGED_END_S = 2.0
"""A recording's other streams may outlast its video by so much."""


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
        self.pace, self.ledger = Pace(), Ledger()
        self._latest: _Latest | None = None
        self._step_s, self._frames_since_step = 0.0, 0
        """The longest step of the timestamps nearby."""
        self._longest_absence_s = 0.0
        """Of those that have ended in this period."""

    @property
    def is_scrambled(self) -> bool:
        """Whether the video has been scrambled since its last picture."""
        return self._latest is not None and self._latest.scrambled_pes > 0

    # What happens to the video, in coded order

    def note_scrambled_pes(self) -> None:
        if self._latest:
            self._latest.scrambled_pes += 1

    def note_unusable(self, frame: CodedFrame) -> None:
        """It has arrived outside any sequence."""
        if self._latest and frame.moment:
            self._hear(self._latest, frame, frame.moment)

    def note_frame(self, frame: CodedFrame, *, starts_sequence: bool) -> None:
        """It has arrived, and has its display time. This sets its `absent_before`."""
        moment, latest = frame.moment, self._latest
        if moment is None:
            return
        if latest and not starts_sequence:
            self._note_step(latest, frame)
        if latest and moment.time_s - latest.moment.time_s > PAUSE_S:
            self._hear(latest, frame, moment)
            self._judge_pause(latest, frame, moment, starts_sequence=starts_sequence)
        self.pace.note_frame(frame, moment.time_s, starts_sequence=starts_sequence)
        self._latest = _Latest(frame, moment, moment.time_s, starts_sequence)

    def note_in_order(self, frame: CodedFrame) -> None:
        """It has left `lost_frames`, after those that were lost just before it."""
        pace, ledger = self.pace, self.ledger
        if frame.lost:
            ledger.note_found()
        elif frame.moment:
            pace.period_s = frame.period / TICKS_PER_S
            if ledger.has_just_found:
                pace.retract_hold(frame.moment.time_s)
            if absent := frame.absent_before or (ledger.has_just_found and frame.held_before):
                ledger.note_absent(absent, frame.moment.time_s)
            # Where timestamps are in use, `lost_frames` needs one to find all that it can.
            if frame.decode_time is not None or frame.pts is None:
                ledger.reconcile(pace.period_s)
            ledger.note_arrived()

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
        self._latest = None
        self.pace.note_stop()

    # What is to be scored, in display order

    def take_owed(self) -> int:
        """All lost frames that only the clock has shown. No frame may be held back."""
        self.ledger.reconcile(self.pace.period_s)
        return self.ledger.take_owed(None)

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

    def take_absent_s(self, lull: Lull) -> float:
        """The period's worst absence of pictures from a live input that went on, unscrambled.

        One that is over counts only if it was long.
        """
        ended_s, self._longest_absence_s = self._longest_absence_s, 0.0
        has_other_cause = self.is_scrambled or lull.input_silent_s > INPUT_SILENCE_S
        lasting_s = 0.0 if has_other_cause else min(self.overdue_s(lull), lull.input_flowing_s)
        return max(lasting_s, ended_s if ended_s >= PATIENT_LIMIT_S else 0.0)

    def charge_in_advance(self, lull: Lull) -> int:
        """The frames that have become overdue since the last call."""
        overdue_s = self.overdue_s(lull)
        if self._latest is None or not overdue_s:
            return 0
        start_s = self._latest.moment.time_s
        return self.ledger.charge(start_s, start_s + overdue_s, self.pace.period_s)

    def charge_at_end(self, lull: Lull) -> int:
        """The input has ended: the frames that were due after the last one."""
        latest = self._latest
        if latest is None:
            return 0
        unshown_s = lull.now_s - latest.moment.time_s
        count = round(unshown_s / self.pace.period_s)
        if not latest.scrambled_pes:
            silent_s = max(lull.now_s - latest.heard_s, latest.longest_silence_s)
            is_due = silent_s > max(self._limit_s(latest), _RAGGED_END_S)
            if not is_due and unshown_s <= max(self._limit_s(latest), _JOIN_LIMIT_S):
                return 0
            return self.ledger.charge(latest.moment.time_s, lull.now_s, self.pace.period_s)
        # Most video has a PES packet for each frame. Their number is then the better measure.
        is_one_each = abs(latest.scrambled_pes - count) <= max(count / 10, 3)
        return self.ledger.less_credit(latest.scrambled_pes if is_one_each else count)

    def holds_picture(self, lull: Lull) -> bool:
        """Whether the last picture is meant to stay on the screen."""
        return self._latest is not None and self.pace.may_pause and not self.overdue_s(lull)

    def _limit_s(self, latest: _Latest) -> float:
        is_excused = latest.change_is_announced and not latest.scrambled_pes
        return self.pace.limit_s(change_is_announced=is_excused)

    def _note_step(self, latest: _Latest, frame: CodedFrame) -> None:
        step_s = _step_s(latest.frame, frame)
        self._frames_since_step += 1
        if step_s > self._step_s or self._frames_since_step > NEARBY_FRAMES:
            self._step_s, self._frames_since_step = step_s, 0

    def _hear(self, latest: _Latest, frame: CodedFrame, moment: Moment) -> None:
        latest.longest_silence_s = max(latest.longest_silence_s, moment.time_s - latest.heard_s)
        latest.heard_s = moment.time_s
        # Some equipment signals a discontinuity when its input returns. That excuses nothing.
        latest.change_is_announced |= frame.signalled and not _spans_outage(latest, moment)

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
            gap_s = step_s if step_s < passed_s + BUFFER_SWING_S else passed_s
            if stalled_s > max(gap_s, limit_s):
                is_due, gap_s = True, stalled_s + self.pace.period_s
            else:
                may_be_held = self._runs_on(latest, frame, moment, step_s)
                is_due = gap_s > (max(limit_s, PATIENT_LIMIT_S) if may_be_held else limit_s)
        missing = max(round(gap_s / self.pace.period_s) - 1, 0)
        if is_due:
            frame.absent_before = missing
            if not latest.scrambled_pes:
                self._longest_absence_s = max(
                    self._longest_absence_s, min(gap_s, moment.input_flowing_s)
                )
        elif gap_s > limit_s:
            frame.held_before = missing
        if gap_s > PAUSE_S and not frame.follows_loss:
            if not is_due and not (starts_sequence and self.pace.is_moving):
                self.pace.note_hold(gap_s, moment.time_s)
            self.pace.note_stop(frames_were_due=is_due)

    def _runs_on(self, latest: _Latest, frame: CodedFrame, moment: Moment, step_s: float) -> bool:
        """Whether it follows from the frame before, which the encoder may then have held."""
        follows_break = frame.follows_loss or latest.frame.follows_loss or latest.starts_sequence
        input_has_paused = moment.input_flowing_s < latest.moment.input_flowing_s
        was_away = input_has_paused or _spans_outage(latest, moment)
        if follows_break or was_away or frame.header.restarts_order:
            return False
        # The headers' counts run on as well if just whole GOPs are missing.
        return not self.pace.skips_whole_gops(step_s)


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
