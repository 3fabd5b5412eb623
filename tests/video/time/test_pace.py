"""How long video may stay away, by the table of the manual."""

import math

import pytest

from probe.video.time.pace import Pace
from tests.support.coded import frames


def pace_after(sent, *, came_s=0.0, pace=None):
    pace = pace or Pace()
    for each in frames(sent):
        pace.note_frame(each, came_s, starts_sequence=False)
    return pace


def limit_s(pace):
    return pace.limit_s(change_is_announced=False)


def holding(length_s):
    pace = pace_after("I0 P1 P2")
    pace.note_hold(length_s, 7)
    pace.note_stop()
    return pace


@pytest.mark.parametrize(("sent", "expected_s"), [("I0", 60), ("I0 P1", 60), ("I0 P1 P2", 1)])
def test_video_moves_from_its_third_frame_on(sent, expected_s):
    pace = pace_after(sent)
    assert (limit_s(pace), pace.may_pause, pace.is_slow) == (expected_s, expected_s > 1, False)


def test_an_announced_change_may_take_five_seconds():
    assert pace_after("I0 P1 P2").limit_s(change_is_announced=True) == 5


def test_a_low_frame_rate_waits_three_frames():
    pace = pace_after("I0 P1 P2")
    pace.period_s = 0.5
    assert limit_s(pace) == 1.5


@pytest.mark.parametrize(
    ("held_s", "since", "expected_s"), [(1, "P3 P4 P5", 5), (4, "P3 P4 P5", 12), (1, "I3", 10)]
)
def test_a_hold_makes_room_for_the_next(held_s, since, expected_s):
    pace = pace_after(since, came_s=7, pace=holding(held_s))
    assert (limit_s(pace), pace.is_slow) == (expected_s, since == "I3")


@pytest.mark.parametrize(("came_s", "expected_s"), [(606, 12), (608, 1)])
def test_a_hold_is_forgotten_after_ten_minutes(came_s, expected_s):
    assert limit_s(pace_after("P3 P4 P5", came_s=came_s, pace=holding(4))) == expected_s


@pytest.mark.parametrize(("ended_s", "expected_s"), [(9, 12), (8, 18)])
def test_only_the_hold_that_proves_a_loss_is_taken_back(ended_s, expected_s):
    pace = pace_after("P3 P4 P5", came_s=7, pace=holding(4))
    pace.note_hold(6, 9)
    pace.retract_hold(ended_s)
    assert limit_s(pace) == expected_s


@pytest.mark.parametrize(("sent", "expected_s"), [("I0 P1 I2", math.inf), ("I0 P1 P2", 1)])
def test_declared_stills_excuse_only_a_stop_at_an_i_picture(sent, expected_s):
    pace = pace_after(sent)
    pace.has_stills = True
    assert limit_s(pace) == expected_s


@pytest.mark.parametrize(("skipped", "expected"), [(12, True), (36, True), (35, False)])
def test_whole_gops_are_told_by_the_last_two_entry_points(skipped, expected):
    step_s = (skipped + 1) * 0.04
    assert pace_after("I3 I15").skips_whole_gops(step_s) is expected
    assert not pace_after("I3").skips_whole_gops(step_s)
