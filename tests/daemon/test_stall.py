"""What the daemon reports when a service's video stops while its multiplex goes on."""

import pytest

from tests.support.rig import Rig, without_video
from tools.daemon.channel import FRAME_RATE

INTERVAL_S = 10
TICK_S = 1


def stalling(start_s, end_s, **options):
    def script(rig, data):
        return without_video(data) if rig.during(start_s, end_s) else data

    return Rig(script, INTERVAL_S, **options)


def test_a_stall_is_reported_as_frozen_frames_before_it_ends():
    (report,) = stalling(4, 60).run(10).sent["report"]
    assert (report["state"], report["lost_frames"]) == ("ok", 6 * FRAME_RATE)
    # The last picture before the stall has no successor to show that it is whole.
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
    assert (before, later) == (6 * FRAME_RATE, 0)
    # The loop knows only the batch in which the video came back.
    assert 3 * FRAME_RATE <= after <= (3 + TICK_S) * FRAME_RATE + 1
    assert (rig.column("frames")[-1], rig.column("wmber")[-1]) == (INTERVAL_S * FRAME_RATE, 1)


def test_a_stall_raises_the_alarm_for_the_picture_and_recovery_clears_it():
    rig = stalling(4, 16).run(50)
    events = [(event["alarm"], event["state"]) for event in rig.sent["event"]]
    assert events == [("low_mos", "raised"), ("low_mos", "cleared")]


def test_a_lost_signal_is_no_stall():
    rig = Rig(lambda rig, data: b"" if rig.during(4, 13) else data, INTERVAL_S).run(20)
    assert rig.column("lost_frames") == [0, 0]
    assert rig.column("no_signal_s")[0] == 6
