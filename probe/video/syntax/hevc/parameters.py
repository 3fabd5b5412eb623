"""HEVC parameter sets (H.265 7.3.2) and short-term reference picture sets (7.3.7)."""

from collections.abc import Sequence
from dataclasses import dataclass

from probe.video.syntax.bits import BitReader
from probe.video.syntax.header import Geometry, crop_margins

MAX_REFERENCES = 16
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
    separate_planes: bool
    order_bits: int
    address_bits: int
    reference_sets: tuple[ReferenceSet, ...]
    long_term_candidates: int | None
    """None where long-term references are off."""
    temporal_vectors: bool


@dataclass(frozen=True, slots=True)
class Pps:
    id: int
    sps_id: int
    dependent_slices: bool
    output_flag_coded: bool
    extra_bits: int


def read_vps(bits: BitReader) -> Vps:
    return Vps(bits.u(4))


def read_pps(bits: BitReader) -> Pps:
    return Pps(bits.ue(63), bits.ue(15), bool(bits.u(1)), bool(bits.u(1)), bits.u(3))


def read_sps(bits: BitReader) -> Sps:
    top_layer = bits.u(8) >> 1 & 7
    _skip_profiles(bits, top_layer)
    sps_id, chroma_format = bits.ue(15), bits.ue(3)
    separate_planes = chroma_format == 3 and bool(bits.u(1))
    width, height = bits.ue(65535), bits.ue(65535)
    crop = [bits.ue() for _ in range(4)] if bits.u(1) else [0] * 4
    margins = crop_margins(crop, chroma_format, fields=False)
    depth = 8 + bits.ue(8)
    bits.ue(8)
    order_bits = 4 + bits.ue(12)
    _skip_codes(bits, 3 * (top_layer + 1 if bits.u(1) else 1))
    tree_size = 8 << bits.ue(3) + bits.ue(3)
    _skip_codes(bits, 4)
    if bits.u(1) and bits.u(1):
        _skip_scaling_lists(bits)
    if bits.u(3) & 1:  # PCM
        bits.u(8)
        _skip_codes(bits, 2)
        bits.u(1)
    reference_sets: list[ReferenceSet] = []
    for _ in range(bits.ue(64)):
        reference_sets.append(read_reference_set(bits, reference_sets, in_slice=False))
    long_term_candidates = bits.ue(32) if bits.u(1) else None
    bits.u((long_term_candidates or 0) * (order_bits + 1))
    return Sps(
        sps_id,
        Geometry(width, height, (chroma_format, depth), None, margins),
        top_layer,
        separate_planes,
        order_bits,
        (-(-width // tree_size) * -(-height // tree_size) - 1).bit_length(),
        tuple(reference_sets),
        long_term_candidates,
        temporal_vectors=bool(bits.u(1)),
    )


def read_reference_set(
    bits: BitReader, earlier: Sequence[ReferenceSet], *, in_slice: bool
) -> ReferenceSet:
    entries = []
    if earlier and bits.u(1):
        source = earlier[-1 - (bits.ue(len(earlier) - 1) if in_slice else 0)]
        shift = (1 - 2 * bits.u(1)) * (bits.ue(32767) + 1)
        for step, _ in (*source, (0, True)):
            used = bool(bits.u(1))
            if (used or bits.u(1)) and step + shift:
                entries.append((step + shift, used))
        return tuple(sorted(entries, key=lambda entry: (entry[0] > 0, abs(entry[0]))))
    for sign, count in ((-1, bits.ue(MAX_REFERENCES)), (1, bits.ue(MAX_REFERENCES))):
        step = 0
        for _ in range(count):
            step += sign * (bits.ue(32767) + 1)
            entries.append((step, bool(bits.u(1))))
    return tuple(entries)


def _skip_codes(bits: BitReader, count: int) -> None:
    for _ in range(count):
        bits.ue()


def _skip_profiles(bits: BitReader, top_layer: int) -> None:
    """7.3.3."""
    bits.u(96)
    if top_layer:
        present = [bits.u(2) for _ in range(8)][:top_layer]
        bits.u(sum(88 * (flags >> 1) + 8 * (flags & 1) for flags in present))


def _skip_scaling_lists(bits: BitReader) -> None:
    """7.3.4."""
    for lists, values in ((6, 16), (6, 64), (6, 65), (2, 65)):
        for _ in range(lists):
            _skip_codes(bits, values if bits.u(1) else 1)
