"""A coded frame on its way from the transport stream to the decoders."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise

from probe.transport.records import Moment
from probe.video.syntax.header import Header
from probe.video.syntax.units import Unit

TICKS_PER_S = 90_000


@dataclass(slots=True, eq=False)
class CodedFrame:
    """Both fields of a frame, or a lost frame's place.

    The stages of `frames` complete it in place, because a clean stream's cost is mostly the making
    of such records. Once it has left `LostFrameFinder`, nothing changes it.
    """

    header: Header
    """Of the first field. A lost frame has that of the frame after it, with its own order."""
    fields: list[list[Unit]] = field(default_factory=list)
    """The units of the frame, or of each field. Empty for a lost frame."""

    # From `assembly`:
    pts: int | None = None
    dts: int | None = None
    moment: Moment | None = None
    """When the PES packet came in which it begins."""
    parameters: bytes = b""
    """At an entry point or an I picture, the parameter sets in force."""
    new_parameters: bytes = b""
    """The parameter sets among its own units. Later frames may rely on them."""
    qp: float | None = None
    """From the slice headers of the frame or its first field."""
    coded_bytes: int = 0
    """Of its slices, with those that are known to be lost, and without stuffing."""
    side_bytes: int = 0
    """Of all else that came since the frame before, such as parameter sets, without stuffing."""
    after_gap: bool = False
    """Bytes were lost since the start of the frame before."""
    signalled: bool = False
    """The transport stream announced a discontinuity here."""
    hit: bool = False
    """It has lost data, or may have."""
    absent_share: float = 0.0
    """How much of it is missing in whole slices. 1 if a decoder cannot make one frame of it."""
    false_starts: Sequence[Sequence[int]] = ()
    """If junk in it passes for the start of a picture: where, in each field's bytes."""
    blank_replacement: bytes = b""
    """If it is an unusable reference, a blank frame for the marker twin to decode in its place."""
    hidden_loss: bool = False
    """It lacks slices although the transport stream has no gap."""
    unfinished: bool = False
    """The input or the programme ended within it, which is no damage."""

    # From `display_time`:
    decode_time: int | None = None
    """On the scale of `time`. None unless the frame has a credible timestamp."""
    time: int = 0
    """Display time in ticks, free of wraps and jumps."""
    epoch: int = 0
    """It rises each time that the order count restarts. Counts compare only within an epoch."""

    # From `time.account`:
    absent_before: int = 0
    """Frames that were due just before it and did not come, by the multiplex's clock."""
    held_before: int = 0
    """Or so many, if what looks like a held picture proves to be a loss."""

    # From `lost_frames`:
    period: float = 0.0
    """The usual time from one frame to the next, in ticks."""
    missing_references: int = 0
    """How many were lost just before it. The header's count, corrected by the display times."""
    blank_references: Sequence[bytes] = ()
    """For the marker twin: blank pictures for the references lost just before this frame."""

    @property
    def lost(self) -> bool:
        return not self.fields

    @property
    def kind(self) -> str:
        """Its type, in lower case unless it is a reference. Encoders quantise each kind its way."""
        return self.header.type if self.header.reference else self.header.type.lower()

    @property
    def can_start_decoding(self) -> bool:
        """True of any I picture too, which may leave the frames after it incomplete."""
        return bool(self.parameters)

    @property
    def unusable(self) -> bool:
        """Some of it arrived, but a decoder cannot make one frame of that."""
        return self.absent_share == 1

    @property
    def follows_loss(self) -> bool:
        """Whether the transport layer or a missing reference shows a loss just before it."""
        return self.after_gap or self.missing_references > 0

    @property
    def breaks_references(self) -> bool:
        """Whether a decoder's list of references may be wrong from here on."""
        return bool(self.missing_references or self.blank_replacement or self.false_starts)

    def as_received(self) -> list[bytes]:
        """The packets that a player's decoder gets: one for each field, and each false start."""
        fields = [b"".join([unit.data for unit in units]) for units in self.fields]
        if not self.false_starts:
            return fields
        return [
            data[start:end]
            for data, starts in zip(fields, self.false_starts, strict=True)
            for start, end in pairwise((0, *starts, len(data)))
        ]

    @property
    def size(self) -> int:
        size = 0  # plain loops are faster than a generator, and every frame is asked
        for units in self.fields:
            for unit in units:
                size += len(unit.data)
        return size
