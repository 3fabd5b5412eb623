"""Which frames an H.264 slice lists, worked by hand from 8.2.4.3.1."""

import pytest

from probe.video.syntax.h264.parser import H264Parser
from probe.video.syntax.h264.reference_lists import headers_only, listed_numbers
from probe.video.syntax.units import Unit
from tests.support.bitstream import headers_of, nal, u
from tests.support.h264 import IDR, INTRA, B, P, by_lsb, pps, sps

BACK, FORWARD, LONG_TERM, END = range(4)


def p_slice(frame_num, count, *changes, field="0", data=()):
    lists = ["1", count - 1, *(["1", *changes, END] if changes else ["0"])]
    return nal(u(8, 0x21), 0, P, 0, u(4, frame_num), field, u(6, 2), *lists, "0", *data)


def header_of(unit):
    return headers_of(H264Parser(), [sps(fields=True), pps(), unit])[-1]


@pytest.mark.parametrize(
    ("unit", "numbers"),
    [
        (p_slice(9, 1, BACK, 6), {2}),
        (p_slice(9, 2, BACK, 6, FORWARD, 2), {2, 5}),
        (p_slice(3, 2, BACK, 6, BACK, 15), {12}),  # frame_num wraps, and so the same one twice
        (p_slice(9, 3, BACK, 0, BACK, 12, BACK, 0, field="11"), {9, 2}),
        (p_slice(9, 2, BACK, 6), None),  # the second is left to the default order
        (p_slice(9, 1), None),
        (p_slice(9, 1, LONG_TERM, 0), None),
        (by_lsb(9, 2, kind=B, field="0"), None),
        (by_lsb(9, 2, kind=INTRA, field="0"), set()),
    ],
)
def test_the_numbers_are_known_only_if_the_slice_names_them_all(unit, numbers):
    assert listed_numbers(header_of(unit), [Unit(unit)]) == numbers


def test_a_list_that_a_gap_cuts_is_unknown():
    unit = p_slice(9, 3, BACK, 6, BACK, 6, BACK, 6)
    assert listed_numbers(header_of(unit), [Unit(unit, cut=8)]) is None


def test_only_the_start_of_the_first_slice_is_kept():
    unit = p_slice(9, 1, BACK, 6, data=["10" * 2000])
    kept = headers_only(header_of(unit), [Unit(pps()), Unit(unit), Unit(IDR)])
    assert (pps() + unit).startswith(kept)
    assert len(p_slice(9, 1, BACK, 6)) + 8 < len(kept) - len(pps()) < 32
