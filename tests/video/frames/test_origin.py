"""Each picture gets its own timestamp or none, wherever the PES packets end."""

from bisect import bisect_left
from itertools import accumulate, pairwise

import pytest

from probe.transport.records import Pes
from tests.support import h264
from tests.support.video import ONE_OF_EACH_CODEC, intact, video_packets
from tests.video.frames.test_assembly import GAP, assemble, avc, avc_slice, pes

DELIMITER = b"\0\0\0\1\x09\xf0"
PICTURE_HEADER = b"\0\0\1\0"


def assert_stamps(codec, units, cuts, marks):
    """A packet's timestamp is the number of the first picture whose mark lies in it."""
    data, packets = b"".join(units), []
    for start, end in pairwise(sorted({0, *cuts, len(data)})):
        first = bisect_left(marks, start)
        is_stamped = first < len(marks) and marks[first] < end
        packets.append(Pes(1, data[start:end], first if is_stamped else None))
    stamps = {each.pts for each in packets}
    expected = [(index if index in stamps else None, False) for index in range(len(units))]
    assert [(frame.pts, frame.hit) for frame in assemble(codec, *packets)] == expected


def starts_of(units):
    return [0, *accumulate(map(len, units[:-1]))]


@pytest.mark.parametrize("delimited", [True, False])
@pytest.mark.parametrize("pictures_in_packet", [1, 2])
@pytest.mark.parametrize("name", ONE_OF_EACH_CODEC)
def test_a_cut_at_each_byte_around_a_pictures_start(name, pictures_in_packet, delimited):
    codec, units = video_packets(intact(name))
    units = [unit for unit in units if unit][:24]
    if not delimited and codec != "mpeg2video":
        units = [b"\0" + unit[unit.index(b"\0\0\1", 4) :] for unit in units]
    marks = starts = starts_of(units)
    if codec == "mpeg2video":
        marks = [at + unit.index(PICTURE_HEADER) for at, unit in zip(starts, units, strict=True)]
    for shift in range(-2, 60):
        cuts = [start + shift for start in starts[pictures_in_packet::pictures_in_packet]]
        assert_stamps(codec, units, cuts, marks)


@pytest.mark.parametrize("size", [1, 2, 3, 5, 184, 2000])
@pytest.mark.parametrize("name", ONE_OF_EACH_CODEC)
def test_packets_of_one_size_stamped_by_the_start_of_the_access_unit(name, size):
    codec, units = video_packets(intact(name))
    units = units[: 3 if size < 100 else 24]
    assert_stamps(codec, units, range(0, sum(map(len, units)), size), starts_of(units))


def test_a_timestamp_is_void_if_no_picture_starts_in_its_packet():
    found = avc(pes(avc_slice(1, 0)), pes(avc_slice(1, 40), pts=7), pes(avc_slice(2, 0)))
    assert [each.pts for each in found] == [None, None]


@pytest.mark.parametrize(
    "rest", [[DELIMITER], [avc_slice(1, 40)]], ids=["a delimiter", "a further slice"]
)
def test_a_parameter_set_starts_no_access_unit_before(rest):
    found = avc(pes(avc_slice(1, 0), h264.pps()), pes(*rest, avc_slice(2, 0), pts=7))
    assert [each.pts for each in found] == [None, 7]


def test_a_gap_ends_the_access_unit_that_had_begun():
    (frame,) = avc(pes(DELIMITER, GAP, pts=5), pes(avc_slice(2, 0), pts=7))
    assert frame.pts == 7


def test_a_signal_goes_to_the_first_access_unit_that_starts_after_it():
    signal = pes(h264.pps(), discontinuity=True)
    rest = pes(h264.pps()), pes(avc_slice(1, 0), DELIMITER, avc_slice(2, 0))
    found = avc(pes(DELIMITER), signal, *rest)
    assert [each.signalled for each in found] == [False, True]
