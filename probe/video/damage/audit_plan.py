"""Which frames an audit decodes. It looks through one GOP for hidden damage.

    RUNNING --- end ---> ENDING --- the worker's last answer ---> ENDED

References are decoded: they hold most of the bytes, and all the damage that lasts. Of the other
frames only a few are, for their QP.
"""

from collections.abc import Iterator, Sequence
from enum import Enum, auto

from probe.video.damage.jobs import AuditFrame, AuditProgress, EndAudit, Job
from probe.video.damage.reach import AssessedFrame
from probe.video.frames.coded import CodedFrame

_MAX_FRAMES = 32
_SAMPLED_NON_REFERENCES = 4


class _State(Enum):
    RUNNING = auto()
    ENDING = auto()
    ENDED = auto()


class AuditPlan:
    def __init__(self, entry: CodedFrame) -> None:
        self.found_damage = False
        self.frames_to_measure: list[AssessedFrame] = []
        """If it finds damage: the GOP as it was at the audit's end, and the frames since."""
        self.reserved: set[int] = set()
        """The serials of the frames that have moved on meanwhile."""
        self._state = _State.RUNNING
        self._entry, self._unsent_parameters = entry, entry.parameters
        self._frames = self._non_references = 0

    @property
    def has_ended(self) -> bool:
        return self._state is _State.ENDED

    @property
    def wants_more(self) -> bool:
        is_running = self._state is _State.RUNNING
        return is_running and not self.found_damage and self._frames < _MAX_FRAMES

    def take(self, assessed: AssessedFrame) -> Iterator[Job]:
        if self._state is not _State.RUNNING:
            return
        frame = assessed.frame
        self._frames += 1
        # Pictures shown before the entry point refer to a GOP that the audit never had.
        whole = frame.time >= self._entry.time and not frame.unfinished
        if not frame.header.reference:
            if not whole or self._non_references == _SAMPLED_NON_REFERENCES:
                self._unsent_parameters += frame.new_parameters
                return
            self._non_references += 1
        # During a gradual refresh, a sound frame can name references from before it.
        accepted = whole and not self._entry.header.recovery
        parameters, self._unsent_parameters = self._unsent_parameters, b""
        yield AuditFrame(assessed.serial, frame, parameters, whole, accepted)

    def keep(self, assessed: AssessedFrame) -> None:
        """Called with each frame, as the last answer may come after the GOP buffer has moved on."""
        if self.frames_to_measure:
            self.frames_to_measure.append(assessed)

    def end(self, gop: Sequence[AssessedFrame]) -> Iterator[Job]:
        if self._state is _State.RUNNING:
            self._state, self.frames_to_measure = _State.ENDING, list(gop)
            yield EndAudit()

    def note(self, progress: AuditProgress) -> None:
        self.found_damage |= progress.found_damage
        if progress.ended:
            self._state = _State.ENDED
