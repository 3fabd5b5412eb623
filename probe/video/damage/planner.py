"""Decides what to decode, from headers and earlier results. It decodes nothing itself.

A clean stream needs no decoding, so usually a frame is only kept in the GOP buffer. A frame is
*requested*, that is decoded and measured, in one of two passes:

- The damage pass gets each frame that a known loss can have reached, and every frame while hidden
  damage is suspected. It catches up from the buffered entry point.
- The survey pass gets all the other frames, in the mode `always`.

They are apart because concealment reads what earlier pictures left in a decoder's buffers. This
way `always` decodes a loss exactly as `on-loss` does, and both give it the same score.

A decoder gives out a picture only some frames later, so a pass is fed until its requests are out.
It stops at the next refresh unless it is still needed. When no pass is at work, an audit now and
then looks for hidden damage; if it finds some, the damage pass measures the audited frames.

What always holds:

- Each frame that needs decoding is requested, or else marked as estimated.
- Nothing is decoded in the mode `never`.
- The planner never waits. While a result is late, its pass is fed on, or the audited GOP is kept.

`plan` and `finish` are generators, so that a result that comes at once counts for the next job.
"""

from collections.abc import Container, Iterator, Sequence
from typing import Any

from probe.video.damage.audit_plan import AuditPlan
from probe.video.damage.display_queue import DisplayQueue
from probe.video.damage.gop import Gop
from probe.video.damage.jobs import (
    AuditProgress,
    Detail,
    ForgetAudit,
    Job,
    Measured,
    PassId,
    Request,
    Reserve,
    Result,
    Withheld,
)
from probe.video.damage.passes import DecodePass
from probe.video.damage.policy import HiddenDamageWatch, Mode, Policy
from probe.video.damage.reach import AssessedFrame, ReferenceTracker
from probe.video.frames.coded import TICKS_PER_S, CodedFrame
from probe.video.syntax.codec import Codec, HeaderParser

_MOST_RESERVED_FRAMES = 250
"""They are kept until the audit's answer, which a tight budget can put off for long."""
_MOST_DEBLOCKED_PIXELS = 1280 * 720
"""The loop filter is a quarter of the decoding, and moves a larger picture's 1 - WMBER by 1 %."""


class Planner:
    """Serves one sequence, from its entry point `first`."""

    def __init__(
        self,
        first: CodedFrame,
        codec: Codec,
        parser: HeaderParser,
        policy: Policy,
        watch: HiddenDamageWatch,
        references: ReferenceTracker,
        queue: DisplayQueue[Any],
    ) -> None:
        self._codec, self._policy, self._watch = codec, policy, watch
        self._references, self._queue = references, queue
        self._gop = gop = Gop(first)
        geometry = first.header.geometry
        small = geometry.width * geometry.height <= _MOST_DEBLOCKED_PIXELS
        self._damage = DecodePass(PassId.DAMAGE, Detail(small, policy.vectors), gop, parser)
        self._survey = DecodePass(
            PassId.SURVEY, Detail(policy.clean_pictures, policy.vectors), gop, parser
        )
        self._passes = self._damage, self._survey
        self._audit: AuditPlan | None = None

    def plan(self, latest: AssessedFrame) -> Iterator[Job]:
        """The jobs that the next frame in coded order calls for."""
        self._watch.note_frame(latest.frame)
        if self._audit and self._must_end_before(self._audit, latest):
            yield from self._end_audit(self._audit)
        if latest.refreshed_from:
            yield from self._begin_gop(latest.refreshed_from, latest)
        if latest.frame.lost:
            return
        self._gop.add(latest)
        if self._audit:
            self._audit.keep(latest)
        if self._policy.mode is Mode.NEVER:
            for each in self._passes:
                if each.has_decoders:
                    yield from each.release()
            return
        chosen = self._choose_pass(latest)
        for each in self._passes:
            if each is chosen:
                yield from self._request_latest(each, latest)
            elif each.running:
                yield from self._pass_by(each, latest)
        if self._may_audit(latest):
            yield from self._audit_frame(latest)
        if self._audit and self._policy.defers and chosen is None:
            yield from self._reserve(self._audit, latest)

    def finish(self) -> Iterator[Job]:
        """The sequence has ended. Each job must be answered before the next is drawn."""
        if self._audit:
            yield from self._end_audit(self._audit)
        if self._audit and self._policy.defers:
            yield from self._forget_audit()
        for each in self._passes:
            yield from each.release()

    def note(self, result: Result[object]) -> None:
        if isinstance(result, AuditProgress):
            assert self._audit is not None
            self._audit.note(result)
            return
        source = self._damage if result.pass_id is PassId.DAMAGE else self._survey
        if isinstance(result, Withheld):
            source.note_withheld(result.serial)
            return
        source.note_result(result.serial)
        if isinstance(result, Measured) and result.hidden_damage:
            self._watch.note_hidden_damage()

    def awaits(self, serial: int) -> bool:
        """Whether more may be learnt of a frame. During an audit, that is so of every frame."""
        is_audited = self._audit is not None and not self._policy.defers
        return is_audited or self._damage.awaits(serial) or self._survey.awaits(serial)

    def withholds(self, serial: int) -> bool:
        return self._damage.withholds(serial)

    # The passes

    def _pass_for(self, assessed: AssessedFrame) -> DecodePass | None:
        if assessed.reach.losses or self._watch.suspects_damage:
            return self._damage
        return self._survey if self._policy.mode is Mode.ALWAYS else None

    def _choose_pass(self, latest: AssessedFrame) -> DecodePass | None:
        """The pass in which to request the frame, if it is to be measured."""
        chosen = self._pass_for(latest)
        return chosen if chosen and self._queue.needs_picture(latest.serial) else None

    def _begin_gop(self, entry: CodedFrame, latest: AssessedFrame) -> Iterator[Job]:
        """No frame from here on needs any before `entry`."""
        gop = self._gop
        gop.drop_before(entry)
        # A decoder that has missed a reference can keep a wrong list of them long after.
        start_afresh = gop.lost_references and _is_clean_start(entry)
        for each in self._passes:
            if gop.frames and (start_afresh or not self._can_run_on(each, latest)):
                yield from each.stop()
            if not each.running and each.is_unused_at(entry.time):
                yield from each.release()
        if gop.frames and not self._damage.running:
            gop.forget_earlier_losses()

    def _can_run_on(self, decode_pass: DecodePass, latest: AssessedFrame) -> bool:
        """Whether it is still needed, and has passed all the frames that were just dropped."""
        is_needed = decode_pass is self._pass_for(latest)
        return is_needed and not decode_pass.is_behind(self._gop.frames[0].serial)

    def _request_latest(self, decode_pass: DecodePass, latest: AssessedFrame) -> Iterator[Job]:
        frames = self._gop.frames
        if decode_pass is self._survey and self._leaves_losses_behind(latest.frame):
            yield from decode_pass.stop()  # the damaged GOP is the other pass's work
            frames = [latest]
        yield from self._catch_up(decode_pass, frames, latest, requested=[latest])

    def _leaves_losses_behind(self, frame: CodedFrame) -> bool:
        return frame.header.recovery == 0 and self._references.has_losses

    def _pass_by(self, decode_pass: DecodePass, latest: AssessedFrame) -> Iterator[Job]:
        """A frame that is not requested is fed only so that earlier ones come out."""
        if latest.frame.header.restarts_order and self._codec.restart_drops_references:
            yield from decode_pass.stop()  # the frame would empty the decoders just the same
        elif decode_pass.is_unused_at(latest.frame.time):
            yield from decode_pass.stop()  # or a deferred request would wait for the GOP's end
        elif decode_pass.needs_input:
            yield from self._catch_up(decode_pass, self._gop.frames, latest, requested=[])

    def _catch_up(
        self,
        decode_pass: DecodePass,
        frames: Sequence[AssessedFrame],
        latest: AssessedFrame,
        *,
        requested: Sequence[AssessedFrame],
    ) -> Iterator[Job]:
        """`frames` is empty if the GOP is over its limit. Then only a running pass can go on."""
        requests = {each.serial: self._request_for(each) for each in requested}
        if requested:
            decode_pass.note_request(requested[-1].frame.time)
        available = frames or ([latest] if decode_pass.running else [])
        yield from decode_pass.catch_up(available, requests)
        for serial in () if available else requests:
            self._queue.note_estimated(serial)
        if not frames and not decode_pass.needs_input:
            yield from decode_pass.stop()  # it would miss the frames until its next request

    def _request_for(self, assessed: AssessedFrame) -> Request:
        frame = assessed.frame
        past, future = self._references.reference_distances(frame.time)
        return Request(
            reached=assessed.reach.losses > 0,
            past_reference_s=(past or frame.period) / TICKS_PER_S,
            future_reference_s=(future or frame.period) / TICKS_PER_S,
        )

    # The audit

    def _may_audit(self, latest: AssessedFrame) -> bool:
        if self._audit is None and not self._can_start_audit_at(latest):
            return False
        return not (self._damage.needs_input or self._survey.needs_input)

    def _can_start_audit_at(self, latest: AssessedFrame) -> bool:
        is_due = latest.frame.can_start_decoding and self._watch.audit_is_due
        return is_due and self._pass_for(latest) is None and not self._references.has_losses

    def _must_end_before(self, audit: AuditPlan, latest: AssessedFrame) -> bool:
        leaves_clean_gop = latest.reach.losses > 0 or latest.frame.header.is_entry_point
        return leaves_clean_gop or self._policy.mode is Mode.NEVER or not audit.wants_more

    def _audit_frame(self, latest: AssessedFrame) -> Iterator[Job]:
        if self._audit is None:
            yield from self._damage.release()  # so that the audit adds no memory
            self._audit = AuditPlan(latest.frame)
            self._watch.note_audit()
        yield from self._audit.take(latest)
        if self._audit.found_damage:
            yield from self._end_audit(self._audit)

    def _end_audit(self, audit: AuditPlan) -> Iterator[Job]:
        """If the worker's last answer is late, this is called again with each frame."""
        yield from audit.end(self._gop.frames)
        if audit.has_ended:
            self._audit = None
            frames = audit.frames_to_measure
            if audit.found_damage and frames and self._policy.mode is not Mode.NEVER:
                yield from self._measure_audited(frames, audit.reserved)
            if self._policy.defers:
                yield from self._forget_audit()

    def _reserve(self, audit: AuditPlan, latest: AssessedFrame) -> Iterator[Job]:
        if len(audit.reserved) >= _MOST_RESERVED_FRAMES:
            yield from audit.end(self._gop.frames)
            yield from self._forget_audit()
        elif self._queue.needs_picture(latest.serial):
            audit.reserved.add(latest.serial)
            yield Reserve(latest.serial)

    def _forget_audit(self) -> Iterator[Job]:
        self._audit = None
        yield ForgetAudit()

    def _measure_audited(
        self, frames: Sequence[AssessedFrame], reserved: Container[int]
    ) -> Iterator[Job]:
        self._watch.note_hidden_damage()
        yield from self._damage.stop()
        within_reach = reserved if self._policy.defers else self._queue
        waiting = [f for f in frames if f.serial in within_reach and not self.awaits(f.serial)]
        yield from self._catch_up(self._damage, frames, frames[-1], requested=waiting)


def _is_clean_start(entry: CodedFrame) -> bool:
    """Whether a decoder that starts here has a whole, sound picture at once."""
    return not entry.hit and not entry.header.recovery
