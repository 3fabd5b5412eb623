"""The interface behind which each codec keeps its syntax and its quirks.

No other part of the video stage asks which codec it has. A codec supplies a `HeaderParser`, which
follows one stream, and a `Codec`, which states what holds for all its streams. CONTRIBUTING.md
lists the steps for a new one.

A unit is the bytes from one start code up to the next, the start code included.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from probe.video.syntax.header import HIGHEST_QP, Header, Role
from probe.video.syntax.units import Unit


class HeaderParser(Protocol):
    """Follows the headers of one stream. Methods raise `HeaderError` on a broken unit.

    A blank picture is a valid header with no picture data behind it. The marker twin decodes one
    in place of a lost reference, so that all that is predicted from it comes out blank.
    """

    may_leave_unwritten: bool
    """Whether FFmpeg can leave lost parts of this stream's pictures unconcealed."""

    def role(self, unit: bytes) -> Role:
        """Classify `unit`, and note what it says of the next picture."""

    def learn(self, unit: bytes) -> None:
        """Take in a whole parameter set."""

    def parameters(self) -> bytes:
        """The parameter sets in force, for a decoder that starts here."""

    def begin(self, unit: bytes) -> Header:
        """Read the unit that starts a picture. Call it once a picture, in stream order."""

    def forget_references(self) -> None:
        """The next picture does not follow from the last."""

    def address(self, unit: bytes) -> int:
        """Where in its picture a slice starts, as a number that rises in scan order."""

    def continues(self, unit: bytes, previous: bytes) -> bool:
        """Whether a slice that comes after a gap is of the same picture as slice `previous`."""

    def blank_references(
        self, header: Header, missing: int, lost_orders: Sequence[int]
    ) -> list[bytes]:
        """Blank pictures for the `missing` references lost just before `header`'s picture.

        `lost_orders` holds the order counts of the frames known to be lost there.
        """

    def blank_replacement(self, header: Header) -> bytes:
        """A blank frame for `header`'s own, which is a reference. Empty if none is needed."""


class ReferenceLists(NamedTuple):
    """Each takes a frame's header, and the units of the frame or of one of its fields."""

    listed_numbers: Callable[[Header, Sequence[Unit]], frozenset[int] | None]
    """The `Header.number` of every frame that it can be predicted from. None if that is open."""
    headers_only: Callable[[Header, Sequence[Unit]], bytes]
    """The least that makes a decoder update its list of references."""


@dataclass(frozen=True, slots=True, kw_only=True)
class Codec:
    name: str
    """FFmpeg's name for it, which reports use too."""
    new_parser: Callable[[], HeaderParser]

    # The syntax:
    sequence_starts: tuple[bytes, ...]
    """How a sequence header begins, after its start code."""
    attached_codes: tuple[bytes, ...] = ()
    """A start code followed by one of these bytes continues the unit before it."""
    has_zero_byte: bool = True
    """Whether a zero before an access unit's first start code is a part of that access unit."""
    leading_codes: frozenset[int]
    """The bytes after the start codes of the units that precede a picture in its access unit."""
    delimiter_code: int
    """The one of them that no other can precede."""
    stamps_picture_header: bool = False
    """Whether a PES timestamp goes by where the picture starts, and not its access unit."""
    filler: bytes
    """A unit that decoders ignore."""
    stuffing_starts: tuple[bytes, ...] = ()
    """How the units begin, after their start code, that only fill up a constant rate."""
    picture_qp: Callable[[Header, Sequence[bytes]], float | None] = lambda header, _: header.qp
    """What the slices' headers give, from the picture's units. Macroblocks may depart from it."""
    highest_qp: int = HIGHEST_QP
    step_of_qp: Callable[[float], float] = lambda qp: 2 ** ((qp - 4) / 6)
    """The quantiser's step, in sample values. The default is that of H.264 (8.5.9) and H.265."""
    order_step: int
    """How far `Header.order` usually moves from one frame to the next."""
    decodes_without_first_slice: bool
    """Whether a slice can be decoded when its picture's first unit is lost."""
    names_references: bool
    """Whether a header shows that a reference is missing. If not, display times must."""
    restart_drops_references: bool
    """Whether no picture after a restart of the order count can refer to one before it."""
    predicts_within_picture: bool = True
    """Whether an intra block is predicted from the pixels beside it."""
    pairs_field_macroblocks: bool = False
    """Whether two macroblocks of an interlaced frame, one above the other, can be two fields."""
    reference_lists: ReferenceLists | None = None
    """With these, `partial` passes over the references that no anchor uses."""

    # What FFmpeg does with it, intact and damaged:
    start_code_filter: str
    """The bitstream filter that turns a container's packets into units."""
    picture_starts: Callable[[bytes], list[int]]
    """Where a further picture seems to begin in the bytes of one. A player cuts them there."""
    drops_orders_behind: int
    """After a loss, an entry point may go unshown if its order count is less far behind."""
    viewer_options: Mapping[str, str]
    marker_options: Mapping[str, str]
    """For each twin's decoder, beyond those that all codecs get. A `+flag` adds to theirs."""
    certain_bytes: Callable[[Unit], bytes]
    """What the marker decodes of a unit: nothing from its first gap on."""
    overwritten_rows: Callable[[Sequence[Unit]], Sequence[int]] = lambda _: ()
    """The rows of a picture's macroblocks into which a player decodes slices of a later one."""
    empty_picture: Callable[[Header], bytes]
    """From an entry point's header: a picture that a decoder can start with, spends next to no time
    on, and gives out. It must leave nothing behind that changes later pictures."""
    marker_rewrites_intact_frames: bool = False
    """Whether `certain_bytes` is needed even where no gap is known."""
    exports_vectors: bool = True
    """Whether the decoder can hand out the stream's motion vectors."""
    shows_orphans: bool = True
    """Whether the decoder makes a picture of an orphaned frame. If not, the screen freezes."""
    conceals_cut_slices: bool = True
    """If not, the rest of a slice after a gap keeps whatever its buffer held."""
    shows_reference_after_next: bool = False
    """Whether the decoder gives out a reference only when it has finished the next."""
