"""H.264 slice headers (7.3.3): reading them, and writing one that has no picture behind it."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

from probe.video.syntax.bits import BitReader, BitWriter, HeaderError
from probe.video.syntax.h264.parameters import Pps, Sps
from probe.video.syntax.header import FRAME, TOP_FIELD, checked_qp

IDR = 5
SHORT_HEADER_BYTES = 32
"""Enough for the fields up to the picture order count."""
LONG_HEADER_BYTES = 1024
_TYPES = "PBIPI"
# memory_management_control_operation (table 7-9)
_UNMARK_SHORT_TERM, _MEMORY_RESET = 1, 5
_LONG_TERM = {2, 3, 6}
_ARGUMENTS_OF_OPERATION = (0, 1, 1, 2, 1, 0, 1)
# modification_of_pic_nums_idc (table 7-7)
_LONG_TERM_MODIFICATION, _END_OF_MODIFICATIONS = 2, 3
_ALL_INTRA = 7
"""A slice_type (table 7-6)."""


class Slice(NamedTuple):
    sps: Sps
    pps: Pps
    first_macroblock: int
    type: str
    reference: bool
    frame_num: int
    structure: int
    idr_id: int | None
    order_lsb: int
    order_delta: int

    @property
    def picture(self) -> tuple[object, ...]:
        """What differs between the slices of two pictures (7.4.1.2.4)."""
        return self[4:]


def read_slice(
    bits: BitReader, sps_by_id: Mapping[int, Sps], pps_by_id: Mapping[int, Pps]
) -> Slice:
    """From the NAL header byte up to the picture order count."""
    nal = bits.u(8)
    first_macroblock = bits.ue(1 << 20)
    slice_type = _TYPES[bits.ue(9) % 5]
    pps = pps_by_id.get(bits.ue(255))
    sps = sps_by_id.get(pps.sps_id) if pps else None
    if pps is None or sps is None:
        raise HeaderError("slice without its parameter sets")
    if sps.separate_planes:
        bits.skip(2)  # colour_plane_id
    frame_num = bits.u(sps.frame_num_bits)
    is_field = not sps.frames_only and bits.u(1)  # field_pic_flag
    structure = TOP_FIELD + bits.u(1) if is_field else FRAME  # bottom_field_flag
    idr_id = bits.ue(65535) if nal & 31 == IDR else None
    order_lsb = bits.u(sps.order_bits)
    order_delta = bits.se() if sps.order_deltas_coded else 0
    return Slice(
        sps,
        pps,
        first_macroblock,
        slice_type,
        nal > 31,  # nal_ref_idc is not 0
        frame_num,
        structure,
        idr_id,
        order_lsb,
        order_delta,
    )


class Marking(NamedTuple):
    """What a slice does to the references (7.3.3.1 and 7.3.3.3)."""

    resets_memory: bool = False
    long_term: bool = False
    adaptive: bool = False


def read_marking(bits: BitReader, head: Slice) -> Marking:
    """Read on from `read_slice`."""
    _skip_to_lists(bits, head)
    if head.idr_id is not None:
        bits.skip(2)  # no_output_of_prior_pics_flag, long_term_reference_flag
        return Marking()
    long_term = head.type != "I" and _predicts_from_long_term(bits, head)
    operations = set()
    if head.reference and bits.u(1):  # adaptive_ref_pic_marking_mode_flag
        while operation := bits.ue(6):  # memory_management_control_operation
            operations.add(operation)
            bits.skip_codes(_ARGUMENTS_OF_OPERATION[operation])  # the pictures that it names
    long_term |= bool(operations & _LONG_TERM)
    return Marking(_MEMORY_RESET in operations, long_term, bool(operations))


def read_qp(bits: BitReader, head: Slice) -> int:
    """SliceQPY (7-30), read on from `read_slice`."""
    read_marking(bits, head)
    if head.pps.cabac and head.type != "I":
        bits.ue(2)  # cabac_init_idc
    return checked_qp(head.pps.initial_qp + bits.se(), head.sps.geometry)


def read_listed_numbers(bits: BitReader, head: Slice) -> frozenset[int] | None:
    """The frame_num of every picture that the slice can use (8.2.4.3.1), read on from `read_slice`.

    None for a B slice, and where an entry is long-term or left to the default order.
    """
    if head.type != "P":
        return frozenset() if head.type == "I" else None
    _skip_to_lists(bits, head)
    has_own_count = bits.u(1)  # num_ref_idx_active_override_flag
    count = bits.ue(31) + 1 if has_own_count else head.pps.default_references[0]
    if not bits.u(1):  # ref_pic_list_modification_flag_l0
        return None
    is_field = head.structure != FRAME  # then each frame_num has two picture numbers
    picture, numbers = (head.frame_num << is_field) + is_field, set()
    for _ in range(count):
        if (modification := bits.ue(3)) >= _LONG_TERM_MODIFICATION:
            return None
        picture += (bits.ue() + 1) * (1 if modification else -1)  # abs_diff_pic_num_minus1
        numbers.add((picture >> is_field) % (1 << head.sps.frame_num_bits))
    return frozenset(numbers)


def _skip_to_lists(bits: BitReader, head: Slice) -> None:
    if _codes_bottom_order(head.sps, head.pps) and head.structure == FRAME:
        bits.se()  # delta_pic_order_cnt_bottom, or delta_pic_order_cnt[1]
    if head.pps.redundant_count_coded:
        bits.ue()  # redundant_pic_cnt


def _predicts_from_long_term(bits: BitReader, head: Slice) -> bool:
    """Reads the reference counts, list modifications (7.3.3.1) and weights (7.3.3.2)."""
    long_term = False
    two_lists = head.type == "B"
    if two_lists:
        bits.skip(1)  # direct_spatial_mv_pred_flag
    counts = head.pps.default_references[: 1 + two_lists]
    if bits.u(1):  # num_ref_idx_active_override_flag
        counts = tuple(bits.ue(31) + 1 for _ in counts)
    for _ in counts:
        if bits.u(1):  # ref_pic_list_modification_flag
            while (modification := bits.ue(3)) != _END_OF_MODIFICATIONS:
                long_term |= modification == _LONG_TERM_MODIFICATION
                bits.ue()  # abs_diff_pic_num_minus1, or long_term_pic_num
    if head.pps.weighted_b if two_lists else head.pps.weighted_p:
        has_chroma = head.sps.geometry.sample_format[0] and not head.sps.separate_planes
        values_per_flag = (2, 4) if has_chroma else (2,)
        for _ in values_per_flag:
            bits.ue(7)  # luma_log2_weight_denom, chroma_log2_weight_denom
        for values in values_per_flag * sum(counts):
            if bits.u(1):  # luma_weight_flag, or chroma_weight_flag
                bits.skip_codes(values)  # a weight and an offset for each plane
    return long_term


def _codes_bottom_order(sps: Sps, pps: Pps) -> bool:
    return pps.bottom_order_coded and (sps.order_type == 0 or sps.order_deltas_coded)


def blank_reference_frame(
    sps: Sps,
    pps: Pps,
    frame_num: int,
    order_lsb: int,
    retire: Iterable[int] = (),
    idr_id: int | None = None,
) -> bytes:
    """An I frame whose first macroblock is invalid, so that its buffer stays as it was.

    It drops the references whose frame_num is in `retire`, or else the oldest. With an `idr_id`
    it is an IDR picture, which drops them all and takes no `retire`.
    """
    bits = BitWriter()
    bits.u(8, 0x21 if idr_id is None else 0x20 | IDR)  # nal_ref_idc 1, and nal_unit_type
    bits.ue(0)  # first_mb_in_slice
    bits.ue(_ALL_INTRA)
    bits.ue(pps.id)
    bits.u(2 * sps.separate_planes, 0)  # colour_plane_id
    bits.u(sps.frame_num_bits, frame_num)
    bits.u(not sps.frames_only, 0)  # field_pic_flag
    if idr_id is not None:
        bits.ue(idr_id)
    bits.u(sps.order_bits, order_lsb)
    for coded in (sps.order_deltas_coded, _codes_bottom_order(sps, pps), pps.redundant_count_coded):
        if coded:
            bits.ue(0)  # the two delta_pic_order_cnt values, and redundant_pic_cnt
    distances = [(frame_num - each - 1) % (1 << sps.frame_num_bits) for each in retire]
    if idr_id is None:
        bits.u(1, bool(distances))  # adaptive_ref_pic_marking_mode_flag
    else:
        bits.u(2, 0)  # no_output_of_prior_pics_flag, long_term_reference_flag
    for distance in distances:
        bits.ue(_UNMARK_SHORT_TERM)
        bits.ue(distance)  # difference_of_pic_nums_minus1
    if distances:
        bits.ue(0)  # the end of the operations
    bits.ue(0)  # slice_qp_delta
    if pps.deblocking_coded:
        bits.ue(1)  # disable_deblocking_filter_idc
    if not pps.cabac:
        bits.ue(1000)  # no such mb_type
    bits.u(32, -1)  # CABAC cannot start on all ones (9.3.1.2)
    return bits.nal()
