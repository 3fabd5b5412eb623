import pytest

from probe.errors import ProbeError
from probe.transport.demux import Demux
from probe.transport.directory import MAX_SERVICES
from probe.transport.records import Service, ServiceList
from probe.transport.tracks import MAX_HELD_PES, MAX_STRAYS
from tests.support.mux import AUDIO, H264, MP2, PMT, VIDEO, Mux, crc32, demux, pat, pes, pmt, sdt

ONE = Service(1, None, VIDEO, "h264")


def two_services(mux):
    packets = mux.table(0, pat({0: 0x10, 1: PMT, 2: PMT + 1}))
    packets += mux.table(PMT, pmt(1, [(H264, VIDEO), (MP2, AUDIO)]))
    packets += mux.table(PMT + 1, pmt(2, [(0x24, 0x200)], pcr=0x201))
    packets += mux.table(0x11, sdt({1: b"One", 2: b"Two"}))
    return packets + [p for n in range(2) for p in mux.video(n) + mux.video(n, pid=0x200)]


def test_the_tests_own_crc_has_the_published_check_value():
    assert crc32(b"123456789").hex() == "0376e6e7"


def test_every_service_is_listed_and_its_video_comes_in_stream_order():
    result = demux(two_services(Mux()))
    assert result.lists[-1] == (Service(1, "One", VIDEO, "h264"), Service(2, "Two", 0x200, "hevc"))
    assert [pes.pid for pes in result.pes] == [VIDEO, 0x200, VIDEO, 0x200]


def test_one_service_can_be_selected():
    result = demux(two_services(Mux()), service_id=2)
    assert result.lists[-1] == (Service(2, "Two", 0x200, "hevc"),)
    assert {pes.pid for pes in result.pes} == set(result.traffic) == {0x200}


def test_every_listed_service_is_known_though_one_is_selected():
    reader = Demux(2)
    reader.feed(b"".join(two_services(Mux())))
    assert reader.listed_service_ids() == (1, 2)


def test_a_selected_service_that_is_not_there_gives_an_empty_list():
    assert demux(two_services(Mux()), service_id=9).events == [ServiceList(())]
    assert demux(Mux().videos(3), service_id=9).events == [ServiceList(())]


def test_repeated_tables_announce_nothing_new():
    mux = Mux()
    result = demux([packet for _ in range(5) for packet in mux.tables()])
    assert result.lists == [(Service(1, None, None, None),), (ONE,)]


@pytest.mark.parametrize(
    ("stream", "codec", "assembled"),
    [
        ((0x01, VIDEO), "mpeg2video", True),
        ((0x02, VIDEO), "mpeg2video", True),
        ((0x06, VIDEO, b"\x05\x04HEVC"), "hevc", True),
        ((0x10, VIDEO), "mpeg4", False),
        ((0x33, VIDEO), "vvc", False),
        ((0xEA, VIDEO), "vc1", False),
    ],
)
def test_stream_types_get_ffmpegs_names(stream, codec, assembled):
    mux = Mux()
    result = demux(mux.tables(streams=[(MP2, AUDIO), stream]) + mux.videos(2))
    assert result.lists[-1] == (Service(1, None, VIDEO, codec),)
    assert (bool(result.pes), result.traffic[VIDEO].packets) == (assembled, 8)


def test_radio_and_absent_services_have_no_video():
    mux = Mux()
    packets = mux.table(0, pat({1: PMT, 2: PMT + 1})) + mux.table(PMT, pmt(1, [(MP2, AUDIO)]))
    result = demux(packets + mux.videos(3, pid=AUDIO, stream_id=0xC0))
    assert result.events == [
        ServiceList((Service(1, None, None, None), Service(2, None, None, None)))
    ]


def test_two_services_may_share_their_pmt_pid_and_their_video():
    mux = Mux()
    result = demux(
        mux.table(0, pat({1: PMT, 2: PMT})) + mux.table(PMT, pmt(1), pmt(2)) + mux.videos(2)
    )
    assert result.lists[-1] == (ONE, Service(2, None, VIDEO, "h264"))
    assert len(result.pes) == 2


def test_a_pat_in_two_sections_applies_once_it_is_whole():
    mux = Mux()
    packets = mux.table(0, pat({2: PMT}, number=1, last=1)) + mux.table(0, pat({1: PMT}, last=1))
    assert [[s.service_id for s in services] for services in demux(packets).lists] == [[1, 2]]


def test_a_section_may_end_in_the_packet_where_the_next_starts():
    mux = Mux()
    long, short = sdt({1: b"x" * 200}, last=1), sdt({2: b"Two"}, number=1, last=1)
    packets = mux.table(0, pat({1: PMT, 2: PMT})) + mux.packet(0x11, b"\0" + long[:183], start=True)
    packets += mux.packet(0x11, bytes([len(long) - 183]) + long[183:] + short, start=True)
    assert [service.name for service in demux(packets).lists[-1]] == ["x" * 200, "Two"]


def test_corrupt_future_and_foreign_tables_are_ignored():
    mux = Mux()
    packets = mux.tables() + mux.table(PMT, pmt(streams=[(H264, 0x300)])[:-1] + b"?")
    packets += mux.table(PMT, pmt(streams=[(H264, 0x300)], current=0))
    result = demux(packets + mux.table(0x11, sdt({1: b"Elsewhere"}, table=0x46)))
    assert result.lists[-1] == (ONE,)
    assert result.faults == {"crc_errors": 1}


def test_a_section_that_lost_a_packet_is_no_crc_error():
    mux = Mux()
    table = sdt({1: b"x" * 200, 2: b"y" * 200})
    packets = mux.table(0x11, table) + mux.table(0x11, table)
    assert demux(packets[:2] + packets[4:]).faults == {"continuity_errors": 1}


@pytest.mark.parametrize("version", [0, 1])
def test_a_pmt_may_move_the_video_with_or_without_a_new_version(version):
    mux = Mux()
    packets = mux.tables() + mux.videos(2)
    packets += mux.table(PMT, pmt(streams=[(0x02, 0x300)], version=version))
    result = demux(packets + mux.videos(1, pid=0x300))
    _, _, _, last_old, update, new = result.events
    assert (last_old.pid, last_old.unfinished, new.pid) == (VIDEO, True, 0x300)
    assert update.services == (Service(1, None, 0x300, "mpeg2video"),)
    assert {pid: t.packets for pid, t in result.traffic.items()} == {VIDEO: 8, 0x300: 4}


def test_a_pmt_update_that_keeps_the_video_cuts_nothing():
    mux = Mux()
    head, video = mux.tables(), mux.videos(2)
    update = mux.table(PMT, pmt(streams=[(H264, VIDEO), (MP2, AUDIO)], version=1))
    assert demux(head + video[:2] + update + video[2:]).events == demux(head + video).events


def test_a_channel_change_and_the_way_back_are_followed():
    mux, packets = Mux(), []
    for stream_id, name, pid in ((1, b"One", VIDEO), (2, None, 0x300), (1, b"One", VIDEO)):
        packets += mux.table(0, pat({1: PMT}, stream_id)) + mux.table(PMT, pmt(1, [(H264, pid)]))
        packets += mux.table(0x11, sdt({1: name}, stream_id)) if name else []
        packets += mux.videos(2, pid=pid)
    result = demux(packets)
    assert [pes.pid for pes in result.pes] == [VIDEO, VIDEO, 0x300, 0x300, VIDEO, VIDEO]
    assert (Service(1, None, 0x300, "h264"),) in result.lists
    assert result.lists[-1] == (Service(1, "One", VIDEO, "h264"),)


@pytest.mark.parametrize("service_id", [None, 1])
def test_video_before_the_tables_follows_the_list_that_names_it(service_id):
    mux = Mux()
    result = demux(mux.videos(3) + mux.tables() + mux.video(3), service_id=service_id)
    assert result.events[1] == ServiceList((ONE,))
    assert [pes.pts for pes in result.events[2:]] == [0, 3600, 7200, 10800]
    assert result.traffic[VIDEO].packets == 16


def test_a_pmt_without_a_pat_names_its_service():
    mux = Mux()
    assert demux(mux.table(PMT, pmt()) + mux.videos(2)).lists == [(ONE,)]


@pytest.mark.parametrize("with_pat", [False, True])
def test_video_without_tables_becomes_a_service_at_the_end(with_pat):
    mux = Mux()
    result = demux((mux.table(0, pat({1: PMT})) if with_pat else []) + mux.videos(3))
    assert result.lists[-1][-1] == Service(None, None, VIDEO, None)
    assert len(result.pes) == 3


def test_the_wait_for_tables_is_bounded_and_late_ones_take_over():
    mux, reader = Mux(), Demux()
    early = reader.feed(b"".join(mux.videos(MAX_HELD_PES + 2, packets=1)))
    assert early[0] == ServiceList((Service(None, None, VIDEO, None),))
    assert len(early) == MAX_HELD_PES + 2
    late = reader.feed(b"".join(mux.tables() + mux.video(99)))
    assert late[-2] == ServiceList((ONE,))
    assert (late[-1].pts, late[-1].unfinished) == (3600 * (MAX_HELD_PES + 1), False)


def test_video_that_complete_tables_leave_out_is_no_service():
    mux = Mux()
    result = demux(mux.tables() + mux.videos(MAX_HELD_PES + 5, pid=0x300, packets=1))
    assert (result.lists[-1], result.pes) == ((ONE,), [])


def test_one_start_with_a_corrupt_pid_is_no_service():
    mux = Mux()
    assert len(demux(mux.videos(3) + mux.video(0, 1, pid=0x500)).lists[-1]) == 1


def test_video_pids_without_tables_are_limited():
    mux = Mux()
    packets = [p for pid in range(0x100, 0x140) for p in mux.videos(2, pid=pid, packets=1)]
    assert len(demux(packets).lists[-1]) == MAX_STRAYS


def test_too_many_services_are_refused_unless_one_is_selected():
    mux = Mux()
    packets = mux.table(0, pat({n + 1: PMT + n for n in range(MAX_SERVICES + 1)}))
    packets += mux.table(PMT, pmt())
    with pytest.raises(ProbeError, match=r"129 services.*--service"):
        demux(packets)
    assert demux(packets, service_id=1).lists[-1] == (ONE,)


def test_an_empty_pat_between_two_that_list_the_service_changes_nothing():
    mux = Mux()
    packets = mux.tables() + mux.videos(2) + mux.table(0, pat({}, version=1)) + mux.videos(2)
    result = demux(packets + mux.tables() + mux.video(4))
    assert result.lists[-1] == (Service(1, None, VIDEO, "h264"),)
    assert (len(result.lists), [each.unfinished for each in result.pes]) == (2, [0, 0, 0, 0, 1])


@pytest.mark.parametrize("stream_id", [0xE0, 0xBD])
@pytest.mark.parametrize("stream_type", [0x06, 0x80])
def test_a_private_stream_that_carries_video_becomes_the_service_s(stream_type, stream_id):
    mux = Mux()
    packets = mux.tables(streams=[(0x06, AUDIO), (stream_type, VIDEO)])
    packets += mux.unit(AUDIO, pes(b"\x0b\x77 sound", stream_id=0xBD))
    result = demux(packets + mux.videos(3, stream_id=stream_id), service_id=1)
    assert result.lists[-1] == (Service(1, None, VIDEO, None),)
    assert [each.pts for each in result.pes] == [0, 3600, 7200]


def test_tables_that_were_read_before_the_stream_began_name_its_first_packet():
    reader = Demux(1)
    (listed,) = reader.learn([(0, pat({1: PMT})), (0x11, sdt({1: b"One"})), (PMT, pmt())])
    assert listed.services == (Service(1, "One", VIDEO, "h264"),)
    events = reader.feed(b"".join(Mux().videos(3))) + reader.finish()
    assert [each.pts for each in events] == [0, 3600, 7200]


@pytest.mark.parametrize("pid", [0x01, 0x10, 0x11, 0x12, 0x14])
@pytest.mark.parametrize("service_id", [1, 2])
def test_video_on_a_pid_of_dvb_s_tables_is_no_table(pid, service_id):
    mux = Mux()
    packets = mux.videos(2, pid=pid) + mux.tables(streams=[(H264, pid)]) + mux.videos(3, pid=pid)
    result = demux(packets, service_id=service_id)
    assert (result.faults, len(result.pes) >= 3) == ({}, service_id == 1)


@pytest.mark.parametrize(
    ("stream", "has_stills"),
    [
        ((0x02, VIDEO, b"\x02\x03\x19\x48\x5f"), True),
        ((0x02, VIDEO, b"\x02\x03\x18\x48\x5f"), False),
        ((H264, VIDEO, b"\x28\x04\x64\0\x28\xbf"), True),
        ((H264, VIDEO, b"\x28\x04\x64\0\x28\x3f"), False),
        ((0x24, VIDEO, b"\x38\x0d" + bytes(12) + b"\x5f"), True),
        ((0x24, VIDEO, b"\x38\x0d" + bytes(12) + b"\x1f"), False),
        ((H264, VIDEO, b"\x28\x01\xff"), False),
    ],
)
def test_a_video_descriptor_declares_still_pictures(stream, has_stills):
    mux = Mux()
    (service,) = demux(mux.tables(streams=[stream]) + mux.videos(2)).lists[-1]
    assert service.has_stills is has_stills
