"""Where one stream's sequences begin and end."""

import pytest

from probe.transport.records import Pes
from probe.video.damage.policy import HiddenDamageWatch, Mode, Policy
from probe.video.syntax.registry import CODECS
from probe.video.track import Track
from tests.support import h264
from tests.support.bitstream import u
from tests.support.mpeg2 import GROUP, TOP, picture, sequence, slices


def new_track(codec, frame_rate=None):
    return Track(CODECS[codec], Policy(Mode.NEVER), HiddenDamageWatch(0), None, frame_rate)


def frames_of(track, *packets):
    done = [each for pes in packets for each in track.push(pes)]
    return [each.frame for each in (*done, *track.flush(unfinished=False))]


def mpeg2_gop(**size):
    pictures = (picture(number, "IPP"[number]) + slices(1) for number in range(3))
    return Pes(1, sequence(**size) + GROUP + b"".join(pictures))


@pytest.mark.parametrize(
    ("stated", "assumed", "period"), [(30, 50, 3000), (None, 50, 1800), (None, None, 3600)]
)
def test_the_frame_rate_is_the_headers_or_else_the_callers_or_else_25(stated, assumed, period):
    vui = stated and ["00001", u(32, 1), u(32, 2 * stated)]
    data = h264.sps(vui=vui) + h264.pps() + h264.IDR + h264.by_lsb(1, 2)
    assert [each.period for each in frames_of(new_track("h264", assumed), Pes(1, data))] == [
        period
    ] * 2


def test_a_sequence_starts_at_the_first_usable_i_frame():
    before = sequence() + picture(7) + slices(1), picture(8, "I", TOP) + slices(1)
    packets = [Pes(1, data, pts=0) for data in before]
    found = frames_of(new_track("mpeg2video"), *packets, mpeg2_gop())
    assert [each.header.order for each in found] == [0, 1, 2]


def test_another_picture_size_breaks_off_the_sequence():
    found = frames_of(new_track("mpeg2video"), mpeg2_gop(), mpeg2_gop(width=352))
    assert [each.unfinished for each in found] == [False, False, True, False, False, False]


def test_oversized_pictures_are_left_out_for_as_long_as_they_last():
    track = new_track("mpeg2video")
    assert frames_of(track, mpeg2_gop(width=4100, height=2304)) == []
    assert track.oversized.shown == (4100, 2304)
    assert len(frames_of(track, mpeg2_gop(width=4095, height=2304))) == 3
    assert track.oversized is None


def test_a_packet_that_the_input_ended_in_settles_every_frame():
    found = list(new_track("mpeg2video").push(Pes(1, mpeg2_gop().data, unfinished=True)))
    assert [each.frame.unfinished for each in found] == [False, False, True]


def test_nothing_from_before_a_flush_makes_a_later_frame_look_damaged():
    track = new_track("h264")
    frames_of(track, Pes(1, h264.sps() + h264.pps() + h264.IDR))
    marked = h264.by_lsb(1, 2, marking=h264.MAKE_LONG_TERM)
    frames_of(track, Pes(1, marked, discontinuity=True), Pes(1, b"\0\0\1\x21"))
    (after,) = frames_of(track, Pes(1, h264.by_lsb(9, 18, kind=h264.INTRA)))
    assert (after.after_gap, after.header.missing_references, after.header.orphaned) == (
        False,
        0,
        False,
    )
