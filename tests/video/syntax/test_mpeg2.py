"""MPEG-2 headers, with options that the encoder here never uses."""

import pytest

from probe.video.syntax.bits import HeaderError
from probe.video.syntax.header import BOTTOM_FIELD, FRAME, TOP_FIELD
from probe.video.syntax.mpeg2.codec import MPEG2
from probe.video.syntax.mpeg2.parser import Mpeg2Parser
from probe.video.syntax.units import Unit
from tests.support.mpeg2 import BOTTOM, GROUP, TOP, picture, sequence, slices


@pytest.fixture
def parser():
    parser = Mpeg2Parser()
    parser.learn(sequence())
    return parser


@pytest.mark.parametrize(
    ("options", "size", "chroma_format", "rate"),
    [
        ({"chroma_format": None}, (720, 576), 1, 25),
        ({"width": 4100, "height": 8200, "chroma_format": 2}, (4100, 8200), 2, 25),
        ({"rate_code": 4}, (720, 576), 1, 30_000 / 1001),
    ],
)
def test_the_latest_sequence_header_gives_the_geometry(parser, options, size, chroma_format, rate):
    parser.learn(sequence(**options))
    geometry = parser.begin(picture(0)).geometry
    assert (geometry.shown, geometry.sample_format) == (size, (chroma_format, 8))
    assert (geometry.frame_rate, parser.parameters()) == (pytest.approx(rate), sequence(**options))


@pytest.mark.parametrize("options", [{"width": 0}, {"height": 0}, {"rate_code": 9}])
def test_an_invalid_sequence_header_is_refused_and_changes_nothing(parser, options):
    with pytest.raises(HeaderError):
        parser.learn(sequence(**options))
    assert parser.parameters() == sequence()


def test_no_more_than_4096_bytes_of_a_sequence_header_are_kept(parser):
    parser.learn(sequence() + b"\xff" * 5000)
    assert len(parser.parameters()) == 4096


def test_a_picture_needs_a_sequence_header_and_a_known_type(parser):
    for reader, kind in (Mpeg2Parser(), "I"), (parser, "D"):
        with pytest.raises(HeaderError):
            reader.begin(picture(0, kind))


def test_the_temporal_reference_unwraps_until_a_group_restarts_it(parser):
    before = [parser.begin(picture(number)).order for number in (500, 1000, 1030)]
    parser.role(GROUP)
    after = [parser.begin(picture(number)) for number in (2, 0)]
    assert before == [500, 1000, 1030]
    assert [(header.order, header.restarts_order) for header in after] == [(2, True), (0, False)]


def test_field_pictures_may_leave_parts_unwritten(parser):
    assert (parser.begin(picture(0)).structure, parser.may_leave_unwritten) == (FRAME, False)
    fields = [parser.begin(picture(1, structure=each)).structure for each in (TOP, BOTTOM)]
    assert (fields, parser.may_leave_unwritten) == ([TOP_FIELD, BOTTOM_FIELD], True)


def test_a_blank_reference_is_the_last_intra_header_as_a_frame_and_two_are_enough(parser):
    assert parser.blank_references(parser.begin(picture(0)), 1, []) == []
    parser.begin(picture(2, "I", TOP))
    header = parser.begin(picture(5))
    (blank,) = parser.blank_references(header, 1, [])
    assert blank.startswith(picture(2, "I") + b"\0\0\1\1")
    assert parser.blank_references(header, 7, []) == [blank, blank]
    parser.forget_references()
    assert parser.blank_replacement(parser.begin(picture(6))) == b""


def test_a_slice_continues_a_picture_unless_its_row_goes_back(parser):
    assert [parser.continues(slices(row), slices(5)) for row in (4, 5, 6)] == [False, True, True]


def test_none_of_a_slice_is_certain_if_it_goes_on_after_a_gap():
    row, header = slices(5), picture(0)
    assert MPEG2.certain_bytes(Unit(row, cut=len(row))) == row
    assert MPEG2.certain_bytes(Unit(row, cut=7)) == row[:4] + b"\0\0\xff\xff"
    assert MPEG2.certain_bytes(Unit(row, cut=0)) == b""
    assert MPEG2.certain_bytes(Unit(header, cut=7)) == header[:7]
