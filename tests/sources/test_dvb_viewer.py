"""Zapping, retuning and standby are no faults. A pulled aerial is."""

import shutil

import pytest

from probe.receiver.viewing import Viewing
from probe.sources.intake import SourceError
from tests.support.dvb_box import Box, Transmitter, scored, video_pid
from tests.support.dvb_kernel import AUDIO, OTHER, Kernel


@pytest.fixture(params=[True, False], ids=["root", "confined"])
def kernel(request, tmp_path):
    return Kernel(tmp_path, shows_processes=request.param)


@pytest.fixture
def box(kernel):
    """It has shown service 1 for a while."""
    box = Box(kernel, Transmitter([1, 2, 3]), turn_s=4).watch(1)
    assert scored(box.run(6)) == [1]
    return box


def churn(box, seconds):
    """A reader of the programme guide opens and closes a filter each second."""
    for _ in range(seconds):
        guide = box.kernel.play(0x12, OTHER)
        box.run(0.5)
        guide.close()
        box.run(0.5)


def alarms(box):
    return [(event["alarm"], event["state"]) for event in box.events]


@pytest.mark.parametrize("gap_s", [0, 1, 3.5])
@pytest.mark.parametrize(("services", "stream_id"), [([101, 102], 2), ([1, 2, 3], 2), ([101], 1)])
def test_a_retune_to_the_same_pids_is_no_fault(tmp_path, services, stream_id, gap_s):
    box = Box(Kernel(tmp_path), Transmitter([1, 2, 3])).watch(1)
    box.run(6)
    box.aerial = None
    box.run(gap_s)
    box.aerial = Transmitter(services, stream_id, age=38)
    assert box.run(6)[-1]["service_id"] == services[0]
    assert box.faults() == set()


def test_a_player_may_let_go_of_the_demux_while_it_zaps(box):
    box.stop_watching().run(2)
    box.watch(3).run(4)
    assert (scored(box.reports), box.faults()) == ([1, 3], set())


def test_once_the_viewer_stops_the_decoder_s_last_pid_is_not_believed(box):
    assert scored(box.stop_watching().run(12))[-2:] == [2, 3]
    assert box.faults() == set()


def test_a_decoder_pid_from_before_the_start_is_not_believed(tmp_path):
    kernel = Kernel(tmp_path)
    kernel.play(video_pid(2)).close()
    assert scored(Box(kernel, Transmitter([1, 2]), turn_s=4).run(10))[:2] == [1, 2]


def test_filters_that_come_and_go_beside_an_earlier_player_are_no_zap(kernel):
    kernel.play(video_pid(2))
    box = Box(kernel, Transmitter([1, 2]), turn_s=2)
    box.run(1)
    churn(box, 10)
    assert {(each["service_id"], each["duration"]) for each in box.reports[1:]} == {(2, 2)}


def test_filters_that_come_and_go_after_the_viewer_has_stopped_do_not_hold_up_the_turns(box):
    churn(box.stop_watching(), 14)
    assert (scored(box.reports)[:3], box.faults()) == ([1, 2, 3], set())


def test_a_viewer_who_comes_back_to_the_same_service_is_followed(box):
    box.stop_watching().run(6)
    assert scored(box.watch(1).run(14)[-5:]) == [1]


def test_a_viewer_is_seen_to_stop_though_others_use_the_driver_from_before_the_start(kernel):
    kernel.open("dvr0", writing=True)
    box = Box(kernel, Transmitter([1, 2, 3]), turn_s=4)
    box.run(2)
    box.watch(2, tunes=False).run(4)
    assert scored(box.stop_watching().run(12))[-2:] == [3, 1]


def test_the_viewer_is_followed_to_radio(tmp_path):
    box = Box(Kernel(tmp_path), Transmitter([1, 2], radio=[2])).watch(1)
    box.run(4)
    box.stop_watching().kernel.play(video_pid(2) + 1, AUDIO)
    last = box.run(10)[-1]
    assert (last["service_id"], last["state"], box.events) == (2, "no_video", [])


def test_a_tuner_that_returns_on_another_multiplex_is_followed(box):
    box.aerial = None
    box.run(10)
    box.aerial = Transmitter([150, 151], 2)
    assert scored(box.run(12))[:2] == [150, 151]
    assert alarms(box) == [("no_signal", "raised"), ("no_signal", "cleared")]


@pytest.mark.parametrize("tunes", [True, False])
def test_standby_is_idle_loses_no_frame_and_lets_the_driver_go(kernel, tunes):
    box = Box(kernel, Transmitter([1, 2])).watch(1, tunes=tunes)
    box.run(5)
    asleep = box.stand_by().run(6)[-2:]
    kernel.unload()
    asleep += box.run(40)
    assert {(each["idle"], each["state"], each["frames"]) for each in asleep} == {
        (True, "no_video", 0)
    }
    kernel.load()
    box.aerial = Transmitter([5, 6], 2)
    assert scored(box.watch(6, tunes=tunes).run(6)) == [6]
    assert (box.reports[-1]["idle"], box.faults()) == (False, set())


def test_a_box_that_nothing_has_tuned_is_idle_and_its_demux_stays_closed(kernel):
    box = Box(kernel)
    box.run(4)
    starts = kernel.starts
    assert all(each["idle"] for each in box.reports + box.run(70))
    assert (kernel.starts, kernel.handles, box.faults()) == (starts, [], set())


def test_a_descrambler_that_keeps_the_demux_open_is_no_viewer(box):
    box.kernel.play(1, OTHER)
    assert box.stand_by().run(12)[-1]["idle"]
    assert box.faults() == set()


def test_a_pulled_aerial_raises_no_signal_and_standby_clears_it(box):
    box.aerial = None
    away = box.run(12)
    assert (away[-1]["state"], away[-1]["idle"]) == ("no_signal", False)
    assert sum(each["lost_frames"] for each in away) == pytest.approx(12 * 25, abs=30)
    assert box.stand_by().run(4)[-1]["alarm_no_signal"] is False
    assert alarms(box) == [("no_signal", "raised"), ("no_signal", "cleared")]


def test_an_outage_as_short_as_a_retune_still_counts(box):
    box.harm = lambda _: []
    box.run(4)
    box.harm = list
    box.run(6)
    assert sum(each["lost_frames"] for each in box.reports) == pytest.approx(100, abs=15)
    assert sum(each["no_signal_s"] for each in box.reports) == pytest.approx(4, abs=1)


@pytest.mark.parametrize("had_signal", [True, False])
def test_a_viewer_from_before_the_start_has_a_pulled_aerial_too(kernel, had_signal):
    kernel.open("frontend0", writing=True)
    kernel.play(video_pid(2))
    box = Box(kernel, Transmitter([1, 2]) if had_signal else None)
    assert scored(box.run(4)) == ([2] if had_signal else [])
    box.aerial = None
    box.run(12)
    assert alarms(box) == [("no_signal", "raised")]


def test_a_software_player_from_before_the_start_is_followed_into_standby(kernel):
    handles = [kernel.open("frontend0", writing=True), kernel.play(0x555, OTHER)]
    box = Box(kernel, Transmitter([1]))
    box.run(4)
    box.aerial = None
    assert box.run(12)[-1]["alarm_no_signal"]
    for handle in handles:
        handle.close()
    assert box.run(4)[-1]["idle"]


def test_a_driver_that_counts_no_handles_is_looked_at_now_and_then(tmp_path):
    kernel = Kernel(tmp_path, shows_processes=False)
    shutil.rmtree(tmp_path / "sys")
    kernel.count_references = lambda: None
    kernel.open("frontend0", writing=True)
    box = Box(kernel)
    assert box.run(10)[-1]["idle"]
    box.aerial = Transmitter([1])
    assert scored(box.run(28)) == [1]


def test_a_second_playback_soon_after_the_first_is_seen_whole(kernel):
    box = Box(kernel)
    for _ in range(2):
        box.run(10)
        first, playback = len(box.reports), kernel.open("dvr0", writing=True)
        box.aerial = Transmitter([1])
        box.run(4)
        box.aerial = playback.close()
    box.run(18)
    assert sum(each["frames"] for each in box.reports[first:]) == 100
    assert (box.faults(), kernel.handles) == (set(), [])


def test_an_unplugged_tuner_is_no_overflow_and_is_taken_up_again(box):
    box.kernel.receive(box.aerial.next_frame({video_pid(1)}))
    box.kernel.is_unplugged = True
    assert box.run(12)[-1]["alarm_no_signal"]
    box.stand_by().kernel.unload()
    box.kernel.load()
    box.aerial = Transmitter([1, 2])
    assert scored(box.watch(2).run(6)) == [2]
    assert "demux_overflows" not in box.faults()


def test_a_demux_that_is_not_there_at_the_start_is_a_fault(kernel):
    kernel.unload()
    with pytest.raises(SourceError, match=r"demux0: No such file.*its driver is loaded"):
        Box(kernel).tap.open()


def test_a_configured_service_is_kept_whatever_the_viewer_watches(tmp_path):
    box = Box(Kernel(tmp_path), Transmitter([1, 2, 3]), service=2)
    for service in (1, 3):
        box.watch(service).run(4)
    assert (scored(box.reports), box.faults()) == ([2], set())


def test_the_receiver_s_own_word_finds_the_service_on_any_demux_and_ends_in_standby(tmp_path):
    box = Box(Kernel(tmp_path, demuxes=2), Transmitter([1, 2, 3]))
    box.kernel.open("frontend0", writing=True)
    box.demux, box.viewing = "demux1", Viewing(3)
    box.run(8)
    box.viewing = Viewing(2)
    box.run(4)
    box.aerial = None
    box.run(3)
    box.viewing = Viewing()
    assert box.run(4)[-1]["idle"]
    assert (scored(box.reports), box.faults(), box.kernel.probe_pids) == ([3, 2], set(), set())
