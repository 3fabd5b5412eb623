"""HEVC headers written from H.265 7.3, with options that the encoder here never uses."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from probe.video.syntax.bits import BitReader, HeaderError
from probe.video.syntax.header import Role
from probe.video.syntax.hevc.codec import HEVC
from probe.video.syntax.hevc.parameters import read_reference_set, read_sps
from probe.video.syntax.hevc.parser import HevcParser
from probe.video.syntax.units import Unit
from tests.support.bitstream import headers_of, nal, optional, se, u

# NAL unit types (table 7-1)
TRAIL_N, TRAIL_R, RASL_R, IDR, CRA = 0, 1, 9, 19, 21
SPS, PPS, END_OF_SEQUENCE, PREFIX_SEI = 33, 34, 36, 39


def head(kind, temporal_id=0, layer=0):
    return u(7, kind) + u(6, layer) + u(3, temporal_id + 1)


def reference_set(*steps, unused=()):
    """Given directly, and not predicted from another."""
    sides = [sorted((s for s in steps if s * sign > 0), key=abs) for sign in (-1, 1)]
    codes = [len(side) for side in sides]
    for side in sides:
        for before, step in zip((0, *side), side, strict=False):
            codes += abs(step - before) - 1, u(1, step not in unused)
    return codes


def sps(
    *, layers=(), ordering=1, planes=(1,), crop=None, scaling=None, pcm=None, sets=(), vui=None
):
    """Of 200 by 120 pixels in 7 by 4 tree blocks. The order count has five bits."""
    profiles = [u(96, -1), *layers, "00" * (8 - len(layers)) * bool(layers)]
    profiles += [u(88 * int(profile) + 8 * int(level), -1) for profile, level in layers]
    codes = [head(SPS), u(4, 0), u(3, len(layers)), "1", *profiles, 0, *planes, 200, 120]
    codes += [*optional(crop), 2, 2, 1, u(1, ordering), *[4, 2, 5] * (1 + ordering * len(layers))]
    codes += [1, 1, 0, 3, 2, 2, *optional(scaling), "11", *optional(pcm), len(sets)]
    for index, each in enumerate(sets):
        codes += "0" * bool(index), *each
    return nal(*codes, "011", *optional(vui))


def pps(dependent=0, output=0, extra=0):
    return nal(head(PPS), 0, 0, u(1, dependent), u(1, output), u(3, extra))


def picture(order, *steps, kind=TRAIL_R, temporal_id=0, unused=()):
    start = [head(kind, temporal_id), "1", "0" * (kind >= IDR), 0, 2 if kind >= IDR else 1]
    rest = [] if kind == IDR else [u(5, order), "0", *reference_set(*steps, unused=unused)]
    return nal(*start, *rest)


START = sps(), pps(), picture(0, kind=IDR)


def read(*units, parser=None):
    return headers_of(parser or HevcParser(), units)


@st.composite
def scaling_lists(draw):
    sizes = [16] * 6 + [64] * 6 + [65] * 8
    lists = [["1", *[se(2)] * size] if draw(st.booleans()) else ["0", 0] for size in sizes]
    return optional([code for each in lists for code in each])


@given(
    layers=st.lists(st.sampled_from(("00", "01", "10", "11")), max_size=3),
    ordering=st.integers(0, 1),
    planes=st.sampled_from(((1,), (3, "0"), (3, "1"))),
    crop=st.sampled_from((None, [0, 2, 1, 3])),
    scaling=st.sampled_from((None, ["0"])) | scaling_lists(),
    pcm=st.sampled_from((None, [u(8, 0x77), 0, 2, "1"])),
)
def test_a_sequence_parameter_set_is_read_past_every_option(**options):
    unit = sps(**options, sets=[reference_set(-1, -3, 2, unused=[-3]), reference_set(-2)])
    found = read_sps(BitReader.of_nal(unit[5:]))
    chroma_format = options["planes"][0]
    cropped = {1: (196, 112), 3: (198, 116)}[chroma_format]
    assert found.geometry.shown == (cropped if options["crop"] else (200, 120))
    assert (found.geometry.sample_format, found.order_bits) == ((chroma_format, 10), 5)
    assert (found.top_layer, found.address_bits) == (len(options["layers"]), 5)
    assert found.separate_planes == (options["planes"] == (3, "1"))
    assert found.reference_sets == (((-1, True), (-3, False), (2, True)), ((-2, True),))


SAMPLE_DESCRIPTION = ["1", u(8, 255), u(32, -1), "11", "1", u(4, 11), "1", u(24, -1), "1", 2, 2]
FIFTY_A_SECOND = ["1", u(32, 2), u(32, 100)]


@pytest.mark.parametrize(
    ("vui", "fields", "rate"),
    [
        (None, False, None),
        (["0000", "101", "0", *FIFTY_A_SECOND], False, None),
        (["0000", "011", "0", *FIFTY_A_SECOND], True, 50),
        ([*SAMPLE_DESCRIPTION, "011", "1", 1, 2, 3, 4, *FIFTY_A_SECOND], True, 50),
        (["0000", "011", "0", "0"], True, None),
        (["0000", "011", "0", "1"], True, None),
    ],
)
def test_the_usability_information_tells_of_field_pictures_and_their_rate(vui, fields, rate):
    geometry = read_sps(BitReader.of_nal(sps(vui=vui)[5:])).geometry
    assert (geometry.pictures_are_fields, geometry.frame_rate) == (fields, rate)


@pytest.mark.parametrize("in_slice", [False, True])
def test_a_reference_set_is_predicted_from_another_by_equation_7_61(in_slice):
    source, other = ((-1, True), (-3, True), (2, True), (4, True)), ((-9, True),)
    earlier = [source, other] if in_slice else [other, source]
    # Shifted by -2: used, dropped, the picture itself, kept but unused; and the source's own.
    unit = nal("1", *[1] * in_slice, "1", 1, "1", "00", "1", "01", "1")
    found = read_reference_set(BitReader.of_nal(unit[3:]), earlier, in_slice=in_slice)
    assert found == ((-2, True), (-3, True), (2, False))


def test_a_slice_can_name_one_of_the_sequences_reference_sets():
    def naming(index):
        return nal(head(TRAIL_R), "1", 0, "10", 1, "1", "01", u(5, 4), "1", u(2, index))

    sets = [reference_set(-4), reference_set(-1, -2), reference_set(-1)]
    start = sps(sets=sets, planes=(3, "1")), pps(output=1, extra=2)
    first = nal(head(IDR), "10", 0, "10", 2, "1", "01")
    headers = [read(*start, first, naming(index))[1] for index in range(3)]
    assert [(h.type, h.order, h.missing_references) for h in headers] == [
        ("P", 4, 0),
        ("P", 4, 2),
        ("P", 4, 1),
    ]
    with pytest.raises(HeaderError, match="no such"):
        read(*start, first, naming(3))


@pytest.mark.parametrize("absent", [0, 1])
def test_a_slice_without_its_parameter_sets_is_refused(absent):
    with pytest.raises(HeaderError, match="parameter sets"):
        read(*START[:absent], *START[absent + 1 :])


@pytest.mark.parametrize(
    ("between", "order"),
    [({}, -6), ({"kind": TRAIL_N}, 26), ({"kind": RASL_R}, 26), ({"temporal_id": 1}, 26)],
)
def test_the_order_count_unwraps_against_the_last_base_layer_reference(between, order):
    headers = read(*START, picture(14), picture(2, **between), picture(26))
    assert [header.order for header in headers] == [0, 14, 2, order]


def test_the_count_restarts_at_an_idr_picture_and_after_the_end_of_a_sequence():
    clean = picture(8, kind=CRA)
    headers = read(*START, clean, nal(head(END_OF_SEQUENCE)), clean, picture(0, kind=IDR))
    assert [(h.restarts_order, h.order, h.recovery) for h in headers] == [
        (True, 0, 0),
        (False, 8, 0),
        (True, 8, 0),
        (True, 0, 0),
    ]


def test_a_picture_is_no_reference_only_in_the_top_temporal_layer():
    pictures = [picture(n, kind=TRAIL_N, temporal_id=n - 1) for n in (1, 2)]
    headers = read(sps(layers=["00"]), *START[1:], *pictures, picture(3, temporal_id=1))
    assert [header.reference for header in headers] == [True, True, False, True]


def losses(*units):
    return [(header.missing_references, header.orphaned) for header in read(*units)]


def test_a_missing_reference_is_counted_once_and_orphans_all_that_depend_on_it():
    pictures = picture(2, -1, -2), picture(3, -1, -2, -3), picture(4, -1, -4, unused=[-1])
    assert losses(*START, *pictures, picture(5, -2))[1:] == [
        (1, True),
        (0, True),
        (0, True),  # FFmpeg refuses a picture that only lists an orphan
        (0, True),
    ]


def test_a_picture_that_lists_no_orphan_is_sound_and_so_is_any_random_access_picture():
    assert losses(*START, picture(2, -1, -2), picture(3, -3))[-1] == (0, False)
    assert losses(*START, picture(2, -1), picture(3, -1, kind=CRA, unused=[-1]))[-1] == (0, False)


def test_a_reference_that_was_dropped_is_missing_and_one_that_is_only_listed_is_not():
    assert losses(*START, picture(1, -1), picture(2, -1), picture(3, -3))[-1] == (1, True)
    assert losses(*START, picture(2, -1, -2, unused=[-1]))[-1] == (0, False)


def test_references_from_before_the_probe_joined_are_no_loss():
    joined = picture(8, kind=CRA), picture(6, -2, 2, kind=RASL_R)
    assert losses(*START[:2], *joined) == [(0, False)] * 2


@pytest.mark.parametrize(("count", "orphans"), [(0, 2), (1, 2), (3, 4), (-2, 2)])
def test_a_recovery_point_ends_the_orphans_after_its_count(count, orphans):
    recovery = nal(head(PREFIX_SEI), u(8, 6), u(8, 1), se(count), "00")
    later = [picture(order, -1) for order in range(3, 8)]
    headers = read(*START, picture(2, -1), recovery, *later)[1:]
    assert [header.orphaned for header in headers] == [True] * orphans + [False] * (6 - orphans)
    assert [header.recovery for header in headers[:3]] == [None, max(count, 0), None]


def test_after_a_lost_idr_picture_older_ones_do_not_pass_for_references():
    gop = picture(1, -1), picture(2, -1, -2)
    assert losses(*START, *gop, *gop)[-2:] == [(1, True), (0, True)]
    assert losses(*START, *gop, START[2], *gop)[-2:] == [(0, False)] * 2


def test_only_a_picture_that_would_be_shown_with_wrong_references_gets_a_blank():
    parser = HevcParser()
    _, sound, orphan = read(*START, picture(1, -1), picture(3, -1), parser=parser)
    cases = (sound, 0), (sound, 9), (orphan, 1)
    assert [parser.blank_references(*each, []) for each in cases] == [[], [START[2]], []]


def test_a_slice_continues_a_picture_with_its_kind_and_order_and_a_later_address():
    def segment(address, order=3, kind=TRAIL_R):
        fields = ["1", u(5, address)] if order is None else ["0", u(5, address), 1, u(5, order)]
        return nal(head(kind), "0", 0, *fields)

    parser = HevcParser()
    read(sps(), pps(dependent=1), parser=parser)
    after = segment(14), segment(14, None), segment(7), segment(14, 4), segment(14, kind=TRAIL_N)
    assert [parser.continues(each, segment(7)) for each in after] == [True] * 2 + [False] * 3
    assert (parser.role(after[0]), parser.address(after[0])) == (Role.SLICE, 14)


@pytest.mark.parametrize(
    "unit", [nal(head(TRAIL_R, layer=1), "1"), nal(head(TRAIL_R, layer=32), "1"), START[2][:5]]
)
def test_other_layers_and_mere_unit_headers_are_ignored(unit):
    assert HevcParser().role(unit) is Role.PADDING


def test_the_marker_gets_a_tail_of_ones_after_a_slice_and_no_other_unit():
    certain = HEVC.certain_bytes(Unit(START[2] + b"junk", cut=len(START[2])))
    assert set(certain.removeprefix(START[2])) == {0xFF}
    assert HEVC.certain_bytes(Unit(pps())) == pps()
    assert HEVC.certain_bytes(Unit(START[2], cut=0)) == b""
