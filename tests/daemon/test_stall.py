"""What the daemon reports when a service's video stops while its multiplex goes on."""

import pytest

from probe.sources.records import Break
from tests.support.rig import Rig, without_video
from tools.daemon.channel import FRAME_RATE

INTERVAL_S = 10


def frames_of(seconds):
    """The clock knows the time only at a PCR, which comes with every second frame."""
    return pytest.approx(seconds * FRAME_RATE, abs=2)


def stalling(start_s, end_s, **options):
    def script(rig, data):
        return without_video(data) if rig.during(start_s, end_s) else data

    return Rig(script, INTERVAL_S, **options)


def test_a_stall_is_reported_as_frozen_frames_before_it_ends():
    (report,) = stalling(4, 60).run(10).sent["report"]
    assert (report["state"], report["lost_frames"]) == ("ok", frames_of(6))
    assert report["frames"] == pytest.approx(INTERVAL_S * FRAME_RATE, abs=1)
    assert report["wmber"] == pytest.approx(4 / 10, abs=0.005)
    assert (report["no_signal_s"], report["alarm_no_signal"]) == (0, False)


def test_a_stall_within_an_interval_costs_its_length():
    rig = stalling(12, 16).run(30)
    assert rig.column("lost_frames") == [0, 4 * FRAME_RATE, 0]
    assert rig.column("frames")[1:] == [INTERVAL_S * FRAME_RATE] * 2


def test_a_stall_across_a_report_is_shared_between_the_intervals():
    rig = stalling(4, 13).run(30)
    before, after, later = rig.column("lost_frames")
    assert (before, later) == (frames_of(6), 0)
    assert before + after == 9 * FRAME_RATE
    assert (rig.column("frames")[-1], rig.column("wmber")[-1]) == (INTERVAL_S * FRAME_RATE, 1)


def test_a_stall_raises_the_alarms_and_recovery_clears_them():
    rig = stalling(4, 16).run(50)
    events = [(event["alarm"], event["state"]) for event in rig.sent["event"]]
    assert events[:2] == [("video_lost", "raised"), ("low_mos", "raised")]
    assert sorted(events[2:]) == [("low_mos", "cleared"), ("video_lost", "cleared")]


def test_while_the_video_is_away_its_frames_are_lost_and_nothing_is_scored():
    rig = stalling(4, 60).run(30)
    assert rig.column("state") == ["ok", "no_video", "no_video"]
    assert rig.column("lost_frames")[1:] == [frames_of(INTERVAL_S)] * 2
    assert (rig.column("mos")[1:], rig.column("alarm_video_lost")) == ([None] * 2, [True] * 3)


def without_signal(is_away, **options):
    return Rig(lambda rig, data: b"" if is_away(rig) else data, INTERVAL_S, **options)


def test_a_lost_signal_loses_frames_and_is_no_lost_video():
    rig = without_signal(lambda rig: rig.during(4, 13)).run(20)
    assert rig.column("lost_frames") == [frames_of(6), frames_of(3)]
    assert (rig.column("no_signal_s")[0], any(rig.column("alarm_video_lost"))) == (6, False)


@pytest.mark.parametrize("timeout_s", [1, 2, 3.5])
def test_outages_that_recur_just_over_the_timeout_raise_the_alarm(timeout_s):
    rig = without_signal(lambda rig: 3 < rig.daemon.now_s % 10 <= 7, signal_timeout_s=timeout_s)
    assert rig.run(30).column("lost_frames") == [frames_of(4)] * 3
    assert rig.column("alarm_low_mos") == [False, True, True]


@pytest.mark.parametrize(("input_failed", "lost_s"), [(True, 4), (False, 0)])
def test_the_time_that_an_input_takes_to_reopen_is_an_outage(input_failed, lost_s):
    def script(rig, data):
        if rig.during(3, 7):
            rig.daemon.inbox.mark(Break(input_failed))
            return b""
        return data

    # Here input is read once a second, so its pause is known to that, and so is the entry point.
    (lost,) = Rig(script, INTERVAL_S).run(10).column("lost_frames")
    assert lost_s * FRAME_RATE <= lost <= 1.5 * lost_s * FRAME_RATE
