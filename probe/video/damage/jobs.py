"""The records between deciding what to decode and decoding it.

A `Worker` takes jobs, and gives one `Answer` to each, in order. The records hold no picture, no
decoder and no callback, so they can wait in a queue or cross to another process.

A frame's `serial` is its place in the coded order of its sequence.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import Generic, Protocol, TypeVar

from probe.arrays import FloatArray
from probe.video.frames.coded import CodedFrame

Measurement = TypeVar("Measurement", covariant=True)
"""Whatever the worker's owner keeps of a picture and its damage."""


class PassId(Enum):
    """Each pass over the stream has decoders of its own."""

    DAMAGE = auto()
    """Decodes the frames that may be damaged."""
    SURVEY = auto()
    """In the mode `always`, decodes all the others."""


@dataclass(frozen=True, slots=True)
class Detail:
    """What a decoder does beyond the least that shows damage."""

    deblock: bool = False
    vectors: bool = False


@dataclass(frozen=True, slots=True)
class Request:
    """Asks for a frame's damage, and says what the headers know of it."""

    reached: bool
    """A known loss can have reached the frame."""
    past_reference_s: float
    future_reference_s: float
    """How far from it its nearest references are shown."""


# Jobs


@dataclass(frozen=True, slots=True)
class Start:
    """Get a pass that is not running ready to decode from `entry` on."""

    pass_id: PassId
    entry: CodedFrame
    detail: Detail
    may_leave_unwritten: bool


@dataclass(frozen=True, slots=True)
class Decode:
    """A requested frame gets one result: in the answer to this job, or a later one of its pass."""

    pass_id: PassId
    serial: int
    frame: CodedFrame
    parameters: bytes
    """Parameter sets that came before the frame, and that the pass has not seen."""
    request: Request | None
    """None if it is decoded only for the frames that refer to it."""
    gop_lost_references: bool


@dataclass(frozen=True, slots=True)
class Stop:
    """Give a result for every request of the pass, and forget its references."""

    pass_id: PassId
    gop_lost_references: bool


@dataclass(frozen=True, slots=True)
class Release:
    """Free the decoders of a pass that has stopped."""

    pass_id: PassId


@dataclass(frozen=True, slots=True)
class AuditFrame:
    """Look for parts of a frame that fail to decode. The first such job opens the audit."""

    serial: int
    frame: CodedFrame
    parameters: bytes
    should_be_whole: bool
    """If not, it is decoded only for the frames that refer to it."""
    should_be_accepted: bool
    """It is damage if the decoder refuses the frame."""


@dataclass(frozen=True, slots=True)
class EndAudit:
    """Look at the audit's last frames, and free its decoder."""


@dataclass(frozen=True, slots=True)
class Reserve:
    """Where the policy `defers`: the frame moves on, but an audit may yet have it requested."""

    serial: int


@dataclass(frozen=True, slots=True)
class ForgetAudit:
    """Where the policy `defers`: the reserved frames stay as they are, whatever the audit finds."""


Job = Start | Decode | Stop | Release | AuditFrame | EndAudit | Reserve | ForgetAudit


# Results


@dataclass(frozen=True, slots=True)
class Measured(Generic[Measurement]):
    pass_id: PassId
    serial: int
    measurement: Measurement | None
    hidden_damage: bool
    """It is damaged, although no known loss reached it."""
    depth: float = field(default=0.0, compare=False)
    """The mean over its macroblocks."""


@dataclass(frozen=True, slots=True)
class NoPicture:
    """The decoder made no picture of a requested frame."""

    pass_id: PassId
    serial: int


@dataclass(frozen=True, slots=True)
class Withheld:
    """A frame, requested or not, will never be shown because a later one failed to decode."""

    pass_id: PassId
    serial: int


@dataclass(frozen=True, slots=True)
class AuditProgress:
    found_damage: bool
    """So far."""
    ended: bool


Result = Measured[Measurement] | NoPicture | Withheld | AuditProgress
Answer = Sequence[Result[Measurement]]


class Worker(Protocol[Measurement]):
    """Does the jobs of one sequence, at once or later."""

    def submit(self, job: Job) -> None: ...

    def collect(self, *, wait: bool) -> Sequence[Answer[Measurement]]:
        """The answers that are new since the last call. With `wait`, to every job submitted."""


# Of the source, whatever its damage


@dataclass(frozen=True, slots=True)
class QpSample:
    """A by-product of decoding an intact frame."""

    kind: str
    """See `CodedFrame.kind`."""
    offset: float
    """The mean QP of its macroblocks, less that of its slices."""


@dataclass(frozen=True, slots=True, eq=False)
class Sight:
    """Enough of a picture to tell whether it is black, or the same as another."""

    luma: FloatArray
    """The mean of each macroblock, from 0 to 255."""
    is_full_range: bool
    quantiser_step: float
    jpeg: bytes | None = None
    """The picture itself, where evidence is wanted."""


@dataclass(slots=True, eq=False)
class Look:
    """Stands for the sight of one picture, which may be decoded later."""

    sight: Sight | None = None
    is_open: bool = False
    """Once it is not, a missing `sight` never comes."""
