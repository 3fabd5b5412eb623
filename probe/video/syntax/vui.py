"""What the video usability information of H.264 (E.1.1) and H.265 (E.2.1) has in common."""

from probe.video.syntax.bits import BitReader

_EXTENDED_ASPECT = 255
_HIGHEST_RATE = 300


def skip_sample_description(bits: BitReader) -> None:
    """The fields with which it begins: the shape, colour and siting of the samples."""
    if bits.u(1) and bits.u(8) == _EXTENDED_ASPECT:  # aspect_ratio_info_present_flag, and idc
        bits.skip(16 + 16)  # sar_width, sar_height
    if bits.u(1):  # overscan_info_present_flag
        bits.skip(1)  # overscan_appropriate_flag
    if bits.u(1):  # video_signal_type_present_flag
        bits.skip(3 + 1)  # video_format, video_full_range_flag
        if bits.u(1):  # colour_description_present_flag
            bits.skip(3 * 8)  # colour_primaries, transfer_characteristics, matrix_coefficients
    if bits.u(1):  # chroma_loc_info_present_flag
        bits.skip_codes(2)  # chroma_sample_loc_type_top_field and _bottom_field


def read_picture_rate(bits: BitReader, ticks_per_picture: int) -> float | None:
    """Pictures a second, if the timing is present and credible."""
    if not bits.u(1):  # timing_info_present_flag
        return None
    tick, scale = bits.u(32), bits.u(32)  # num_units_in_tick, time_scale
    rate = scale / (ticks_per_picture * tick) if tick else 0
    return rate if 1 <= rate <= _HIGHEST_RATE else None
