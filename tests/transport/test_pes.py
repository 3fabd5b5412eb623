import pytest

from probe.transport.pes import MAX_PES_BYTES
from probe.transport.records import Pes, Traffic
from tests.support.mux import HEADER, VIDEO, Mux, demux, pes, picture, scrambled


@pytest.mark.parametrize("first", [1, 5, 13, 183, 184])
@pytest.mark.parametrize(("pts", "dts"), [(None, None), (2**33 - 1, None), (0x155555555, 12345)])
def test_a_header_is_read_wherever_the_packet_ends(first, pts, dts):
    mux = Mux()
    result = demux(mux.tables() + mux.unit(VIDEO, pes(picture(4), pts, dts), first) + mux.video(1))
    assert result.pes[0] == Pes(VIDEO, picture(4), pts, dts)


def test_joining_and_leaving_in_mid_pes_is_no_loss():
    mux = Mux()
    result = demux(mux.tables() + mux.videos(3)[2:-1])
    assert [(p.pts, p.unfinished, p.gaps) for p in result.pes] == [
        (3600, False, ()),
        (7200, True, ()),
    ]


def test_a_last_pes_of_its_declared_length_is_finished():
    mux = Mux()
    assert not demux(mux.tables() + mux.video(0, bounded=True)).pes[0].unfinished


def test_loss_after_a_complete_pes_belongs_to_the_next():
    mux = Mux()
    head, video = mux.tables(), mux.videos(3, bounded=True)
    result = demux(head + video[:4] + video[5:])
    assert result.gaps == [[], [(0, 184)], []]
    assert result.pes[1].pts is None


def test_the_declared_length_reveals_sixteen_lost_packets():
    mux = Mux()
    head, video = mux.tables(), mux.videos(2, packets=20, bounded=True)
    assert demux(head + video[:2] + video[18:]).gaps == [[(4 * 184 - HEADER, 16 * 184)], []]


def test_a_gap_in_the_header_gives_a_pes_without_a_time():
    mux = Mux()
    head, video = mux.tables(), mux.unit(VIDEO, pes(picture(4), 77), first=10)
    result = demux(head + video[:1] + video[2:] + mux.video(1))
    assert (result.pes[0].pts, result.gaps[0]) == (None, [(0, 184)])
    assert result.pes[0].data == picture(4)[10 + 184 - HEADER :]


@pytest.mark.parametrize(("at", "value"), [(2, 3), (3, 0x20), (6, 0x00), (8, 2)])
def test_a_corrupt_header_gives_the_video_behind_it_with_a_gap(at, value):
    mux, unit = Mux(), bytearray(pes(picture(4), 77))
    unit[at] = value
    result = demux(mux.tables() + mux.unit(VIDEO, bytes(unit)) + mux.video(1))
    assert (result.pes[0].pts, result.gaps[0]) == (None, [(0, 1)])
    assert result.pes[0].data == picture(4)[1:]


def test_an_adaptation_field_that_overruns_its_packet_is_a_gap():
    mux = Mux()
    head, video = mux.tables(), mux.videos(2)
    video[1] = video[1][:3] + bytes([video[1][3] | 0x20, 200, 0]) + video[1][6:]
    result = demux(head + video)
    assert result.gaps == [[(184 - HEADER, 1)], []]
    assert len(result.pes[0].data) == 3 * 184 - HEADER


def test_padding_is_no_picture():
    mux = Mux()
    padding = b"\0\0\1\xbe\0\x10" + b"\xff" * 16
    packets = mux.tables() + mux.video(0) + mux.unit(VIDEO, padding) + mux.video(1)
    assert demux(packets).gaps == [[], []]


@pytest.mark.parametrize("clear_starts", [False, True])
def test_scrambled_packets_are_counted_and_give_no_data(clear_starts):
    mux = Mux()
    video = [p if clear_starts and p[1] & 0x40 else scrambled(p) for p in mux.videos(3)]
    result = demux(mux.tables() + video)
    assert [(each.scrambled, each.data) for each in result.pes] == [(True, b"")] * 3
    assert result.traffic == {VIDEO: Traffic(12, 9 if clear_starts else 12)}


def test_scrambling_within_the_pes_is_counted_too():
    mux = Mux()
    result = demux(mux.tables() + mux.videos(3, scrambled=True))
    assert [each.scrambled for each in result.pes] == [True] * 3
    assert result.traffic == {VIDEO: Traffic(12, 12)}


def test_the_clear_start_of_the_pes_in_which_scrambling_sets_in_is_kept():
    mux = Mux()
    head, video = mux.tables(), mux.videos(3)
    result = demux(head + video[:5] + [scrambled(packet) for packet in video[5:]])
    assert [each.scrambled for each in result.pes] == [False, False, True]
    assert result.gaps == [[], [(184 - HEADER, 3 * 184)], [(0, 4 * 184)]]


def test_one_scrambled_packet_among_clear_ones_is_a_loss():
    mux = Mux()
    head, video = mux.tables(), mux.videos(2)
    video[1] = scrambled(video[1])
    assert demux(head + video).gaps == [[(184 - HEADER, 184)], []]


@pytest.mark.parametrize("pcr_pid", [VIDEO, 0x200])
def test_a_splice_marks_the_first_pes_after_it(pcr_pid):
    mux = Mux()
    head, first = mux.tables(pcr=pcr_pid), mux.video(0)
    splice = mux.packet(pcr_pid, pcr=0, splice=True)
    result = demux(head + first + splice + mux.videos(2))
    assert [p.discontinuity for p in result.pes] == [False, True, False]


def test_a_splice_in_the_starting_packet_marks_that_pes():
    mux = Mux()
    packets = mux.tables() + mux.video(0) + mux.unit(VIDEO, pes(picture(2)), 100, splice=True)
    assert [p.discontinuity for p in demux(packets + mux.video(2)).pes] == [False, True, False]


def test_an_oversized_pes_is_dropped_and_counted():
    mux = Mux()
    result = demux(mux.tables() + mux.unit(VIDEO, pes(bytes(MAX_PES_BYTES))) + mux.video(1))
    assert [p.pts for p in result.pes] == [3600]
    assert result.traffic[VIDEO].oversized_pes == 1
