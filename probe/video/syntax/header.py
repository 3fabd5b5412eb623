"""What the headers of a picture say, in terms that fit every codec."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import NamedTuple

from probe.video.syntax.bits import HeaderError

FRAME, TOP_FIELD, BOTTOM_FIELD = 0, 1, 2
"""The values of `Header.structure`."""
HIGHEST_QP = 51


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
    """A change of any of these that are compared starts a new sequence."""

    width: int
    height: int
    sample_format: tuple[int, int]
    """The chroma format's code and the bit depth."""
    frame_rate: float | None
    margins: tuple[int, int] = field(default=(0, 0), compare=False)
    """How much of the coded width and height is not shown."""
    reference_frames: int = field(default=2, compare=False)
    """The most that a decoder has to keep."""
    pictures_are_fields: bool = False
    """Each is coded and decoded like a frame, and the size and the rate here are a field's."""

    @property
    def shown(self) -> tuple[int, int]:
        return max(self.width - self.margins[0], 1), max(self.height - self.margins[1], 1)

    @property
    def qp_extension(self) -> int:
        """QpBdOffset: how far below 0 the QP of samples deeper than 8 bits can go."""
        return 6 * (self.sample_format[1] - 8)


def crop_margins(offsets: Sequence[int], chroma_format: int, *, fields: bool) -> tuple[int, int]:
    """From the left, right, top and bottom offsets of H.264 (7-19 to 7-22) or H.265."""
    left, right, top, bottom = offsets
    unit_x = 2 if chroma_format in (1, 2) else 1
    unit_y = (2 if chroma_format == 1 else 1) * (2 if fields else 1)
    return (left + right) * unit_x, (top + bottom) * unit_y


def checked_qp(qp: int, geometry: Geometry) -> int:
    """Of H.264 (7.4.3) or H.265 (7.4.7.1), where deeper samples extend the scale downwards."""
    if not -geometry.qp_extension <= qp <= HIGHEST_QP:
        raise HeaderError("QP out of range")
    return qp


class Header(NamedTuple):
    """One coded frame or field. It is a tuple because one is made for each of them."""

    geometry: Geometry
    type: str
    """I, P or B."""
    reference: bool
    """Other pictures may be predicted from it."""
    order: int
    """Picture order count or temporal reference: it rises with display time."""
    structure: int = FRAME
    number: int = 0
    """The same in both fields of a frame."""
    restarts_order: bool = False
    """`order` counts afresh from here."""
    recovery: int | None = None
    """At an entry point, how many more reference frames it takes until decoding is exact."""
    missing_references: int = 0
    """How many earlier reference pictures are newly seen to be absent."""
    orphaned: bool = False
    """A loss has left it without its references, or in doubt about which they are."""
    notes: object = None
    """What the parser needs to write blank pictures for this one. No one else reads it."""
    qp: int | None = None
    """Of its first slice, if that is a part of the picture's first unit."""

    @property
    def is_entry_point(self) -> bool:
        """Whether decoding can start here."""
        return self.recovery is not None
