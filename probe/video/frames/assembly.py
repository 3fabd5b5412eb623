"""Groups units into frames by their headers.

PES boundaries are not trusted: after a gap, one PES packet can hold parts of several pictures.
"""

from probe.transport.records import Pes
from probe.video.damage.decoder import picture_starts
from probe.video.frames.coded import CodedFrame
from probe.video.frames.missing_slices import Layout
from probe.video.limits import MAX_PICTURE_BYTES, MAX_PICTURE_UNITS
from probe.video.syntax.bits import START_CODE, HeaderError
from probe.video.syntax.header import BOTTOM_FIELD, FRAME, Header, Role, Syntax
from probe.video.syntax.units import Unit, UnitSplitter

_MAX_PREFIX_UNITS = 300
_ADDRESS_END = 7
"""A slice's address ends within so many bytes of its unit."""


class Assembler:
    """A frame is handed on when the next one starts."""

    def __init__(self, syntax: Syntax) -> None:
        self._syntax = syntax
        self._splitter = UnitSplitter(attach_extensions=syntax.codec == "mpeg2video")
        self._done: list[CodedFrame] = []
        self._frame: CodedFrame | None = None
        self._prefix: list[Unit] = []
        self._new_parameters = b""
        self._stamp: Pes | None = None
        self._signalled = False
        self._gap_in_frame = False
        self._gap_since_slice = False
        self._garbled = False
        """The last gap left junk where a decoder looks for the start of a picture."""
        self._last_slice = b""
        self._astray = False
        """The slices now arriving are of a picture whose header was lost."""
        self._bytes = 0
        self._slices: list[bytes] = []
        self._layout = Layout(syntax.address)
        self._second_field: int | None = None
        """Which field came second in the last intact pair."""

    def push(self, pes: Pes) -> list[CodedFrame]:
        self._take_all(self._splitter.split(pes))
        return self._hand_on()

    def flush(self, *, unfinished: bool) -> list[CodedFrame]:
        self._take_all(self._splitter.flush())
        if self._frame:
            self._frame.unfinished = unfinished
            self._end_frame(self._frame)
        return self._hand_on()

    def _hand_on(self) -> list[CodedFrame]:
        done, self._done = self._done, []
        return done

    def _take_all(self, units: list[Unit]) -> None:
        for unit in units:
            if unit.opens is not None:
                self._signalled |= unit.opens.discontinuity
                if unit.opens.pts is not None:
                    self._stamp = unit.opens
                unit.opens = None
            try:
                if unit.data:
                    self._take(unit)
            except HeaderError:
                self._note_gap()
            if unit.cut is not None:
                self._note_gap()
                self._garbled = unit.corrupt or unit.cut < _ADDRESS_END
                # The gap's two edges can spell a start code, at which a decoder ends the picture.
                spelt = START_CODE in unit.data[max(unit.cut - 3, 1) : unit.cut + 2]
                self._astray |= spelt and not self._syntax.slices_name_picture

    def _note_gap(self) -> None:
        self._gap_in_frame = self._gap_since_slice = True
        self._stamp = None

    def _near_gap(self, frame: CodedFrame) -> bool:
        """Whether bytes were lost since the start of the frame before the open one."""
        return frame.after_gap or self._gap_in_frame

    def _take(self, unit: Unit) -> None:
        role = self._syntax.role(unit.data)
        if role is Role.PADDING:
            return
        if role is Role.FIRST:
            self._begin(unit)
        elif role is Role.SLICE:
            self._slice(unit)
        elif role is Role.SUFFIX:
            self._append(unit)
        elif unit.cut is None:
            if role is Role.PARAMETERS:
                self._syntax.learn(unit.data)
            if len(self._prefix) < _MAX_PREFIX_UNITS and len(unit.data) < MAX_PICTURE_BYTES >> 8:
                self._prefix.append(unit)
                self._new_parameters += unit.data if role is Role.PARAMETERS else b""

    def _slice(self, unit: Unit) -> None:
        syntax = self._syntax
        # A new timestamp or a prefix before a slice is a sign that a first slice has gone.
        doubtful = self._gap_since_slice or self._stamp is not None or self._prefix
        if self._frame is None or (
            (doubtful or self._astray)
            and self._last_slice
            and not syntax.continues(unit.data[: unit.cut], self._last_slice)
        ):
            if syntax.slices_name_picture:
                if self._start_is_missed(unit):
                    self._astray = True  # and the picture counts as lost
                else:
                    self._begin(unit, headless=True)
                return
            self._astray = self._gap_in_frame = True
        if self._astray:
            unit.cut = 0
        elif self._gap_since_slice and self._frame:
            self._frame.hit = True
        if self._append(unit):
            self._slices.append(unit.data)
        self._gap_since_slice = False
        if not self._astray:
            self._last_slice = unit.data[: unit.cut]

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
        frame.hit |= unit.cut is not None
        return True

    def _begin(self, unit: Unit, *, headless: bool = False) -> None:
        head = unit.data[: unit.cut]
        try:
            header = self._syntax.begin(head)
        except HeaderError:
            self._astray = True
            raise
        frame = self._frame
        if frame and _completes(frame, header, after_gap=self._gap_in_frame):
            self._end_field(frame)
            if not self._near_gap(frame):
                self._second_field = header.structure
            frame.fields.append(self._prefix)
        else:
            if frame:
                self._end_frame(frame)
            self._frame = frame = CodedFrame(header, [self._prefix], after_gap=self._gap_in_frame)
            frame.signalled, self._signalled, self._gap_in_frame = self._signalled, False, False
            if self._stamp:
                frame.pts, frame.dts = self._stamp.pts, self._stamp.dts
            if frame.after_gap and header.structure == self._second_field:
                self._lose_first_field(frame)
            elif header.recovery is not None or header.type == "I":
                frame.parameters = self._syntax.parameters()
        if self._new_parameters:
            frame.new_parameters += self._new_parameters
            self._new_parameters = b""
        frame.hit |= headless
        frame.hidden_loss |= headless and not self._near_gap(frame)
        self._prefix, self._stamp, self._last_slice = [], None, head
        self._astray = self._gap_since_slice = False
        self._bytes, self._slices = 0, [unit.data]
        self._append(unit)

    def _start_is_missed(self, unit: Unit) -> bool:
        """Whether FFmpeg fails to see a new picture in a slice that is not the picture's first."""
        if not (self._gap_since_slice and self._last_slice) or self._stamp or self._prefix:
            return False
        address = self._syntax.address
        later = address(unit.data[: unit.cut]) > address(self._last_slice)
        return later or self._garbled

    def _give_up(self, frame: CodedFrame) -> None:
        frame.hit, frame.absent_share = True, 1.0
        if frame.header.reference:
            frame.substitute = self._syntax.substitute(frame.header)

    def _lose_first_field(self, frame: CodedFrame) -> None:
        """Give a second field its frame's place, and keep it from pairing with the next frame."""
        order = frame.header.order - self._syntax.order_step // 2
        frame.header = frame.header._replace(order=order, number=-1, recovery=None)
        frame.pts = frame.dts = None

    def _end_field(self, frame: CodedFrame) -> None:
        # A gap after the last slice that arrived may have held further slices.
        frame.hit |= self._gap_since_slice and len(self._slices) != self._layout.usual_count
        whole = frame.header.structure == FRAME and not frame.unfinished
        if whole and (share := self._layout.take(self._slices)):
            frame.hit, frame.absent_share = True, share
            frame.hidden_loss = not self._near_gap(frame)

    def _end_frame(self, frame: CodedFrame) -> None:
        self._end_field(frame)
        # A field without its partner is legal, but in broadcast it only comes of loss.
        lone_field = frame.header.structure != FRAME and len(frame.fields) == 1
        unexpected = self._near_gap(frame) or frame.pts is not None
        if lone_field and unexpected and not frame.unfinished:
            if self._second_field is None and frame.header.structure == BOTTOM_FIELD:
                self._lose_first_field(frame)  # broadcast sends the top field first
            self._give_up(frame)
        if frame.hit:
            starts = [picture_starts(self._syntax.codec, data) for data in frame.as_received()]
            if any(starts):
                frame.false_starts = starts
                self._give_up(frame)
        self._done.append(frame)
        self._frame = None


def _completes(frame: CodedFrame, header: Header, *, after_gap: bool) -> bool:
    """Whether `header` is that of the second field of `frame`."""
    first = frame.header
    return (
        first.structure + header.structure == 3
        and len(frame.fields) == 1
        and first.number == header.number
        and first.reference >= header.reference
        and not header.restart
        and (not after_gap or header.order - first.order in (0, 1))
    )
