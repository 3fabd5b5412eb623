"""Follows the headers of an H.264 stream: entry points, picture order and missing references."""

from collections import deque
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

from probe.video.syntax.bits import BitReader, HeaderError, unwrap
from probe.video.syntax.h264 import slices
from probe.video.syntax.h264.parameters import read_pps, read_sps
from probe.video.syntax.h264.slices import LONG_HEADER_BYTES, SHORT_HEADER_BYTES, Marking, Slice
from probe.video.syntax.header import BOTTOM_FIELD, Header, Role
from probe.video.syntax.parameter_sets import ParameterSets
from probe.video.syntax.sei import RECOVERY_POINT, find_message

_NON_IDR, _SEI, _SPS, _PPS, _END_OF_SEQUENCE = 1, 6, 7, 8, 10
_UNREGISTERED_USER_DATA = b"\5"
_RECOVERY_COUNT_BYTES = 5
_REMEMBERED_HEADERS = 16
_RECENT_REFERENCES = 8


class _Notes(NamedTuple):
    head: Slice
    reference_units: tuple[bytes, ...]
    """The headers of the last reference pictures, in coded order."""
    skipped_numbers: int
    """The gap in frame_num before this picture, whether the stream allows one or not."""


class H264Parser:
    """See `HeaderParser`."""

    def __init__(self) -> None:
        self.may_leave_unwritten = False
        self._sps = ParameterSets(read_sps, 4)
        self._pps = ParameterSets(read_pps, 4)
        self._recovery: int | None = None
        self._sps_sent = False
        self._reference_units: deque[bytes] = deque(maxlen=_REMEMBERED_HEADERS)
        self._orphaned = False
        # Of the last reference picture:
        self._frame_num: int | None = None
        self._order = 0
        self._unit = b""
        # What wraps of frame_num and memory resets have added so far:
        self._frame_num_offset = 0
        self._order_offset = 0

    def role(self, unit: bytes) -> Role:
        kind = unit[3] & 0x9F  # with forbidden_zero_bit, so that junk matches no type
        if kind in (_NON_IDR, slices.IDR):
            # A first_mb_in_slice of 0 is coded as a single 1.
            return Role.FIRST if unit[4:5] >= b"\x80" else Role.SLICE
        if kind in (_SPS, _PPS):
            return Role.PARAMETERS
        if kind == _SEI:
            recovery = _recovery_count(unit)
            if recovery is not None:
                self._recovery = recovery
                return Role.PREFIX
            # The decoder reads x264's version from its user data, to copy that version's bugs.
            return Role.PREFIX if unit[4:5] == _UNREGISTERED_USER_DATA else Role.PADDING
        if kind == _END_OF_SEQUENCE:
            self.forget_references()
        return Role.PADDING

    def learn(self, unit: bytes) -> None:
        if unit[3] & 31 == _SPS:
            self._sps.learn(unit)
            self._sps_sent = True
            self.may_leave_unwritten = not all(sps.frames_only for sps in self._sps.by_id.values())
        else:
            self._pps.learn(unit)

    def parameters(self) -> bytes:
        return self._sps.as_sent() + self._pps.as_sent()

    def begin(self, unit: bytes) -> Header:
        recovery, sps_sent = self._recovery, self._sps_sent
        self._recovery, self._sps_sent = None, False
        head, bits = self._read(unit, SHORT_HEADER_BYTES)
        idr = head.idr_id is not None
        if idr:
            self._frame_num = None
            self._order = self._frame_num_offset = self._order_offset = 0
        # Some encoders mark their entry points with nothing but repeated parameter sets.
        if idr or (recovery is None and sps_sent and head.type == "I"):
            recovery = 0
        skipped = self._skipped_numbers(head)
        missing = 0 if head.sps.gaps_allowed else skipped
        if recovery is not None:
            self._orphaned = False
        elif missing and not self._orphaned:
            # A lost picture may have renamed long-term references, and both twins would err alike.
            self._orphaned = any(self._marking(each).long_term for each in self._reference_units)
        if self._frame_num is not None and head.frame_num < self._frame_num:
            self._frame_num_offset += 1 << head.sps.frame_num_bits
            self._frame_num -= 1 << head.sps.frame_num_bits
        order = self._order_count(head)
        if head.reference:
            self._frame_num, self._order = head.frame_num, order
            self._unit = unit[: 3 + LONG_HEADER_BYTES]
            self._reference_units.append(self._unit)
        elif skipped:
            self._frame_num, self._unit = head.frame_num - 1, b""
        return Header(
            head.sps.geometry,
            head.type,
            head.reference,
            order + self._order_offset,
            head.structure,
            head.frame_num,
            idr,
            recovery,
            missing,
            self._orphaned,
            _Notes(head, tuple(self._reference_units), skipped),
            self._qp(unit, head, bits),
        )

    def forget_references(self) -> None:
        self._frame_num = None

    def address(self, unit: bytes) -> int:
        return self._slice(unit).first_macroblock

    def continues(self, unit: bytes, previous: bytes) -> bool:
        after, before = self._slice(unit), self._slice(previous)
        return after.picture == before.picture and after.first_macroblock > before.first_macroblock

    def blank_references(
        self, header: Header, missing: int, lost_orders: Sequence[int]
    ) -> list[bytes]:
        assert isinstance(header.notes, _Notes)
        head = header.notes.head
        if head.sps.gaps_allowed:
            # A gap may be meant. It is a loss as far as frames are known to be lost there.
            missing = max(missing, min(header.notes.skipped_numbers, len(lost_orders)))
        # frame_num wraps, so a long outage can look like no gap at all.
        if len(lost_orders) >= 1 << head.sps.frame_num_bits and not header.restarts_order:
            missing = len(lost_orders)
        count = min(missing, max(head.sps.reference_frames, 1))
        # Guess which of the lost frames were the references. Those shown after this picture come
        # first, from the latest back, as a hierarchy is coded. The nearest earlier ones fill up.
        steps = sorted(order - header.order for order in lost_orders)
        later = [step for step in reversed(steps) if step > 0][:count]
        earlier = [step for step in steps if step < 0]
        earlier = [-2 * back for back in range(count, 0, -1)] + earlier
        chosen = earlier[len(earlier) - count + len(later) :] + later
        spent = self._spent_references(header.notes, chosen[0]) if chosen else []
        return [
            slices.blank_reference_frame(
                head.sps,
                head.pps,
                head.frame_num - count + index,
                head.order_lsb + step,
                () if index else spent,
            )
            for index, step in enumerate(chosen)
        ]

    def blank_replacement(self, header: Header) -> bytes:
        assert isinstance(header.notes, _Notes)
        head = header.notes.head
        spent = [] if header.restarts_order else self._spent_references(header.notes, 0)
        return slices.blank_reference_frame(
            head.sps, head.pps, head.frame_num, head.order_lsb, spent, head.idr_id
        )

    def _spent_references(self, notes: _Notes, step: int) -> list[int]:
        """The frame_num of each B reference shown before a lost picture, `step` orders away.

        Where the lost picture would have dropped them, the viewer drops the oldest reference.
        The marker must not, or the twins would lack the same picture.
        """
        wrap = 1 << notes.head.sps.order_bits
        spent, adaptive = set(), False
        for unit in notes.reference_units[-_RECENT_REFERENCES:]:
            with suppress(HeaderError):
                if (head := self._slice(unit)).type == "B" and not head.sps.order_type:
                    adaptive |= self._marking(unit).adaptive
                    if unwrap(head.order_lsb - notes.head.order_lsb, 0, wrap) < step:
                        spent.add(head.frame_num)
        return sorted(spent - {notes.head.frame_num}) if adaptive else []

    def _slice(self, unit: bytes) -> Slice:
        return self._read(unit, SHORT_HEADER_BYTES)[0]

    def _read(self, unit: bytes, size: int) -> tuple[Slice, BitReader]:
        """The start of a slice's header, and the rest of its first `size` bytes."""
        bits = BitReader.of_nal(unit[3 : 3 + size])
        return slices.read_slice(bits, self._sps.by_id, self._pps.by_id), bits

    def _qp(self, unit: bytes, head: Slice, bits: BitReader) -> int | None:
        try:
            return slices.read_qp(bits, head)
        except HeaderError:  # a table of weights can reach beyond the short header
            with suppress(HeaderError):
                return slices.read_qp(self._read(unit, LONG_HEADER_BYTES)[1], head)
        return None

    def _skipped_numbers(self, head: Slice) -> int:
        """The gap in frame_num (7.4.3)."""
        if self._frame_num is None:
            return 0
        step = (head.frame_num - self._frame_num) % (1 << head.sps.frame_num_bits)
        # Reading a header as far as its memory operations is slow, so do it only on this sign.
        if step != 1 and head.frame_num <= 1 and self._marking(self._unit).resets_memory:
            self._order_offset += self._order
            self._frame_num = self._order = self._frame_num_offset = 0
            self._unit = b""
            return 0
        return max(step - 1, 0)

    def _marking(self, unit: bytes) -> Marking:
        try:
            head, bits = self._read(unit, LONG_HEADER_BYTES)
            return slices.read_marking(bits, head)
        except HeaderError:
            return Marking()

    def _order_count(self, head: Slice) -> int:
        """8.2.1.1 to 8.2.1.3, for a field or for a frame's top field."""
        sps = head.sps
        if sps.order_type == 0:
            return unwrap(head.order_lsb, self._order, 1 << sps.order_bits)
        frames = self._frame_num_offset + head.frame_num
        if sps.order_type == 2:
            return 2 * frames - (not head.reference)
        order = head.order_delta + (0 if head.reference else sps.non_reference_offset)
        frames -= not head.reference
        if sps.reference_offsets and frames > 0:
            cycles, within = divmod(frames - 1, len(sps.reference_offsets))
            order += cycles * sum(sps.reference_offsets) + sum(sps.reference_offsets[: within + 1])
        return order + (sps.bottom_field_offset if head.structure == BOTTOM_FIELD else 0)


def first_slice(header: Header) -> Slice:
    assert isinstance(header.notes, _Notes)
    return header.notes.head


def empty_picture(header: Header) -> bytes:
    """A slice that is cut short would not do: FFmpeg adds its last coefficients to the next one."""
    head = first_slice(header)
    return slices.blank_reference_frame(head.sps, head.pps, frame_num=0, order_lsb=0, idr_id=0)


def _recovery_count(unit: bytes) -> int | None:
    """`recovery_frame_cnt`, if the SEI unit holds a recovery point (D.1.8)."""
    message = find_message(unit, 4, RECOVERY_POINT)
    try:
        return BitReader(message[:_RECOVERY_COUNT_BYTES]).ue(65535) if message else None
    except HeaderError:
        return None
