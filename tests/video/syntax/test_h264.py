"""H.264 headers, with options that the encoders here never use."""

import av
import pytest
from hypothesis import given
from hypothesis import strategies as st

from probe.video.syntax.bits import BitReader, HeaderError
from probe.video.syntax.h264 import slices
from probe.video.syntax.h264.parameters import read_pps, read_sps
from probe.video.syntax.h264.parser import H264Parser
from probe.video.syntax.header import BOTTOM_FIELD, TOP_FIELD, Role
from tests.support.bitstream import headers_of, nal, optional, se, u
from tests.support.h264 import (
    BY_CYCLE,
    BY_FRAME_NUM,
    BY_LSB,
    DROP_TWO_BACK,
    IDR,
    INTRA,
    MAKE_LONG_TERM,
    RESET,
    B,
    P,
    by_lsb,
    idr,
    picture,
    pps,
    recovery_point,
    sps,
)


def read(*units, parser=None):
    return headers_of(parser or H264Parser(), units)


def parsed(reader, unit):
    return reader(BitReader.of_nal(unit[4:]))


def parsed_slice(unit, sps_unit, pps_unit):
    bits = BitReader.of_nal(unit[3:])
    head = slices.read_slice(bits, {0: parsed(read_sps, sps_unit)}, {0: parsed(read_pps, pps_unit)})
    return head, bits


@st.composite
def high_profile_fields(draw):
    chroma_format, depth = draw(st.integers(0, 3)), draw(st.sampled_from((8, 10)))
    matrix = []
    for size in [16] * 6 + [64] * (6 if chroma_format == 3 else 2):
        ends_early = [se(3), se(-11)]  # a scale of 0
        matrix += optional(draw(st.sampled_from((None, [se(1)] * size, ends_early))))
    matrix = optional(matrix if draw(st.booleans()) else None)
    codes = [chroma_format, "0" * (chroma_format == 3), depth - 8, depth - 8, "0", *matrix]
    return codes, (chroma_format, depth)


@given(
    high=st.just((None, (1, 8))) | high_profile_fields(),
    order=st.sampled_from((BY_LSB, BY_CYCLE, BY_FRAME_NUM)),
    fields=st.booleans(),
    aspect=st.sampled_from((None, [u(8, 1)], [u(8, 255), u(16, 64), u(16, 45)])),
    overscan=st.sampled_from((None, ["1"])),
    signal=st.sampled_from((None, ["1011", "0"], ["1010", "1", u(24, 0x010101)])),
    chroma_place=st.sampled_from((None, [2, 3])),
    rate=st.integers(1, 120),
)
def test_a_sequence_parameter_set_is_read_past_every_option(
    high, order, fields, aspect, overscan, signal, chroma_place, rate
):
    timing = [u(32, 1000), u(32, 2000 * rate), "1"]
    parts = aspect, overscan, signal, chroma_place, timing
    vui = [code for part in parts for code in optional(part)] + ["0000"]
    unit = sps(high=high[0], order=order, fields=fields, vui=vui)
    geometry = parsed(read_sps, unit).geometry
    assert (geometry.shown, geometry.sample_format) == ((320, 320 if fields else 160), high[1])
    ffmpeg = av.CodecContext.create("h264", "r")
    ffmpeg.parse(unit + pps() + nal(u(8, 0x65), 0, INTRA, 0, u(32, -1)) + unit)
    assert geometry.frame_rate == ffmpeg.framerate == rate


@pytest.mark.parametrize(
    "vui",
    [
        None,
        ["00000", u(32, 1), u(32, 50)],
        ["00001", u(32, 1)],
        ["00001", u(32, 0), u(32, 50)],
        ["00001", u(32, 1), u(32, 90_000)],
    ],
    ids=["absent", "no timing", "cut short", "no tick", "beyond belief"],
)
def test_a_frame_rate_that_is_not_stated_or_not_credible_is_none(vui):
    assert parsed(read_sps, sps(vui=vui)).geometry.frame_rate is None


@pytest.mark.parametrize(
    ("chroma_format", "fields", "shown"),
    [(1, False, (314, 146)), (1, True, (314, 292)), (2, False, (314, 153)), (0, True, (317, 306))],
)
def test_cropping_counts_in_chroma_samples_and_field_lines(chroma_format, fields, shown):
    unit = sps(high=[chroma_format, 0, 0, "00"], fields=fields, crop=[1, 2, 3, 4])
    assert parsed(read_sps, unit).geometry.shown == shown


@pytest.mark.parametrize(
    ("units", "cause"),
    [
        ([sps(), pps(groups=1)], "slice groups"),
        ([sps(), IDR], "without its parameter sets"),
        ([pps(), IDR], "without its parameter sets"),
        ([sps(references=17)], "out of range"),
        ([sps() + b"\1" * 5000], "too long"),
    ],
)
def test_what_cannot_be_decoded_is_refused(units, cause):
    with pytest.raises(HeaderError, match=cause):
        read(*units)


def orders(sps_unit, *pictures):
    return [header.order for header in read(sps_unit, pps(), *pictures)]


def test_the_order_count_of_type_0_unwraps_against_the_last_reference():
    pictures = by_lsb(1, 30), by_lsb(2, 2, reference=False), by_lsb(2, 60), by_lsb(3, 70)
    assert orders(sps(), IDR, *pictures, IDR) == [0, 30, 2, 60, 70, 0]


def test_the_order_count_of_type_1_follows_its_cycle():
    pictures = [picture(number, se(0)) for number in (1, 2, 3)]
    pictures += picture(4, se(0), reference=False), picture(4, se(2))
    assert orders(sps(order=BY_CYCLE), idr(se(0)), *pictures) == [0, 4, 10, 14, 11, 22]
    pair = idr(se(0), field="10"), picture(0, se(0), field="11")
    assert orders(sps(order=BY_CYCLE, fields=True), *pair) == [0, 1]


def test_the_order_count_of_type_2_runs_on_when_frame_num_wraps():
    pictures = [*map(picture, range(1, 35)), picture(35, reference=False)]
    headers = read(sps(order=BY_FRAME_NUM), pps(), idr(), *pictures)
    assert [header.order for header in headers] == [*range(0, 70, 2), 69]
    assert not any(header.missing_references for header in headers)


def test_both_fields_of_a_frame_share_its_number():
    pair = by_lsb(3, 6, field="10"), by_lsb(3, 7, field="11")
    headers = read(sps(fields=True), pps(), *pair)
    assert [(h.structure, h.number, h.missing_references) for h in headers] == [
        (TOP_FIELD, 3, 0),
        (BOTTOM_FIELD, 3, 0),
    ]


def missing(*units):
    return [header.missing_references for header in read(*units)]


def test_a_gap_in_frame_num_is_counted_once():
    later = by_lsb(4, 6, reference=False), by_lsb(4, 8), by_lsb(14, 28), by_lsb(17, 34)
    assert missing(sps(), pps(), IDR, by_lsb(1, 2), *later) == [0, 0, 2, 0, 9, 2]


def test_a_gap_in_frame_num_is_no_loss_if_it_is_allowed_or_a_sequence_has_ended():
    assert missing(sps(gaps=1), pps(), IDR, by_lsb(5, 10)) == [0, 0]
    assert missing(sps(), pps(), IDR, nal(u(8, 10)), by_lsb(5, 10)) == [0, 0]


def test_a_memory_reset_restarts_frame_num_and_is_no_loss():
    pictures = by_lsb(1, 20), by_lsb(2, 40, marking=RESET), by_lsb(1, 2), by_lsb(2, 4)
    assert missing(sps(), pps(), IDR, *pictures) == [0] * 5
    assert orders(sps(), IDR, *pictures) == [0, 20, 40, 42, 44]


@pytest.mark.parametrize(("marking", "orphaned"), [(DROP_TWO_BACK, False), (MAKE_LONG_TERM, True)])
def test_with_long_term_references_a_loss_orphans_all_until_an_entry_point(marking, orphaned):
    pictures = by_lsb(1, 2, marking=marking), by_lsb(2, 4), by_lsb(4, 8), by_lsb(5, 10)
    headers = read(sps(), pps(), IDR, *pictures, IDR)
    assert [h.orphaned for h in headers] == [False, False, False, orphaned, orphaned, False]


@pytest.mark.parametrize(
    ("before", "kind", "recovery"),
    [
        ([], INTRA, None),
        ([sps()], INTRA, 0),
        ([sps()], P, None),
        ([sps(), recovery_point(7)], INTRA, 7),
        ([recovery_point(9, u(8, 1), u(8, 2), u(16, 0x0602))], P, 9),
        ([recovery_point(3, u(8, 5), u(16, 0xFF05), *[u(8, 6)] * 260)], P, 3),
        ([nal(u(8, 6), u(8, 1), u(8, 1), u(8, 6))], P, None),
    ],
)
def test_an_entry_point_has_a_recovery_point_or_repeats_the_parameter_sets(before, kind, recovery):
    pictures = by_lsb(1, 2, kind=kind), by_lsb(2, 4, kind=INTRA)
    headers = read(sps(), pps(), IDR, *before, *pictures)
    assert [header.recovery for header in headers] == [0, recovery, None]


def test_only_the_messages_that_a_decoder_needs_are_kept():
    user_data, timing = (nal(u(8, 6), u(8, kind), u(8, 1), u(8, 1)) for kind in (5, 1))
    roles = map(H264Parser().role, (recovery_point(0), user_data, timing, b"\0\0\1\xe5\xff"))
    assert list(roles) == [Role.PREFIX, Role.PREFIX, Role.PADDING, Role.PADDING]


def test_a_slice_continues_a_picture_with_the_same_header_and_a_later_address():
    parser, before = H264Parser(), by_lsb(1, 2, at=40)
    read(sps(), pps(), parser=parser)
    after = by_lsb(1, 2, at=80), by_lsb(1, 2, at=40), by_lsb(2, 4, at=80)
    assert [parser.continues(each, before) for each in after] == [True, False, False]


@given(
    kind=st.sampled_from((P, B)),
    bottom_order=st.booleans(),
    redundant=st.booleans(),
    counts=st.none() | st.just((3, 1)),
    modification=st.sampled_from((None, (0, 4), (2, 1))),
    weighted=st.booleans(),
    planes=st.sampled_from(((0,), (1,), (3, "1"))),
    marking=st.sampled_from((None, DROP_TWO_BACK, MAKE_LONG_TERM, (4, 2, *RESET))),
)
def test_the_reference_marking_is_read_past_every_option(
    kind, bottom_order, redundant, counts, modification, weighted, planes, marking
):
    lists = 2 if kind == B else 1
    codes = [u(8, 0x21), 0, kind, 0, "10" * (planes[0] == 3), u(4, 1), u(6, 2)]
    codes += [se(-1)] * bottom_order + [2] * redundant + ["1"] * (kind == B)
    codes += optional(counts and [count - 1 for count in counts[:lists]])
    codes += optional(modification and [*modification, 3]) * lists
    if weighted:
        has_chroma = planes == (1,)
        codes += [5] * (1 + has_chroma)
        for index in range(sum((counts or (1, 2))[:lists])):
            codes += optional(None if index == 1 else [se(9), se(-2)])
            codes += optional([se(3)] * 4) * has_chroma
    unit = nal(*codes, *optional(marking and [*marking, 0]))
    weights = ("001" if kind == B else "100") if weighted else "010"
    head, bits = parsed_slice(
        unit,
        sps(high=[*planes, 0, 0, "00"]),
        pps(bottom_order=bottom_order, redundant=redundant, weights=weights),
    )
    assert slices.read_marking(bits, head) == slices.Marking(
        resets_memory=marking == (4, 2, *RESET),
        long_term=marking == MAKE_LONG_TERM or modification == (2, 1),
        adaptive=marking is not None,
    )
    assert bits.u(1) == 1 > bits.u(bits.remaining)  # only the trailing bits are left


def blanks_before(*pictures, lost_orders, count=None, references=4):
    """The frame_num and order of the blank references for the last picture."""
    parser, sets = H264Parser(), (sps(references=references), pps())
    header = read(*sets, *pictures, parser=parser)[-1]
    count = header.missing_references if count is None else count
    heads = [parsed_slice(b, *sets)[0] for b in parser.blank_references(header, count, lost_orders)]
    assert all(head.reference and head.type == "I" for head in heads)
    return [(head.frame_num, head.order_lsb) for head in heads]


def test_blank_references_take_the_lost_pictures_numbers_and_places():
    assert blanks_before(IDR, by_lsb(1, 2), lost_orders=[]) == []
    assert blanks_before(IDR, by_lsb(3, 12), lost_orders=[4, 8]) == [(1, 4), (2, 8)]
    assert blanks_before(IDR, by_lsb(3, 12), lost_orders=[]) == [(1, 8), (2, 10)]
    in_a_hierarchy = by_lsb(3, 2, kind=B, reference=False)
    assert blanks_before(IDR, in_a_hierarchy, lost_orders=[4, 8]) == [(1, 8), (2, 4)]


def test_there_are_no_more_blank_references_than_a_decoder_holds():
    assert blanks_before(IDR, by_lsb(9, 18), lost_orders=[], references=2) == [(7, 14), (8, 16)]


def test_an_outage_that_wraps_frame_num_still_gets_blank_references():
    lost = range(-30, 2, 2)
    assert len(blanks_before(IDR, by_lsb(17, 2), lost_orders=lost)) == 4
    assert blanks_before(IDR, by_lsb(17, 2), lost_orders=lost[1:]) == []
    assert blanks_before(IDR, IDR, lost_orders=lost) == []


@pytest.mark.parametrize(("marking", "dropped"), [(DROP_TWO_BACK, [2]), (None, [])])
def test_a_blank_reference_drops_the_b_references_that_the_lost_one_would_have(marking, dropped):
    parser = H264Parser()
    pictures = IDR, by_lsb(1, 8), by_lsb(2, 4, kind=B, marking=marking), by_lsb(4, 12, kind=B)
    header = read(sps(), pps(), *pictures, parser=parser)[-1]
    (blank,) = parser.blank_references(header, 1, [16])
    assert blank == slices.blank_reference_frame(
        parsed(read_sps, sps()), parsed(read_pps, pps()), 3, 16, dropped
    )


def test_a_blank_reference_is_a_slice_header_and_an_invalid_macroblock():
    options = parsed(read_sps, sps(fields=True))
    plain, full = (parsed(read_pps, pps(bottom_order=n, redundant=n, deblocking=n)) for n in (0, 1))
    start, ones = [0, 7, 0, u(4, 5), "0"], u(32, -1)
    written = slices.blank_reference_frame(options, full, 5, 10, [2, 14])
    expected = nal(u(8, 0x21), *start, u(6, 10), 0, 0, "1", 1, 2, 1, 6, 0, 0, 1, 1000, ones)
    assert written[:-1] == expected[: len(written) - 1]
    written = slices.blank_reference_frame(options, plain, 5, 10, idr_id=3)
    expected = nal(u(8, 0x25), *start, 3, u(6, 10), "00", 0, 1000, ones)
    assert written[:-1] == expected[: len(written) - 1]


def test_only_a_stream_that_may_code_fields_may_leave_parts_unwritten():
    parser = H264Parser()
    for fields in True, False:
        parser.learn(sps(fields=fields))
        assert parser.may_leave_unwritten == fields
