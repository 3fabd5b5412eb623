"""HEVC parameter sets (H.265 7.3.2) and short-term reference picture sets (7.3.7)."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

from probe.video.syntax.bits import BitReader, HeaderError
from probe.video.syntax.header import Geometry, crop_margins
from probe.video.syntax.vui import read_picture_rate, skip_sample_description

MAX_REFERENCES = 16
_PROFILE_BITS, _LEVEL_BITS = 88, 8
ReferenceSet = tuple[tuple[int, bool], ...]
"""Order count differences, earlier pictures first and nearest first, and whether each is used."""


@dataclass(frozen=True, slots=True)
class Vps:
    id: int


@dataclass(frozen=True, slots=True)
class Sps:
    id: int
    geometry: Geometry
    top_layer: int
    reorder_depth: int
    separate_planes: bool
    order_bits: int
    address_bits: int
    reference_sets: tuple[ReferenceSet, ...]
    long_term_candidates: tuple[bool, ...] | None
    """Whether each is used. None where long-term references are off."""
    temporal_vectors: bool
    sample_offsets: bool


@dataclass(frozen=True, slots=True)
class PredictionTools:
    """The part of a picture parameter set that is needed only to get to a slice's QP."""

    cabac_init_coded: bool
    default_references: tuple[int, int]
    initial_qp: int
    weighted_p: bool
    weighted_b: bool
    lists_modified: bool


@dataclass(frozen=True, slots=True)
class Pps:
    id: int
    sps_id: int
    dependent_slices: bool
    output_flag_coded: bool
    extra_bits: int
    tools: PredictionTools | None
    """None if they are unreadable."""


def read_vps(bits: BitReader) -> Vps:
    return Vps(bits.u(4))


def read_pps(bits: BitReader) -> Pps:
    return Pps(
        id=bits.ue(63),
        sps_id=bits.ue(15),
        dependent_slices=bool(bits.u(1)),
        output_flag_coded=bool(bits.u(1)),
        extra_bits=bits.u(3),
        tools=_read_tools(bits),
    )


def _read_tools(bits: BitReader) -> PredictionTools | None:
    with suppress(HeaderError):
        bits.skip(1)  # sign_data_hiding_enabled_flag
        cabac_init_coded = bool(bits.u(1))
        references = bits.ue(14) + 1, bits.ue(14) + 1
        initial_qp = 26 + bits.se()
        bits.skip(2)  # constrained_intra_pred_flag, transform_skip_enabled_flag
        bits.skip_codes(bits.u(1))  # cu_qp_delta_enabled_flag, diff_cu_qp_delta_depth
        bits.skip_codes(2)  # pps_cb_qp_offset, pps_cr_qp_offset
        bits.skip(1)  # pps_slice_chroma_qp_offsets_present_flag
        weighted_p, weighted_b = bool(bits.u(1)), bool(bits.u(1))
        bits.skip(1)  # transquant_bypass_enabled_flag
        _skip_tiles_and_filters(bits)
        if bits.u(1):  # pps_scaling_list_data_present_flag
            _skip_scaling_lists(bits)
        lists_modified = bool(bits.u(1))
        return PredictionTools(
            cabac_init_coded, references, initial_qp, weighted_p, weighted_b, lists_modified
        )
    return None


def _skip_tiles_and_filters(bits: BitReader) -> None:
    has_tiles = bits.u(1)
    bits.skip(1)  # entropy_coding_sync_enabled_flag
    if has_tiles:
        borders = bits.ue(255) + bits.ue(255)  # num_tile_columns_minus1, num_tile_rows_minus1
        if not bits.u(1):  # uniform_spacing_flag
            bits.skip_codes(borders)  # column_width_minus1, row_height_minus1
        bits.skip(1)  # loop_filter_across_tiles_enabled_flag
    bits.skip(1)  # pps_loop_filter_across_slices_enabled_flag
    if bits.u(1):  # deblocking_filter_control_present_flag
        bits.skip(1)  # deblocking_filter_override_enabled_flag
        if not bits.u(1):  # pps_deblocking_filter_disabled_flag
            bits.skip_codes(2)  # pps_beta_offset_div2, pps_tc_offset_div2


def read_sps(bits: BitReader) -> Sps:
    bits.skip(4)  # sps_video_parameter_set_id
    top_layer = bits.u(3)  # sps_max_sub_layers_minus1
    bits.skip(1)  # sps_temporal_id_nesting_flag
    _skip_profiles(bits, top_layer)
    sps_id, chroma_format = bits.ue(15), bits.ue(3)
    separate_planes = chroma_format == 3 and bool(bits.u(1))
    width, height = bits.ue(65535), bits.ue(65535)
    crop = [bits.ue() for _ in range(4)] if bits.u(1) else [0] * 4  # conformance_window_flag
    margins = crop_margins(crop, chroma_format, fields=False)
    depth = 8 + bits.ue(8)
    bits.ue(8)  # bit_depth_chroma_minus8
    order_bits = 4 + bits.ue(12)
    layers = top_layer + 1 if bits.u(1) else 1  # sps_sub_layer_ordering_info_present_flag
    bits.skip_codes(3 * (layers - 1))  # the next three fields, for each layer below the top one
    reference_frames = bits.ue(MAX_REFERENCES)  # sps_max_dec_pic_buffering_minus1
    reorder_depth = bits.ue(MAX_REFERENCES)  # sps_max_num_reorder_pics
    bits.ue()  # sps_max_latency_increase_plus1
    # log2_min_luma_coding_block_size_minus3, log2_diff_max_min_luma_coding_block_size
    tree_size = 8 << bits.ue(3) + bits.ue(3)
    bits.skip_codes(2)  # log2_min_luma_transform_block_size_minus2, and its log2_diff_max_min
    bits.skip_codes(2)  # max_transform_hierarchy_depth_inter and _intra
    if bits.u(1) and bits.u(1):  # scaling_list_enabled_flag, sps_scaling_list_data_present_flag
        _skip_scaling_lists(bits)
    bits.skip(1)  # amp_enabled_flag
    sample_offsets = bool(bits.u(1))
    if bits.u(1):  # pcm_enabled_flag
        bits.skip(4 + 4)  # pcm_sample_bit_depth_luma_minus1 and _chroma_minus1
        bits.skip_codes(2)  # log2_min_pcm_luma_coding_block_size_minus3, and its log2_diff_max_min
        bits.skip(1)  # pcm_loop_filter_disabled_flag
    reference_sets: list[ReferenceSet] = []
    for _ in range(bits.ue(64)):
        reference_sets.append(read_reference_set(bits, reference_sets, in_slice=False))
    long_term_candidates = None
    if bits.u(1):  # long_term_ref_pics_present_flag
        # Each has an lt_ref_pic_poc_lsb_sps, and then a used_by_curr_pic_lt_sps_flag.
        long_term_candidates = tuple(bool(bits.u(order_bits + 1) & 1) for _ in range(bits.ue(32)))
    temporal_vectors = bool(bits.u(1))
    bits.skip(1)  # strong_intra_smoothing_enabled_flag
    fields, rate = _read_field_coding(bits)
    return Sps(
        sps_id,
        Geometry(width, height, (chroma_format, depth), rate, margins, reference_frames, fields),
        top_layer,
        reorder_depth,
        separate_planes,
        order_bits,
        (-(-width // tree_size) * -(-height // tree_size) - 1).bit_length(),
        tuple(reference_sets),
        long_term_candidates,
        temporal_vectors,
        sample_offsets,
    )


def _read_field_coding(bits: BitReader) -> tuple[bool, float | None]:
    """Whether pictures are fields, and if so their rate. Some encoders cut the VUI short (E.2.1).

    Timestamps give the rate of frames, but a second field may have none.
    """
    fields, rate = False, None
    with suppress(HeaderError):
        if bits.u(1):  # vui_parameters_present_flag
            skip_sample_description(bits)
            bits.skip(1)  # neutral_chroma_indication_flag
            fields = bool(bits.u(1))  # field_seq_flag
        if fields:
            bits.skip(1)  # frame_field_info_present_flag
            bits.skip_codes(4 * bits.u(1))  # default_display_window_flag, and its offsets
            rate = read_picture_rate(bits, ticks_per_picture=1)
    return fields, rate


def read_reference_set(
    bits: BitReader, earlier: Sequence[ReferenceSet], *, in_slice: bool
) -> ReferenceSet:
    entries = []
    if earlier and bits.u(1):  # inter_ref_pic_set_prediction_flag
        source = earlier[-1 - (bits.ue(len(earlier) - 1) if in_slice else 0)]  # delta_idx_minus1
        shift = (1 - 2 * bits.u(1)) * (bits.ue(32767) + 1)  # delta_rps_sign, abs_delta_rps_minus1
        for step, _ in (*source, (0, True)):
            used = bool(bits.u(1))
            if (used or bits.u(1)) and step + shift:  # use_delta_flag
                entries.append((step + shift, used))
        return tuple(sorted(entries, key=lambda entry: (entry[0] > 0, abs(entry[0]))))
    for sign, count in ((-1, bits.ue(MAX_REFERENCES)), (1, bits.ue(MAX_REFERENCES))):
        step = 0
        for _ in range(count):
            step += sign * (bits.ue(32767) + 1)
            entries.append((step, bool(bits.u(1))))
    return tuple(entries)


def _skip_profiles(bits: BitReader, top_layer: int) -> None:
    """7.3.3."""
    bits.skip(_PROFILE_BITS + _LEVEL_BITS)  # the general ones
    if top_layer:
        # sub_layer_profile_present_flag and sub_layer_level_present_flag, filled up to eight pairs
        present = [(bits.u(1), bits.u(1)) for _ in range(8)][:top_layer]
        bits.skip(sum(_PROFILE_BITS * profile + _LEVEL_BITS * level for profile, level in present))


def _skip_scaling_lists(bits: BitReader) -> None:
    """7.3.4."""
    for lists, values in ((6, 16), (6, 64), (6, 65), (2, 65)):
        for _ in range(lists):
            # By scaling_list_pred_mode_flag: the coefficients, or scaling_list_pred_matrix_id_delta
            bits.skip_codes(values if bits.u(1) else 1)
