"""Splitting PES payloads into units."""

from itertools import pairwise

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


def split(*packets, attached=()):
    splitter = UnitSplitter(attached)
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


def test_only_the_first_unit_that_starts_in_a_packet_opens_it_and_none_after_a_gap():
    packets = Pes(1, FIRST + SECOND), Pes(1, b"rest" + FIRST), Pes(1, SECOND, gaps=(Gap(0, 184),))
    assert [unit.opens for unit in split(*packets)] == [packets[0], None, packets[1], None]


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
