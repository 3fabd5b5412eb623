"""A `Worker` that decodes nothing: it packs the jobs into batches, for someone to do later.

Each request is answered at once with a `Ticket`, so the frame moves on with its estimate. Whoever
takes the batches fills in the tickets, or closes them empty.

A pass's jobs are cut at entry points. Done one after another, its batches give what `InlineWorker`
gives. But any batch can be left out, as the next one can start afresh from its own entry point.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import assert_never

from probe.video.damage.jobs import (
    Answer,
    AuditFrame,
    AuditProgress,
    Decode,
    EndAudit,
    ForgetAudit,
    Job,
    Look,
    Measured,
    NoPicture,
    PassId,
    QpSample,
    Release,
    Reserve,
    Result,
    Start,
    Stop,
)
from probe.video.frames.coded import TICKS_PER_S, CodedFrame
from probe.video.syntax.codec import Codec

_LONGEST_BATCH_FRAMES = 128
"""A longer GOP is cut in the middle, so that its first frames need not wait for its end."""


@dataclass(slots=True, eq=False)
class Ticket:
    """Stands for what decoding will find of one frame."""

    is_open: bool = True
    result: Measured[object] | NoPicture | None = None
    """None for good if it was closed without decoding."""
    is_withheld: bool = False
    is_reduced: bool = False
    """A cheaper method than the configured one found the result."""
    is_bystander: bool = False
    """Its frame is known to be intact, so the result needed no decoding."""


@dataclass(slots=True, eq=False)
class Source:
    """One pass over one sequence, an audit or a look. All its batches need the same decoders."""

    codec: Codec
    note_hidden_damage: Callable[[], None] = lambda: None
    note_qp: Callable[[QpSample], None] = lambda _: None
    reorder_depth: int = 0
    """The most frames yet that were sent before one and are shown after it."""


@dataclass(slots=True, eq=False)
class Batch:
    """Of a pass: frames to decode, if any, and then `ending`. Of an audit or a look: all."""

    source: Source
    start: Start | None = None
    """How to begin here if the batch before was not done. None if that is impossible."""
    is_first: bool = False
    """There is no batch before it."""
    frames: list[Decode | AuditFrame] = field(default_factory=list)
    ending: list[Stop | Release | EndAudit] = field(default_factory=list)
    tickets: dict[int, Ticket] = field(default_factory=dict)
    """By serial. A decoder gives out the last ones only with the next batch, or at a stop."""
    bystanders: dict[int, Ticket] = field(default_factory=dict)
    """For intact frames that a failure in this batch would keep off the screen."""
    look: Look | None = None
    """It asks for the sight of its last frame."""

    @property
    def stands_alone(self) -> bool:
        """It belongs to no pass, and measures no damage."""
        return self.is_audit or self.look is not None

    @property
    def is_audit(self) -> bool:
        return any(isinstance(job, EndAudit) for job in self.ending)

    @property
    def has_known_loss(self) -> bool:
        return any(isinstance(j, Decode) and j.request and j.request.reached for j in self.frames)

    @property
    def duration_s(self) -> float:
        times = [job.frame.time for job in self.frames]
        return (max(times) - min(times)) / TICKS_PER_S if times else 0.0

    def give_up(self) -> None:
        """Its frames keep their estimates."""
        for ticket in (*self.tickets.values(), *self.bystanders.values()):
            ticket.is_open = False
        if self.look:
            self.look.is_open = False

    def afresh(self) -> list[Decode]:
        """Its frames for decoders that begin at `start`, without the requests that need more."""
        assert self.start is not None
        frames = [job for job in self.frames if isinstance(job, Decode)]
        if self.is_first:
            return frames
        entry = self.start.entry
        references_to_go, jobs = entry.header.recovery or 0, []
        for job in frames:
            is_whole = not references_to_go and job.frame.time >= entry.time
            jobs.append(job if is_whole else replace(job, request=None))
            if references_to_go and job.frame is not entry:
                references_to_go -= job.frame.header.reference
        return [replace(jobs[0], parameters=entry.parameters), *jobs[1:]]


def deferred_look(
    take: Callable[[Batch], None], codec: Codec, frames: Sequence[CodedFrame]
) -> Look:
    look = Look(is_open=True)
    jobs = [AuditFrame(serial, frame, b"", False, False) for serial, frame in enumerate(frames)]
    take(Batch(Source(codec), frames=[*jobs], look=look))
    return look


class DeferringWorker:
    """Serves one sequence. `take` gets each batch once it is complete."""

    def __init__(self, source: Source, take: Callable[[Batch], None]) -> None:
        """Each pass and audit gets a copy of `source`."""
        self._passes = {each: _Pass(replace(source), take) for each in PassId}
        self._source, self._take = source, take
        self._audit: _Audit | None = None
        self._answers: list[Answer[Ticket]] = []

    def submit(self, job: Job) -> None:
        answer = self._defer(job)
        self._answers.append([*answer, *(self._audit.news() if self._audit else ())])

    def collect(self, *, wait: bool) -> Sequence[Answer[Ticket]]:
        answers, self._answers = self._answers, []
        return answers

    def abandon(self) -> None:
        """No more jobs will come, although the sequence may not have ended."""
        for each in self._passes.values():
            each.abandon()

    def _defer(self, job: Job) -> Answer[Ticket]:
        match job:
            case Start():
                self._passes[job.pass_id].start(job)
                return []
            case Decode():
                reserved = self._audit.reserved.get(job.serial) if self._audit else None
                tickets = self._passes[job.pass_id].decode(job, reserved).items()
                # Of two fields, the deeper is kept. One with a ticket may prove to be that.
                return [Measured(job.pass_id, at, ticket, False, depth=1) for at, ticket in tickets]
            case Stop() | Release():
                self._passes[job.pass_id].end(job)
                return []
            case AuditFrame():
                self._open_audit().batch.frames.append(job)
                return []
            case EndAudit():
                self._open_audit().batch.ending.append(job)
                self._take(self._open_audit().batch)
                return []
            case Reserve(serial):
                ticket = self._open_audit().reserved[serial] = _bystander(serial, is_open=False)
                return [Measured(PassId.DAMAGE, serial, ticket, False, depth=1)]
            case ForgetAudit():
                self._open_audit().forget(self._source.note_hidden_damage)
                self._audit = None
                return []
        assert_never(job)

    def _open_audit(self) -> "_Audit":
        self._audit = self._audit or _Audit(self._source)
        return self._audit


class _Audit:
    """No report waits for it. If it finds damage, the tickets of its frames are opened again."""

    def __init__(self, source: Source) -> None:
        self._outcome = Ticket()
        self._found_damage = self._has_told = False
        source = replace(source, note_hidden_damage=self._note_damage)
        self.batch = Batch(source, bystanders={0: self._outcome})
        self.reserved: dict[int, Ticket] = {}

    def news(self) -> list[Result[Ticket]]:
        if self._outcome.is_open or self._has_told:
            return []
        self._has_told = True
        return [AuditProgress(self._found_damage, ended=True)]

    def forget(self, note_hidden_damage: Callable[[], None]) -> None:
        """What it finds, or has found, still counts for the frames to come."""
        self.batch.source.note_hidden_damage = note_hidden_damage
        if self._found_damage:
            note_hidden_damage()

    def _note_damage(self) -> None:
        self._found_damage = True


class _Pass:
    def __init__(self, source: Source, take: Callable[[Batch], None]) -> None:
        self._source, self._take = source, take
        self._batch = Batch(source)
        self._start: Start | None = None
        self._last_reference: Decode | None = None

    def start(self, job: Start) -> None:
        self._start, self._last_reference = job, None
        self._batch = Batch(self._source, job, is_first=True)

    def decode(self, job: Decode, reserved: Ticket | None) -> dict[int, Ticket]:
        """Returns the new tickets. `reserved` is one that the frame has left with already."""
        assert self._start is not None
        if self._ends_before(job.frame):
            start = replace(self._start, entry=job.frame) if _is_entry(job.frame) else None
            self._hand_on(Batch(self._source, start))
        overtaking = sum(each.frame.time > job.frame.time for each in self._batch.frames[-16:])
        self._source.reorder_depth = max(self._source.reorder_depth, overtaking)
        self._batch.frames.append(job)
        tickets = {job.serial: reserved or Ticket()} if job.request else {}
        for ticket in tickets.values():
            ticket.is_open, ticket.result, ticket.is_bystander = True, None, False
        self._batch.tickets |= tickets
        if job.frame.header.reference:
            before, self._last_reference = self._last_reference, job
            may_withhold = job.request and self._source.codec.shows_reference_after_next
            if may_withhold and before and not before.request:
                tickets[before.serial] = _bystander(before.serial, is_open=True)
                self._batch.bystanders[before.serial] = tickets[before.serial]
        return tickets

    def end(self, job: Stop | Release) -> None:
        self._batch.ending.append(job)
        self._hand_on(Batch(self._source))

    def abandon(self) -> None:
        if self._start:
            self._batch.give_up()
            self._batch = Batch(self._source)
            self.end(Release(self._start.pass_id))

    def _ends_before(self, frame: CodedFrame) -> bool:
        """Only a batch that is of use by itself ends at an entry point."""
        batch = self._batch
        if len(batch.frames) >= _LONGEST_BATCH_FRAMES and batch.tickets:
            return True
        if not (batch.tickets and _is_entry(frame)):
            return False
        return batch.start is None or any(job.request for job in batch.afresh())

    def _hand_on(self, following: Batch) -> None:
        batch, self._batch = self._batch, following
        self._take(batch)


def _bystander(serial: int, *, is_open: bool) -> Ticket:
    intact: Measured[object] = Measured(PassId.DAMAGE, serial, None, hidden_damage=False)
    return Ticket(is_open, intact, is_bystander=True)


def _is_entry(frame: CodedFrame) -> bool:
    return frame.header.is_entry_point and frame.can_start_decoding and not frame.unusable
