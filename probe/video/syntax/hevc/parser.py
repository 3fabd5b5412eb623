"""Follows the headers of an HEVC stream: entry points, picture order and missing references."""

from collections.abc import Sequence
from typing import NamedTuple

from probe.video.syntax.bits import BitReader, BitWriter, HeaderError, unwrap
from probe.video.syntax.header import Header, Role
from probe.video.syntax.hevc.parameters import (
    Pps,
    ReferenceSet,
    Sps,
    read_pps,
    read_reference_set,
    read_sps,
    read_vps,
)
from probe.video.syntax.hevc.quantiser import read_qp
from probe.video.syntax.hevc.references import References
from probe.video.syntax.parameter_sets import ParameterSets
from probe.video.syntax.sei import RECOVERY_POINT, find_message

# NAL unit types (H.265 table 7-1)
_LEADING = range(6, 10)
_RANDOM_ACCESS = range(16, 22)
_IDR = (19, 20)
_CRA = 21
_VPS, _SPS, _PPS, _END_OF_SEQUENCE, _PREFIX_SEI = 32, 33, 34, 36, 39

_RECOVERY_COUNT_BYTES = 5
_HEADER_BYTES = 96
_SLICE_TYPES = "BPI"
_BLANK_PICTURE_BYTES = 256
"""Enough for a slice header with its entry points."""


class _Slice(NamedTuple):
    sps: Sps
    pps: Pps
    kind: int
    address: int
    type: int | None
    """None in a dependent slice segment, which repeats no field of its picture."""
    order_lsb: int = 0


class _Notes(NamedTuple):
    pps: Pps
    idr_start: bytes | None
    """The first bytes of the latest IDR picture."""


def is_slice(kind: int) -> bool:
    return kind < _LEADING.stop or kind in _RANDOM_ACCESS


def is_base_layer(unit: bytes) -> bool:
    """Whether nuh_layer_id is 0."""
    return not (unit[3] & 1 or unit[4] >> 3)


def is_first_slice(unit: bytes) -> bool:
    """first_slice_segment_in_pic_flag."""
    return unit[5] >= 0x80


class HevcParser:
    """See `HeaderParser`. Layers above the base layer are ignored."""

    may_leave_unwritten = True

    def __init__(self) -> None:
        self._vps = ParameterSets(read_vps, 5)
        self._sps = ParameterSets(read_sps, 5)
        self._pps = ParameterSets(read_pps, 5)
        self._base_order: int | None = None
        """Of prevTid0Pic (8.3.1), which the next order count is unwrapped against."""
        self._references = References(0)
        self._recovery: int | None = None
        self._notes: _Notes | None = None

    def role(self, unit: bytes) -> Role:
        kind = unit[3] >> 1
        if len(unit) < 6 or not is_base_layer(unit):
            return Role.PADDING
        if is_slice(kind):
            return Role.FIRST if is_first_slice(unit) else Role.SLICE
        if kind in (_VPS, _SPS, _PPS):
            return Role.PARAMETERS
        if kind == _PREFIX_SEI:
            if message := find_message(unit, 5, RECOVERY_POINT):
                count = BitReader(message[:_RECOVERY_COUNT_BYTES]).se()  # recovery_poc_cnt
                self._recovery = max(count, 0)
        elif kind == _END_OF_SEQUENCE:
            self.forget_references()
            return Role.SUFFIX
        return Role.PADDING

    def learn(self, unit: bytes) -> None:
        (self._vps, self._sps, self._pps)[(unit[3] >> 1) - _VPS].learn(unit)

    def parameters(self) -> bytes:
        return self._vps.as_sent() + self._sps.as_sent() + self._pps.as_sent()

    def begin(self, unit: bytes) -> Header:
        recovery, self._recovery = self._recovery, None
        kind, layer = unit[3] >> 1, (unit[4] & 7) - 1  # nuh_temporal_id_plus1
        entry = kind in _RANDOM_ACCESS
        bits = BitReader.of_nal(unit[5:_HEADER_BYTES])
        head = self._slice(bits, kind)
        references = () if kind in _IDR else _reference_set(bits, head.sps)

        restart = self._base_order is None or (entry and kind != _CRA)
        near = head.order_lsb if restart or self._base_order is None else self._base_order
        order = unwrap(head.order_lsb, near, 1 << head.sps.order_bits)
        unreferenced_in_layer = not entry and kind % 2 == 0
        if restart or not (layer or unreferenced_in_layer or kind in _LEADING):
            self._base_order = order
        if restart:
            self._references = References(order)
        if recovery is not None:
            self._references.note_recovery_point(order, recovery)
        if kind in _IDR:
            self._notes = _Notes(head.pps, unit[:_BLANK_PICTURE_BYTES])
        elif self._notes is None or self._notes.pps is not head.pps:
            self._notes = _Notes(head.pps, self._notes.idr_start if self._notes else None)
        missing, orphaned = self._references.follow(
            order, references, head.sps.reorder_depth, random_access=entry
        )
        picture_type = _SLICE_TYPES[head.type or 0]
        return Header(
            head.sps.geometry,
            picture_type,
            reference=not (unreferenced_in_layer and layer == head.sps.top_layer),
            order=order,
            restarts_order=restart,
            recovery=0 if entry else recovery,
            missing_references=missing,
            orphaned=orphaned,
            notes=self._notes,
            qp=read_qp(
                bits, head.sps, head.pps, picture_type, None if kind in _IDR else references
            ),
        )

    def forget_references(self) -> None:
        self._base_order = None

    def address(self, unit: bytes) -> int:
        return self._read_slice(unit).address

    def continues(self, unit: bytes, previous: bytes) -> bool:
        after, before = self._read_slice(unit), self._read_slice(previous)
        same_order = None in (after.type, before.type) or after.order_lsb == before.order_lsb
        return same_order and after.kind == before.kind and after.address > before.address

    def blank_references(
        self, header: Header, missing: int, lost_orders: Sequence[int]
    ) -> list[bytes]:
        # An orphaned picture is not shown at all, so it needs no blank reference. But after an
        # outage, older pictures can pass for the lost ones. A blank IDR picture drops those.
        misled = missing and not header.orphaned
        assert isinstance(header.notes, _Notes)
        return [header.notes.idr_start] if misled and header.notes.idr_start else []

    def blank_replacement(self, header: Header) -> bytes:
        return b""

    def _read_slice(self, unit: bytes) -> _Slice:
        return self._slice(BitReader.of_nal(unit[5:_HEADER_BYTES]), unit[3] >> 1)

    def _slice(self, bits: BitReader, kind: int) -> _Slice:
        """7.3.6.1, up to the picture order count."""
        first = bits.u(1)
        if kind in _RANDOM_ACCESS:
            bits.skip(1)  # no_output_of_prior_pics_flag
        pps = self._pps.by_id.get(bits.ue(63))
        sps = self._sps.by_id.get(pps.sps_id) if pps else None
        if pps is None or sps is None:
            raise HeaderError("slice without its parameter sets")
        dependent = not first and bits.u(pps.dependent_slices)
        address = 0 if first else bits.u(sps.address_bits)
        if dependent:
            return _Slice(sps, pps, kind, address, None)
        bits.skip(pps.extra_bits)  # slice_reserved_flag
        slice_type = bits.ue(2)
        bits.skip(pps.output_flag_coded)  # pic_output_flag
        bits.skip(2 * sps.separate_planes)  # colour_plane_id
        order_lsb = 0 if kind in _IDR else bits.u(sps.order_bits)
        return _Slice(sps, pps, kind, address, slice_type, order_lsb)


def empty_picture(header: Header) -> bytes:
    """An IDR picture, because FFmpeg would make up each reference that another kind lists."""
    assert isinstance(header.notes, _Notes)
    bits = BitWriter()
    bits.u(7, _IDR[0])  # forbidden_zero_bit, nal_unit_type
    bits.u(6 + 3, 1)  # nuh_layer_id, nuh_temporal_id_plus1
    bits.u(2, 0b10)  # first_slice_segment_in_pic_flag, no_output_of_prior_pics_flag
    bits.ue(header.notes.pps.id)
    bits.u(header.notes.pps.extra_bits, 0)  # slice_reserved_flag
    bits.ue(_SLICE_TYPES.index("I"))
    # Ones are valid for all the other fields, and then CABAC cannot start on them.
    bits.u(128, -1)
    return bits.nal()


def _reference_set(bits: BitReader, sps: Sps) -> ReferenceSet:
    if not bits.u(1):  # short_term_ref_pic_set_sps_flag
        return read_reference_set(bits, sps.reference_sets, in_slice=True)
    index = bits.u(max(len(sps.reference_sets) - 1, 0).bit_length())
    if index >= len(sps.reference_sets):
        raise HeaderError("no such reference picture set")
    return sps.reference_sets[index]
