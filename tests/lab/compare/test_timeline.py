import pytest

from probe.lab.compare.timeline import steady_times, typical_step_s

PERIOD = 0.04


def slots(stamps):
    stamped = [(None if s is None else 100 + s * PERIOD, i) for i, s in enumerate(stamps)]
    return {i: round((time_s - 100) / PERIOD) for time_s, i in steady_times(stamped, PERIOD)}


@pytest.mark.parametrize("wrong", [None, 9000, -9000, 5, 1, 0])
def test_a_wrong_stamp_takes_the_free_slot(wrong):
    assert slots([0, 1, wrong, 3, 4, 5, 6, 7]) == {index: index for index in range(8)}


def test_a_gap_that_later_frames_confirm_is_kept():
    stamps = [0, 1, 2, 900, 901, 902, 903]
    assert list(slots(stamps).values()) == stamps


def test_frames_that_come_too_late_are_left_out():
    assert list(slots([0, 1, 2, 3, 1, 2, 3, 4, 5, 6, 7, 8])) == [0, 1, 2, 3, 7, 8, 9, 10, 11]


def test_the_period_shows_through_gaps_and_jitter():
    stamps = [0.007, 0.1, 0.2, 0.3, 0.599, 0.699, 0.8, 1.0]
    assert typical_step_s(stamps) == pytest.approx(0.1, abs=0.002)
