"""Splitting PES payloads into units."""

from itertools import pairwise

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from probe.transport.records import Gap, Pes
from probe.video.syntax import units
from probe.video.syntax.units import UnitSplitter

FIRST, SECOND = b"\0\0\1\x41first", b"\0\0\1\x41second"
BODIES = st.lists(st.sampled_from((b"\7", b"\0\7", b"\0\0\3", b"\1\1")), max_size=4).map(b"".join)
UNITS = st.builds(
    lambda kind, body: b"\0\0\1" + kind + b"\7" + body, st.sampled_from((b"\0", b"A")), BODIES
)


def split(*packets, attached=(), has_zero_byte=True):
    splitter = UnitSplitter(attached, has_zero_byte=has_zero_byte)
    return [unit for pes in packets for unit in splitter.split(pes)] + splitter.flush()


@settings(max_examples=200)
@given(sent=st.lists(UNITS, min_size=1, max_size=5), cuts=st.sets(st.integers(1, 40), max_size=6))
def test_units_come_out_whole_wherever_the_packets_end(sent, cuts):
    data = b"junk" + b"".join(sent)
    packets = [Pes(1, data[start:end]) for start, end in pairwise((0, *sorted(cuts), None))]
    assert [unit.data for unit in split(*packets)] == sent


def test_an_attached_code_stays_with_the_unit_before_it():
    found = split(Pes(1, FIRST + b"\0\0\1"), Pes(1, b"\xb5more" + SECOND), attached=(b"\xb5",))
    assert [unit.data for unit in found] == [FIRST + b"\0\0\1\xb5more", SECOND]


def test_a_units_last_zeros_are_kept():
    assert [unit.data for unit in split(Pes(1, FIRST + b"\0"), Pes(1, SECOND + b"\0\0"))] == [
        FIRST + b"\0",
        SECOND + b"\0\0",
    ]


def test_only_the_first_unit_that_starts_in_a_packet_opens_it():
    packets = Pes(1, FIRST + SECOND), Pes(1, b"rest" + FIRST)
    assert [unit.opens for unit in split(*packets)] == [packets[0], None, packets[1]]


def test_a_packet_loses_its_timestamp_at_a_gap_before_its_first_unit():
    _, unit = split(Pes(1, FIRST), Pes(1, SECOND, 7, 5, (Gap(0, 184),), discontinuity=True))
    assert unit.opens == Pes(1, SECOND, None, None, (Gap(0, 184),), discontinuity=True)


@pytest.mark.parametrize(("has_zero_byte", "first_byte"), [(True, 4), (False, 5)])
@pytest.mark.parametrize("size", range(1, 10))
def test_a_unit_starts_in_the_packet_that_has_its_first_byte(has_zero_byte, first_byte, size):
    data = b"junk\0" + FIRST
    packets = [Pes(1, data[at : at + size], pts=at) for at in range(0, len(data), size)]
    (unit,) = split(*packets, has_zero_byte=has_zero_byte)
    assert unit.opens.pts == first_byte // size * size


def test_a_run_of_zeros_before_a_packet_is_stuffing():
    _, unit = split(Pes(1, FIRST + bytes(5)), Pes(1, SECOND, pts=7))
    assert unit.opens.pts == 7


@pytest.mark.parametrize("cut", [0, 2])
def test_a_signal_in_a_packet_with_no_whole_start_code_is_passed_on_once(cut):
    signal = Pes(1, b"rest" + SECOND[:cut], discontinuity=True)
    found = split(Pes(1, FIRST), signal, Pes(1, SECOND[cut:] + FIRST))
    assert [bool(unit.opens and unit.opens.discontinuity) for unit in found] == [False, True, False]


def test_a_unit_knows_its_first_gap_and_the_sum_of_all():
    gaps = Gap(6, 368, corrupt=b"??"), Gap(8, 184)
    hit, intact = split(Pes(1, FIRST + SECOND, gaps=gaps))
    assert (hit.data, hit.before_gap()) == (b"\0\0\1\x41fi??rst", FIRST[:6])
    assert (hit.gaps, hit.lost_bytes, hit.corrupt) == (2, 366 + 184, True)
    assert (intact.cut, intact.before_gap(), intact.corrupt) == (None, SECOND, False)


def test_no_start_code_is_read_across_a_gap():
    (unit,) = split(Pes(1, FIRST + SECOND, gaps=(Gap(len(FIRST) + 2, 184),)))
    assert (unit.data, unit.cut) == (FIRST + SECOND, len(FIRST) + 2)


def test_a_gap_before_the_first_start_code_is_an_empty_unit():
    found = split(Pes(1, b"rest" + FIRST, gaps=(Gap(2, 184),)))
    assert [(unit.data, unit.cut) for unit in found] == [(b"", 0), (FIRST, None)]


def test_what_a_unit_has_beyond_the_limit_is_lost(monkeypatch):
    monkeypatch.setattr(units, "MAX_PICTURE_BYTES", 10)
    (unit,) = split(Pes(1, FIRST), Pes(1, b"more"), Pes(1, b"excess"))
    assert (unit.data, unit.cut, unit.lost_bytes) == (FIRST + b"more", 13, 6)
