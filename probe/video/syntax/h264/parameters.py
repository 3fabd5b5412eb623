"""H.264 sequence and picture parameter sets (7.3.2.1 and 7.3.2.2)."""

from dataclasses import dataclass

from probe.video.syntax.bits import BitReader, HeaderError
from probe.video.syntax.header import Geometry, crop_margins
from probe.video.syntax.vui import read_picture_rate, skip_sample_description

_HIGH_PROFILES = frozenset((44, 83, 86, 100, 110, 118, 122, 128, 134, 135, 138, 139, 244))


@dataclass(frozen=True, slots=True)
class Sps:
    id: int
    geometry: Geometry
    separate_planes: bool
    frame_num_bits: int
    order_type: int
    order_bits: int
    order_deltas_coded: bool
    non_reference_offset: int
    bottom_field_offset: int
    reference_offsets: tuple[int, ...]
    reference_frames: int
    gaps_allowed: bool
    frames_only: bool


@dataclass(frozen=True, slots=True)
class Pps:
    id: int
    sps_id: int
    cabac: bool
    bottom_order_coded: bool
    default_references: tuple[int, int]
    weighted_p: bool
    weighted_b: bool
    deblocking_coded: bool
    redundant_count_coded: bool
    initial_qp: int


def read_sps(bits: BitReader) -> Sps:
    profile = bits.u(8)
    bits.skip(8 + 8)  # constraint_set flags, level_idc
    sps_id = bits.ue(31)
    chroma_format, depth, separate_planes = 1, 8, False
    if profile in _HIGH_PROFILES:
        chroma_format = bits.ue(3)
        separate_planes = chroma_format == 3 and bool(bits.u(1))
        depth = 8 + bits.ue(6)
        bits.ue(6)  # bit_depth_chroma_minus8
        bits.skip(1)  # qpprime_y_zero_transform_bypass_flag
        if bits.u(1):  # seq_scaling_matrix_present_flag
            _skip_scaling_lists(bits, 12 if chroma_format == 3 else 8)
    frame_num_bits = 4 + bits.ue(12)
    order_type = bits.ue(2)
    order_bits = 4 + bits.ue(12) if order_type == 0 else 0
    deltas_coded, non_reference_offset, bottom_field_offset = False, 0, 0
    offsets: tuple[int, ...] = ()
    if order_type == 1:
        deltas_coded = not bits.u(1)  # delta_pic_order_always_zero_flag
        non_reference_offset, bottom_field_offset = bits.se(), bits.se()
        offsets = tuple(bits.se() for _ in range(bits.ue(255)))
    reference_frames = bits.ue(16)
    gaps_allowed = bool(bits.u(1))
    columns, map_rows = bits.ue(4095) + 1, bits.ue(4095) + 1
    frames_only = bool(bits.u(1))
    bits.skip(not frames_only)  # mb_adaptive_frame_field_flag
    bits.skip(1)  # direct_8x8_inference_flag
    cropped = bits.u(1)
    crop = [bits.ue() if cropped else 0 for _ in range(4)]
    margins = crop_margins(crop, chroma_format, fields=not frames_only)
    height = 16 * map_rows * (1 if frames_only else 2)
    frame_rate = _frame_rate(bits)
    return Sps(
        sps_id,
        Geometry(
            16 * columns, height, (chroma_format, depth), frame_rate, margins, reference_frames
        ),
        separate_planes,
        frame_num_bits,
        order_type,
        order_bits,
        deltas_coded,
        non_reference_offset,
        bottom_field_offset,
        offsets,
        reference_frames,
        gaps_allowed,
        frames_only,
    )


def _skip_scaling_lists(bits: BitReader, count: int) -> None:
    for index in range(count):
        if bits.u(1):  # seq_scaling_list_present_flag
            scale = 8
            for _ in range(16 if index < 6 else 64):
                scale = (scale + bits.se()) % 256  # delta_scale
                if not scale:
                    break


def _frame_rate(bits: BitReader) -> float | None:
    """From the VUI (E.1.1), which some encoders cut short."""
    try:
        if not bits.u(1):  # vui_parameters_present_flag
            return None
        skip_sample_description(bits)
        return read_picture_rate(bits, ticks_per_picture=2)
    except HeaderError:
        return None


def read_pps(bits: BitReader) -> Pps:
    pps_id, sps_id = bits.ue(255), bits.ue(31)
    cabac, bottom_order_coded = bool(bits.u(1)), bool(bits.u(1))
    if bits.ue(7):  # num_slice_groups_minus1
        raise HeaderError("FFmpeg does not decode slice groups")
    references = (bits.ue(31) + 1, bits.ue(31) + 1)
    weighted_p, weighted_b = bool(bits.u(1)), bits.u(2) == 1
    initial_qp = 26 + bits.se()
    bits.skip_codes(2)  # pic_init_qs_minus26, chroma_qp_index_offset
    deblocking_coded = bool(bits.u(1))
    bits.skip(1)  # constrained_intra_pred_flag
    redundant_count_coded = bool(bits.u(1))
    return Pps(
        pps_id,
        sps_id,
        cabac,
        bottom_order_coded,
        references,
        weighted_p,
        weighted_b,
        deblocking_coded,
        redundant_count_coded,
        initial_qp,
    )
