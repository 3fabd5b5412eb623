"""The part of an HEVC slice header (7.3.6.1) from its reference picture set to its QP."""

from probe.video.syntax.bits import BitReader, HeaderError
from probe.video.syntax.header import checked_qp
from probe.video.syntax.hevc.parameters import (
    MAX_REFERENCES,
    Pps,
    PredictionTools,
    ReferenceSet,
    Sps,
)


def read_qp(
    bits: BitReader, sps: Sps, pps: Pps, slice_type: str, references: ReferenceSet | None
) -> int | None:
    """SliceQpY (7-54), or None if the header is broken. An IDR picture has no `references`."""
    if pps.tools is None:
        return None
    try:
        used, has_temporal_vectors = 0, False
        if references is not None:
            used = sum(is_used for _, is_used in references) + _used_long_term(bits, sps)
            has_temporal_vectors = sps.temporal_vectors and bool(bits.u(1))
        has_chroma = bool(sps.geometry.sample_format[0]) and not sps.separate_planes
        if sps.sample_offsets:
            bits.skip(1 + has_chroma)  # slice_sao_luma_flag, slice_sao_chroma_flag
        if slice_type != "I":
            counts = _read_lists(bits, pps.tools, 1 + (slice_type == "B"), used)
            bits.skip(slice_type == "B")  # mvd_l1_zero_flag
            bits.skip(pps.tools.cabac_init_coded)  # cabac_init_flag
            if has_temporal_vectors:
                _skip_collocated(bits, counts)
            if pps.tools.weighted_b if slice_type == "B" else pps.tools.weighted_p:
                _skip_weights(bits, counts, has_chroma=has_chroma)
            bits.ue(4)  # five_minus_max_num_merge_cand
        return checked_qp(pps.tools.initial_qp + bits.se(), sps.geometry)
    except HeaderError:
        return None


def _used_long_term(bits: BitReader, sps: Sps) -> int:
    """How many long-term references the picture is predicted from."""
    candidates = sps.long_term_candidates
    if candidates is None:
        return 0
    from_sps = bits.ue(len(candidates)) if candidates else 0  # num_long_term_sps
    used = 0
    for place in range(from_sps + bits.ue(MAX_REFERENCES)):  # num_long_term_pics
        if place < from_sps:
            index = bits.u((len(candidates) - 1).bit_length())  # lt_idx_sps
            used += index < len(candidates) and candidates[index]
        else:
            bits.skip(sps.order_bits)  # poc_lsb_lt
            used += bits.u(1)
        bits.skip_codes(bits.u(1))  # delta_poc_msb_present_flag, delta_poc_msb_cycle_lt
    return used


def _read_lists(bits: BitReader, tools: PredictionTools, lists: int, used: int) -> tuple[int, ...]:
    """The length of each list of references. Reads past their modifications (7.3.6.2)."""
    counts = tools.default_references[:lists]
    if bits.u(1):  # num_ref_idx_active_override_flag
        counts = tuple(bits.ue(14) + 1 for _ in counts)
    if tools.lists_modified and used > 1:
        for count in counts:
            if bits.u(1):  # ref_pic_list_modification_flag
                bits.skip(count * (used - 1).bit_length())  # list_entry
    return counts


def _skip_collocated(bits: BitReader, counts: tuple[int, ...]) -> None:
    is_in_first_list = len(counts) == 1 or bits.u(1)  # collocated_from_l0_flag
    if counts[0 if is_in_first_list else 1] > 1:
        bits.ue()  # collocated_ref_idx


def _skip_weights(bits: BitReader, counts: tuple[int, ...], *, has_chroma: bool) -> None:
    """7.3.6.3."""
    bits.skip_codes(1 + has_chroma)  # luma_log2_weight_denom, delta_chroma_log2_weight_denom
    for count in counts:
        luma_flags, chroma_flags = bits.u(count), bits.u(count * has_chroma)
        bits.skip_codes(2 * luma_flags.bit_count() + 4 * chroma_flags.bit_count())
