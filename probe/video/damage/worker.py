"""Does the planner's jobs at once, in this process. It decides nothing."""

from collections.abc import Callable, Sequence
from typing import Generic, assert_never

import numpy as np

from probe.arrays import FloatArray
from probe.video.damage.audit_decoder import AuditDecoder
from probe.video.damage.jobs import (
    Answer,
    AuditFrame,
    AuditProgress,
    Decode,
    EndAudit,
    ForgetAudit,
    Job,
    Measured,
    Measurement,
    NoPicture,
    PassId,
    QpSample,
    Release,
    Request,
    Reserve,
    Result,
    Start,
    Stop,
    Withheld,
)
from probe.video.damage.method import Finding, Method, NewMethod
from probe.video.damage.qp_samples import qp_sample
from probe.video.damage.twins import Twins
from probe.video.frames.coded import TICKS_PER_S, CodedFrame
from probe.video.picture import DecodedPicture
from probe.video.syntax.codec import Codec

_NEARLY_ALL = 0.9
_FAINT_DEPTH = np.float32(1e-4)


class InlineWorker(Generic[Measurement]):
    def __init__(
        self,
        codec: Codec,
        measure: Callable[[DecodedPicture, FloatArray], Measurement | None],
        new_method: NewMethod = Twins,
        note_qp: Callable[[QpSample], None] = lambda _: None,
    ) -> None:
        """`measure` gets each picture and the depth of its damage, and must keep no picture."""
        self._codec, self._measure, self._new_method = codec, measure, new_method
        self._note_qp = note_qp
        self._methods: dict[PassId, Method] = {}
        self._requests: dict[tuple[PassId, int], tuple[CodedFrame, Request]] = {}
        self._audit: AuditDecoder | None = None
        self._answers: list[Answer[Measurement]] = []

    def submit(self, job: Job) -> None:
        self._answers.append(self._do(job))

    def collect(self, *, wait: bool) -> Sequence[Answer[Measurement]]:
        answers, self._answers = self._answers, []
        return answers

    def _do(self, job: Job) -> Answer[Measurement]:
        match job:
            case Start():
                if job.pass_id not in self._methods:
                    self._methods[job.pass_id] = self._new_method(self._codec, job.detail)
                self._methods[job.pass_id].start(job)
                return []
            case Decode():
                if job.request:
                    self._requests[job.pass_id, job.serial] = job.frame, job.request
                return [self._result(job, each) for each in self._methods[job.pass_id].decode(job)]
            case Stop():
                return [self._result(job, each) for each in self._methods[job.pass_id].stop()]
            case Release():
                del self._methods[job.pass_id]
                return []
            case AuditFrame():
                self._audit = self._audit or AuditDecoder(self._codec, job.frame, self._note_qp)
                return [AuditProgress(self._audit.finds_damage(job), ended=False)]
            case EndAudit():
                audit, self._audit = self._audit, None
                return [AuditProgress(bool(audit and audit.finds_damage_at_end()), ended=True)]
            case Reserve() | ForgetAudit():
                return []
        assert_never(job)

    def _result(self, job: Decode | Stop, found: Finding | Withheld) -> Result[Measurement]:
        if isinstance(found, Withheld):
            return found
        frame, request = self._requests.pop((job.pass_id, found.serial))
        if found.picture is None:
            return NoPicture(job.pass_id, found.serial)
        picture = found.sample or DecodedPicture(
            found.picture,
            frame.time / TICKS_PER_S,
            frame.period / TICKS_PER_S,
            request.past_reference_s,
            request.future_reference_s,
        )
        depth = found.depth
        if depth is None or _headers_know_better(frame, request):
            depth = np.full(picture.grid, request.reached, np.float32)
        elif job.gop_lost_references and np.count_nonzero(depth) > _NEARLY_ALL * depth.size:
            # Decoders differ in what they put in a lost reference's place. So the few macroblocks
            # that came out right here may not in the viewer's own decoder.
            depth = np.maximum(depth, _FAINT_DEPTH)
        hidden = not request.reached and bool(depth.any())
        if not (hidden or found.sample) and (qp := qp_sample(frame, found.picture)):
            self._note_qp(qp)
        measurement = self._measure(picture, depth)
        return Measured(job.pass_id, found.serial, measurement, hidden, float(depth.mean()))


def _headers_know_better(frame: CodedFrame, request: Request) -> bool:
    """Whether the frame is wholly damaged, or else cut short by the end of the input alone."""
    return frame.unusable or frame.header.orphaned or (frame.unfinished and not request.reached)
