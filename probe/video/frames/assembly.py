"""Groups units into frames by their headers, and marks the frames that lost data.

PES boundaries are not trusted: after a gap, one PES packet can hold parts of several pictures. A
frame is *open* from its first unit until the first unit of the next, and is then handed on. A
second field joins the open frame. Parameter sets and other prefixes wait for the picture that
follows them, and `origin` tells in which PES packet that picture begins. A frame that has too few
slices and no gap is held back until the next shows whether the encoder has changed its layout.

After a gap, a slice is one of three things:

- the rest of the open picture, which is then hit;
- the start of another whose first slice was lost, where the codec can decode that (H.264);
- a *stray*: part of a picture that no decoder will begin. A player feeds strays to its decoder
  with the open frame, so they stay with it, with no byte marked as certain. Their own picture
  leaves a hole in the display times, which `lost_frames` finds.
"""

from enum import Enum, auto

from probe.transport.records import Pes
from probe.video.frames.coded import CodedFrame
from probe.video.frames.missing_slices import SliceLayout
from probe.video.frames.origin import Origin
from probe.video.limits import MAX_PICTURE_BYTES, MAX_PICTURE_UNITS
from probe.video.syntax.bits import START_CODE, HeaderError
from probe.video.syntax.codec import Codec, HeaderParser
from probe.video.syntax.header import BOTTOM_FIELD, FRAME, TOP_FIELD, Header, Role
from probe.video.syntax.units import Unit, UnitSplitter

_MAX_PREFIX_UNITS = 300
_MAX_PREFIX_UNIT_BYTES = 1 << 16
_ADDRESS_END = 7
"""A slice's address ends within so many bytes of its unit."""
_STUFFED_ENDS = (b"\0\0", b"\0\0\3", b"\0\0\3\0")


class _Gap(Enum):
    """Where the latest gap lies, since the open frame began."""

    NONE = auto()
    BEFORE_LAST_SLICE = auto()
    AFTER_LAST_SLICE = auto()
    """So the next slice may belong to any picture."""


class Assembler:
    def __init__(self, codec: Codec, parser: HeaderParser) -> None:
        self._codec, self._parser = codec, parser
        self._splitter = UnitSplitter(codec.attached_codes, has_zero_byte=codec.has_zero_byte)
        self._layout = SliceLayout(parser.address)
        self._done: list[CodedFrame] = []
        self._held: CodedFrame | None = None
        """The frame before the open one, if only its count of slices says that it is hit."""
        self._second_field: int | None = None
        """Which field came second in the last intact pair."""

        # The open frame, and its latest picture:
        self._frame: CodedFrame | None = None
        self._bytes = 0
        self._slices: list[bytes] = []
        self._last_slice = b""
        self._gap = _Gap.NONE
        self._gap_left_junk = False
        """Where a decoder looks for the start of a picture."""
        self._slices_are_strays = False

        # What waits for the next picture:
        self._prefix: list[Unit] = []
        self._new_parameters = b""
        self._side_bytes = 0
        self._origin = Origin(codec)

    def push(self, pes: Pes) -> list[CodedFrame]:
        self._take_all(self._splitter.split(pes))
        return self._hand_on()

    def flush(self, *, unfinished: bool) -> list[CodedFrame]:
        self._take_all(self._splitter.flush())
        if self._frame:
            self._frame.unfinished = unfinished
            self._end_frame(self._frame)
        self._held = None
        return self._hand_on()

    def _hand_on(self) -> list[CodedFrame]:
        done = self._done
        self._done = [done.pop()] if self._held else []
        return done

    def _take_all(self, units: list[Unit]) -> None:
        for unit in units:
            if unit.opens is not None:
                self._origin.enter(unit.opens)
                unit.opens = None
            try:
                if unit.data:
                    self._take(unit)
            except HeaderError:
                self._note_gap()
            if unit.cut is not None:
                self._note_gap()
                self._gap_left_junk = unit.corrupt or unit.cut < _ADDRESS_END
                # The gap's two edges can spell a start code, at which a decoder ends the picture.
                spelt = START_CODE in unit.data[max(unit.cut - 3, 1) : unit.cut + 2]
                self._slices_are_strays |= spelt and not self._codec.decodes_without_first_slice

    def _note_gap(self) -> None:
        self._gap = _Gap.AFTER_LAST_SLICE
        self._origin.note_gap()

    def _take(self, unit: Unit) -> None:
        # What follows a gap in an SEI unit could pass for a recovery point.
        head = unit.data if unit.cut is None else unit.data[: max(unit.cut, _ADDRESS_END)]
        role = self._parser.role(head)
        if unit.data[3] in self._codec.leading_codes:
            self._origin.note_leading_unit(unit.data[3])
        if role is Role.SLICE:  # first, as a picture can have dozens
            self._take_slice(unit)
        elif role is Role.FIRST:
            self._begin_picture(unit)
        elif role is Role.SUFFIX:
            self._append(unit)
        elif not unit.data.startswith(self._codec.stuffing_starts, 3):
            self._take_side_unit(unit, role)

    def _take_side_unit(self, unit: Unit, role: Role) -> None:
        self._side_bytes += len(unit.data) - _stuffing_bytes(unit.data)
        if role is not Role.PADDING and unit.cut is None:
            if role is Role.PARAMETERS:
                self._parser.learn(unit.data)
            if len(self._prefix) < _MAX_PREFIX_UNITS and len(unit.data) < _MAX_PREFIX_UNIT_BYTES:
                self._prefix.append(unit)
                self._new_parameters += unit.data if role is Role.PARAMETERS else b""

    def _take_slice(self, unit: Unit) -> None:
        """Any slice but a picture's first."""
        after_gap = self._gap is _Gap.AFTER_LAST_SLICE
        # A new timestamp or a prefix before a slice is a sign that a first slice has gone.
        in_doubt = after_gap or self._origin.is_stamped or self._prefix or self._slices_are_strays
        if self._frame is None or (in_doubt and self._is_of_another_picture(unit)):
            if not self._codec.decodes_without_first_slice:
                self._slices_are_strays, self._gap = True, _Gap.BEFORE_LAST_SLICE
            elif self._decoder_misses_start(unit):
                self._slices_are_strays = True
                return
            else:
                self._begin_without_first_slice(unit)
                return
        if self._origin.has_leading_units:
            self._origin.forget_leading_units()  # they lay between two slices of one picture
        if self._slices_are_strays:
            unit.cut = 0
        else:
            self._last_slice = unit.data[: unit.cut]
            if after_gap and self._frame:
                self._frame.hit = True
        if self._append(unit):
            self._slices.append(unit.data)
        if after_gap:
            self._gap = _Gap.BEFORE_LAST_SLICE

    def _is_of_another_picture(self, unit: Unit) -> bool:
        last = self._last_slice
        return bool(last) and not self._parser.continues(unit.before_gap(), last)

    def _decoder_misses_start(self, unit: Unit) -> bool:
        """Whether FFmpeg fails to see a new picture in a slice that is not the picture's first.

        With no unit between them, it tells two pictures apart only by an address that goes back.
        """
        announced = self._origin.is_stamped or self._prefix
        if announced or self._gap is not _Gap.AFTER_LAST_SLICE or not self._last_slice:
            return False
        address = self._parser.address
        return address(unit.before_gap()) > address(self._last_slice) or self._gap_left_junk

    def _append(self, unit: Unit) -> bool:
        """Whether the open frame had room for it."""
        frame = self._frame
        if frame is None:
            return False
        self._bytes += len(unit.data)
        if self._bytes > MAX_PICTURE_BYTES or len(frame.fields[-1]) >= MAX_PICTURE_UNITS:
            frame.hit = True
            return False
        frame.fields[-1].append(unit)
        if unit.cut is not None:
            frame.hit = True
            frame.coded_bytes += unit.lost_bytes
        return True

    def _begin_without_first_slice(self, unit: Unit) -> None:
        frame = self._begin_picture(unit)
        frame.hit = True
        frame.hidden_loss |= not self._is_near_gap(frame)

    def _begin_picture(self, unit: Unit) -> CodedFrame:
        head = unit.data[: unit.cut]
        try:
            header = self._parser.begin(head)
        except HeaderError:
            self._slices_are_strays = True
            raise
        frame = self._frame
        if frame and self._is_second_field(frame, header):
            self._begin_second_field(frame, header)
        else:
            frame = self._begin_frame(header)
        if self._new_parameters:
            frame.new_parameters += self._new_parameters
            self._new_parameters = b""
        self._prefix = []
        self._origin.note_picture()
        self._bytes, self._slices, self._last_slice = 0, [unit.data], head
        self._slices_are_strays = False
        self._append(unit)
        return frame

    def _is_second_field(self, frame: CodedFrame, header: Header) -> bool:
        first = frame.header
        return (
            first.structure + header.structure == TOP_FIELD + BOTTOM_FIELD
            and len(frame.fields) == 1
            and first.number == header.number
            and first.reference >= header.reference
            and not header.restarts_order
            and (self._gap is _Gap.NONE or header.order - first.order in (0, 1))
        )

    def _begin_second_field(self, frame: CodedFrame, header: Header) -> None:
        self._end_field(frame)
        if not self._is_near_gap(frame):
            self._second_field = header.structure
        frame.fields.append(self._prefix)
        if self._gap is _Gap.AFTER_LAST_SLICE:
            self._gap = _Gap.BEFORE_LAST_SLICE

    def _begin_frame(self, header: Header) -> CodedFrame:
        if self._frame:
            self._end_frame(self._frame)
        frame = CodedFrame(header, [self._prefix], after_gap=self._gap is not _Gap.NONE)
        frame.missing_references = header.missing_references
        frame.side_bytes, self._side_bytes = self._side_bytes, 0
        self._frame, self._gap = frame, _Gap.NONE
        origin = self._origin
        frame.moment = origin.pes.moment
        if origin.is_stamped:
            frame.pts, frame.dts = origin.pes.pts, origin.pes.dts
        if origin.signalled:
            frame.signalled, origin.signalled = True, False
            self._layout.forget()
        if frame.after_gap and header.structure == self._second_field:
            self._lose_first_field(frame)
        elif header.is_entry_point or header.type == "I":
            frame.parameters = self._parser.parameters()
        return frame

    def _is_near_gap(self, frame: CodedFrame) -> bool:
        """Whether bytes were lost since the start of the frame before the open one."""
        return frame.after_gap or self._gap is not _Gap.NONE

    def _lose_first_field(self, frame: CodedFrame) -> None:
        """Give a second field its frame's place, and keep it from pairing with the next frame."""
        order = frame.header.order - self._codec.order_step // 2
        frame.header = frame.header._replace(order=order, number=-1, recovery=None)
        frame.pts = frame.dts = None

    def _end_field(self, frame: CodedFrame) -> None:
        frame.coded_bytes += min(self._bytes, MAX_PICTURE_BYTES) - _stuffing_bytes(self._slices[-1])
        if len(frame.fields) == 1:
            frame.qp = self._codec.picture_qp(frame.header, self._slices)
        # A gap after the last slice that arrived may have held further slices.
        if self._gap is _Gap.AFTER_LAST_SLICE and len(self._slices) != self._layout.usual_count:
            frame.hit = True

    def _count_slices(self, frame: CodedFrame, held: CodedFrame | None) -> None:
        """`held` is the frame before, if it waits for this count."""
        has_gap = frame.hit or self._gap is not _Gap.NONE
        share = self._layout.take(self._slices, frame.header.type, has_gap=has_gap)
        if held and self._layout.has_changed:
            held.hit, held.absent_share, held.hidden_loss = False, 0.0, False
        if share:
            frame.hit, frame.absent_share = True, share
            frame.hidden_loss = not self._is_near_gap(frame)
            self._held = None if has_gap else frame

    def _end_frame(self, frame: CodedFrame) -> None:
        self._end_field(frame)
        held, self._held = self._held, None
        if frame.header.structure == FRAME and not frame.unfinished:
            self._count_slices(frame, held)
        if frame.header.structure != FRAME and self._has_lost_a_field(frame):
            if self._second_field is None and frame.header.structure == BOTTOM_FIELD:
                self._lose_first_field(frame)  # broadcast sends the top field first
            self._mark_unusable(frame)
        if frame.hit:
            starts = [self._codec.picture_starts(data) for data in frame.as_received()]
            if any(starts):
                frame.false_starts = starts
                self._mark_unusable(frame)
        self._done.append(frame)
        self._frame = None

    def _has_lost_a_field(self, frame: CodedFrame) -> bool:
        """A field without its partner is legal, but in broadcast it only comes of loss."""
        is_broadcast = frame.pts is not None
        is_lone = len(frame.fields) == 1 and not frame.unfinished
        return is_lone and (is_broadcast or self._is_near_gap(frame))

    def _mark_unusable(self, frame: CodedFrame) -> None:
        frame.hit, frame.absent_share = True, 1.0
        if frame.header.reference:
            frame.blank_replacement = self._parser.blank_replacement(frame.header)


def _stuffing_bytes(unit: bytes) -> int:
    """The zeros that trail it, with the escapes that they have as a slice's cabac_zero_words."""
    return len(unit) - len(unit.rstrip(b"\0\3")) if unit.endswith(_STUFFED_ENDS) else 0
