"""What the three codecs' header parsers have in common.

A unit is the bytes from one start code up to the next, the start code included.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import NamedTuple, Protocol

FRAME, TOP_FIELD, BOTTOM_FIELD = 0, 1, 2


class Role(Enum):
    """What a unit is to the picture around it."""

    PARAMETERS = auto()
    PREFIX = auto()
    """Belongs to the next picture."""
    FIRST = auto()
    """Starts a picture."""
    SLICE = auto()
    SUFFIX = auto()
    """Belongs to the current picture."""
    PADDING = auto()
    """No decoder needs it."""


@dataclass(frozen=True, slots=True)
class Geometry:
    """A change of any of these but the margins starts a new sequence."""

    width: int
    height: int
    sample_format: tuple[int, int]
    """The chroma format's code and the bit depth."""
    frame_rate: float | None
    margins: tuple[int, int] = field(default=(0, 0), compare=False)
    """How much of the coded width and height is not shown."""

    @property
    def shown(self) -> tuple[int, int]:
        return max(self.width - self.margins[0], 1), max(self.height - self.margins[1], 1)


def crop_margins(offsets: Sequence[int], chroma_format: int, *, fields: bool) -> tuple[int, int]:
    """From the left, right, top and bottom offsets of H.264 (7-19 to 7-22) or H.265."""
    left, right, top, bottom = offsets
    return (left + right) << (chroma_format in (1, 2)), top + bottom << (
        chroma_format == 1
    ) + fields


class Header(NamedTuple):
    """One coded frame or field. It is a tuple because one is made for each of them."""

    geometry: Geometry
    type: str
    reference: bool
    order: int
    """Picture order count or temporal reference: it rises with display time."""
    structure: int = FRAME
    number: int = 0
    """The same in both fields of a frame."""
    restart: bool = False
    """`order` counts afresh from here."""
    recovery: int | None = None
    """Decoding can start here, and is exact after this many more reference frames."""
    missing: int = 0
    """How many earlier reference pictures the header shows to be absent."""
    orphaned: bool = False
    """A loss has left it without its references, or in doubt about which they are."""
    detail: object = None
    """The parser's own notes for `stand_ins` and `substitute`."""


class Syntax(Protocol):
    """The header parser of one stream. Methods raise `HeaderError` on a broken unit."""

    codec: str
    order_step: int
    """How far `Header.order` usually moves from one frame to the next."""
    slices_name_picture: bool
    """Whether a slice can be decoded when its picture's first unit is lost."""
    names_references: bool
    """Whether headers show that a reference is missing, and a restart cuts all references."""
    shows_orphans: bool
    """Whether a decoder makes a picture of an orphaned frame. If not, the screen freezes."""
    may_leave_holes: bool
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

    def stand_ins(self, header: Header, lost_orders: Sequence[int]) -> list[bytes]:
        """Empty pictures to take the place of the references lost just before `header`'s picture.

        `lost_orders` holds the order counts of the frames known to be lost there.
        """

    def substitute(self, header: Header) -> bytes:
        """An empty frame to take the place of `header`'s own, which is a reference."""
