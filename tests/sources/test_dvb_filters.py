"""The tap's share of the demux: the viewer comes first."""

import errno

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from probe.sources.dvb.filters import Filters
from probe.sources.dvb.multiplex import Multiplex
from probe.sources.dvb.options import TapOptions
from tests.support.dvb_box import Box, Transmitter, scored, video_pid
from tests.support.dvb_kernel import ADD_PID, OTHER, TO_DVR, Handle, Kernel
from tests.support.mux import scrambled

TWENTY = range(1, 21)


@pytest.mark.parametrize("slots", [8, 16, 32])
def test_a_viewer_who_zaps_is_never_refused_and_no_report_has_a_false_error(tmp_path, slots):
    box = Box(Kernel(tmp_path, slots), Transmitter(TWENTY))
    box.run(6)
    zaps = [1 + 7 * number % 20 for number in range(1, 21 if slots == 8 else 6)]
    for service in zaps:
        box.watch(service, tables=True).run(2)
    box.finish()
    assert box.faults() == set()
    assert scored(box.reports)[-len(zaps) :] == zaps
    assert box.most_filters == 4


def test_a_table_that_passes_while_a_slow_box_sets_the_filters_is_not_late(tmp_path, monkeypatch):
    box, start = Box(Kernel(tmp_path), Transmitter(TWENTY)), Handle._start

    def start_slowly(handle, pid):
        for _ in range(0 if handle.writing else 3):
            box.kernel.receive(box.aerial.next_frame(box.kernel.probe_pids))
        start(handle, pid)

    box.run(6)
    monkeypatch.setattr(Handle, "_start", start_slowly)
    for service in range(2, 10):
        box.watch(service).run(2 + service / 4)
    box.finish()
    assert (scored(box.reports)[-1], box.faults()) == (9, set())


@pytest.mark.parametrize("slots", [1, 2, 3, 4, 5])
def test_the_last_filter_is_left_to_the_viewer(tmp_path, slots):
    box = Box(Kernel(tmp_path, slots), Transmitter(TWENTY))
    box.run(8)
    assert box.most_filters == slots - 1


def test_without_a_decoder_the_services_take_turns_and_radio_has_none(tmp_path):
    box = Box(Kernel(tmp_path), Transmitter([1, 2, 3, 4], radio=[3]), turn_s=4)
    assert scored(box.run(18)) == [1, 2, 4, 1]
    assert box.faults() == set()


def test_with_enough_filters_the_whole_multiplex_is_scored_at_once(tmp_path):
    box = Box(Kernel(tmp_path), Transmitter([1, 2, 3]), filters=8)
    last = [(each["name"], each["frames"]) for each in box.run(10)[-3:]]
    assert last == [(f"Service {n}", pytest.approx(50, abs=12)) for n in (1, 2, 3)]
    assert box.faults() == set()


@pytest.mark.parametrize("slots", [2, 3, 4, 5])
def test_a_refused_filter_is_no_fault_of_the_stream_and_is_asked_for_again(tmp_path, caplog, slots):
    box = Box(Kernel(tmp_path, slots), Transmitter([1, 2])).watch(2)
    box.run(12)
    assert box.faults() <= {"state no_video"}
    assert caplog.text.count("too few filters") == 1
    box.kernel.slots = 32
    last = box.run(10)[-1]
    assert (last["name"], last["state"]) == ("Service 2", "ok")
    assert box.faults() <= {"state no_video"}


def test_a_handle_that_was_refused_a_pid_is_closed_before_anyone_takes_that_filter(
    tmp_path, monkeypatch
):
    kernel, ioctl = Kernel(tmp_path), Handle.ioctl

    def with_the_pool_emptied_meanwhile(handle, request, argument):
        kernel.slots = 0 if request == ADD_PID else 256
        ioctl(handle, request, argument)

    monkeypatch.setattr(Handle, "ioctl", with_the_pool_emptied_meanwhile)
    filters = Filters(kernel.adapter(), "demux0", TapOptions())
    filters.select([0, 0x100], 0)
    assert (filters.pids, filters.restarts) == (frozenset(), 1)
    kernel.play(0x100)
    filters.close()


def test_a_pcr_on_its_own_pid_gets_the_filter_that_found_the_name(tmp_path):
    box = Box(Kernel(tmp_path), Transmitter(TWENTY, own_pcr=True)).watch(2)
    assert box.run(10)[-1]["name"] == "Service 2"
    assert box.kernel.probe_pids == {0, video_pid(2), video_pid(2) + 2, video_pid(2) + 3}
    assert box.faults() == set()


@pytest.mark.parametrize("is_watched", [True, False])
def test_video_under_a_private_stream_type_is_found(tmp_path, is_watched):
    box = Box(Kernel(tmp_path), Transmitter([1, 2], own_pcr=True, video_type=0x06))
    if is_watched:
        box.watch(1)
    assert scored(box.run(8)) == [1]
    assert box.faults() == set()


def test_real_faults_of_the_watched_service_still_count(tmp_path):
    def without(pid):
        return lambda packets: [p for p in packets if int.from_bytes(p[1:3]) & 0x1FFF != pid]

    box = Box(Kernel(tmp_path), Transmitter([1, 2])).watch(2)
    box.run(6)
    for pid, fault in ((0, "pat_errors"), (video_pid(2) + 3, "pmt_errors")):
        box.harm = without(pid)
        box.run(2)
        box.harm = list
        assert fault in box.faults()
    assert "lost_frames" not in box.faults()
    box.harm = without(video_pid(2))
    box.run(8)
    assert {"lost_frames", "alarm video_lost"} <= box.faults()


def test_a_scrambled_service_gets_a_filter_for_the_cat(tmp_path):
    box = Box(Kernel(tmp_path), Transmitter([1])).watch(1)
    box.harm = lambda packets: [scrambled(p) if p[2] == 4 else p for p in packets]
    assert box.run(18)[-1]["state"] == "scrambled"
    assert "cat_errors" in box.faults()


def test_amlogic_s_driver_shares_its_pids_with_the_dvr_output(tmp_path):
    box = Box(Kernel(tmp_path, 31, is_amlogic=True), Transmitter(TWENTY), output="dvr")
    box.run(6)
    for service in (5, 9):
        box.watch(service, tables=True).run(4)
    assert scored(box.reports)[-2:] == [5, 9]
    assert box.faults() == set()
    box.stand_by().run(2)
    box.kernel.unload()


def test_the_demux_output_on_amlogic_s_driver_names_the_remedy(tmp_path, caplog):
    box = Box(Kernel(tmp_path, 31, is_amlogic=True), Transmitter([1, 2])).watch(1)
    box.run(12)
    assert "set dvb.output to 'dvr'" in caplog.text
    assert box.faults() == {"state no_video"}


def test_nothing_is_put_into_a_recorder_s_dvr_stream(tmp_path):
    kernel = Kernel(tmp_path)
    recording = kernel.open("dvr0")
    kernel.play(0x555, OTHER, output=TO_DVR)
    Box(kernel, Transmitter([1]), output="dvr").watch(1).run(6)
    with pytest.raises(BlockingIOError):
        recording.read(188)


def test_an_overflow_is_the_probe_s_own_loss(tmp_path):
    box = Box(Kernel(tmp_path), Transmitter([1])).watch(1)
    box.run(6)
    flood = [b"\x47\x00\x00\x20" + bytes(184)] * 6000
    box.kernel.receive(flood)
    assert sum(each.get("demux_overflows", 0) for each in box.run(6)) == 1
    assert box.faults() == {"demux_overflows"}


def test_an_error_that_is_no_refusal_is_raised(tmp_path):
    kernel = Kernel(tmp_path)
    filters = Filters(kernel.adapter(), "demux0", TapOptions())
    kernel.is_unplugged = True
    with pytest.raises(OSError, match=rf"\[Errno {errno.ENODEV}\]"):
        filters.select([0], 0)


@given(st.integers(0, 187), st.lists(st.integers(1, 900), min_size=1, max_size=5))
@settings(max_examples=25)
def test_reads_that_are_cut_anywhere_give_the_same_whole_packets(skipped, sizes):
    packets = [b"\x47\x01\x00\x10" + bytes([n]) * 184 for n in range(30)]
    data, multiplex, kept = b"".join(packets)[skipped:], Multiplex(), b""
    for size in (800, *sizes, len(data)):
        kept += multiplex.read(data[:size], frozenset({0x100})).unconfirmed
        data = data[size:]
    assert kept == b"".join(packets[bool(skipped) :])
