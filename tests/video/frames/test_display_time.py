"""Display times from timestamps and order counts that do not always agree."""

import math

import pytest

from probe.transport.records import Moment
from probe.video.frames.display_time import PTS_WRAP, DisplayClock
from tests.support.coded import PERIOD, frame, frames

FAR = 10_000
"""More frames than any outage lasts."""


def at(name, place, **options):
    """With the timestamp of that place in the display order, or with none."""
    return frame(name, pts=None if place is None else round(place * PERIOD) % PTS_WRAP, **options)


def places(first, *others):
    """Where each frame is shown. None for one of another time base."""
    clock = DisplayClock(first, 1, PERIOD)
    later = [each.time / PERIOD if clock.place(each, PERIOD) else None for each in others]
    return [first.time / PERIOD, *later]


def test_credible_timestamps_are_the_times_and_give_the_decoding_times():
    sent = at("I0", 10, dts=9 * PERIOD), at("P2", 13, dts=10 * PERIOD), at("b1", 11.5)
    assert places(*sent) == [10, 13, 11.5]
    assert [each.decode_time / PERIOD for each in sent] == [9, 10, 11.5]


def test_times_run_on_over_the_wrap_and_timestamps_stay_as_sent():
    before = PTS_WRAP / PERIOD - 1
    sent = at("I0", before), at("P1", before + 1, dts=PTS_WRAP - PERIOD), at("P2", None)
    assert places(*sent) == pytest.approx([before, before + 1, before + 2])
    assert (sent[1].decode_time, sent[2].pts) == (PTS_WRAP - PERIOD, PERIOD)


def test_a_frame_without_a_timestamp_is_placed_at_the_latest_pace():
    assert places(at("I0", 0), at("P2", 4), at("P5", None), at("b3", None)) == [0, 4, 10, 6]


def test_neither_a_restart_nor_a_gap_sets_the_pace():
    restart = at("I2", 30, restarts_order=True)
    assert places(at("I0", 0), restart, at("P3", None)) == [0, 30, 31]
    after_gap = at("P1", 30, after_gap=True), at("P2", None), at("P3", 34), at("P4", None)
    assert places(at("I0", 0), *after_gap) == [0, 30, 31, 33, 35]


def test_a_count_that_restarts_with_no_timestamp_counts_from_the_latest_frame():
    start = frame("I0", restarts_order=True), *frames("P1 P2 P3")
    assert places(*start, at("I2", None, restarts_order=True))[-1] == 3 + 1 + 2
    assert places(*start, at("P1", None))[-1] == 3 + 1 + 1
    assert places(*start, at("P3", None))[-1] == 3 + 1 + 3


def test_a_count_that_falls_back_where_entry_points_do_not_restart_it_has_wrapped():
    assert places(*frames("I0 P1 P2 P3"), at("P1", None))[-1] == 3 + 4


@pytest.mark.parametrize("pace", [0.5, 2])
def test_sparse_timestamps_at_another_rate_set_the_pace_and_stay_as_sent(pace):
    sent = [at(f"P{n}", None if n % 4 else n * pace) for n in range(13)]
    found = places(*sent)
    assert found == [0, 1, 2, 3, *(3 + pace * n for n in range(1, 10))]
    assert [each.pts / PERIOD for each in sent[4:]] == [n * pace for n in range(4, 13)]


@pytest.mark.parametrize(
    ("passed_s", "behind_s", "place"),
    [(0.04, 0, None), (4, 0, 100), (0.04, 4, 100), (0.04, math.inf, 100), (1.2, 0.2, None)],
)
def test_a_step_of_four_seconds_is_an_outage_only_if_that_time_can_have_passed(
    passed_s, behind_s, place
):
    first = frame("I0", moment=Moment(7, 0, 0, 0))
    later = frame("P100", after_gap=True, moment=Moment(7 + passed_s, behind_s, 0, 0))
    assert places(first, later) == [0, place]


def test_without_timestamps_a_restart_leaves_room_for_leading_pictures():
    sent = at("I0", None), at("P1", None), at("I0", None, restarts_order=True), at("b-1", None)
    assert places(*sent) == [0, 1, 66, 65]
    assert [(each.pts, each.epoch) for each in sent] == [(None, 0)] * 2 + [(None, 1)] * 2


def test_timestamps_that_begin_late_start_a_sequence_at_an_entry_point():
    assert places(at("I0", None), at("P1", 50), at("I2", None), at("I3", 52)) == [0, 1, 2, None]


@pytest.mark.parametrize("wrong", [FAR, 1.5, -5])
def test_one_wrong_timestamp_is_overruled(wrong):
    sent = *frames("I0 P1 P2"), at("P3", wrong), frame("P4")
    assert places(*sent) == [0, 1, 2, 3, 4]
    assert (sent[3].pts, sent[3].decode_time) == (3 * PERIOD, None)


def test_timestamps_that_step_while_the_pictures_run_on_move_the_offset():
    sent = *frames("I0 P1"), at("P2", FAR), at("P3", FAR + 1), at("P4", FAR + 2.5)
    assert places(*sent) == [0, 1, 2, 3, 4.5]
    assert [each.pts / PERIOD for each in sent[2:]] == [2, FAR + 1, FAR + 2.5]


@pytest.mark.parametrize(("every", "trusted"), [(1, False), (2, False), (5, True)])
def test_timestamps_are_given_up_only_if_wrong_ones_keep_coming(every, trusted):
    clock = DisplayClock(frame("I0"), 1, PERIOD)
    for place in range(1, 31):
        stamp = place if place % every else FAR + 7 * place
        assert clock.place(at(f"P{place}", stamp), PERIOD)
    assert clock.uses_timestamps == trusted
    assert clock.place(at("I31", 31), PERIOD)


def test_the_same_error_twice_is_no_step_if_a_right_timestamp_lies_between():
    sent = frame("I0"), at("P1", FAR + 1), frame("P2"), at("P3", FAR + 3), at("P4", 4.5)
    assert places(*sent) == [0, 1, 2, 3, 4.5]


@pytest.mark.parametrize(
    "newcomer",
    [
        at("I3", FAR),
        at("I3", -FAR),
        at("P3", FAR, after_gap=True),
        at("P3", 1.5, missing_references=1),
        at("P100", FAR),
        at("I0", 1.5, restarts_order=True),
        at("P3", 9, signalled=True),
        at("P3", 3, signalled=True, after_gap=True),
        at("P3", None, signalled=True),
    ],
)
def test_a_splice_or_a_jump_that_has_an_explanation_is_another_time_base(newcomer):
    assert places(*frames("I0 P1 P2"), newcomer)[-1] is None


def test_a_signalled_splice_that_keeps_time_is_none():
    assert places(*frames("I0 P1"), at("P2", 2.25, signalled=True))[-1] == 2.25


@pytest.mark.parametrize(("place", "gap"), [(3, True), (20, False)])
def test_time_that_goes_on_while_the_count_goes_back_shows_a_lost_restart(place, gap):
    later = at("P1", place, after_gap=gap)
    assert places(*frames("I0 P1 P2"), later)[-1] == place
    assert (later.epoch, later.after_gap) == (1, True)


@pytest.mark.parametrize(("place", "after_gap"), [(2, False), (9, True)])
def test_a_gap_passes_to_the_first_timestamp_that_shows_its_length(place, after_gap):
    later = at("P3", place)
    places(*frames("I0 P1"), at("b-1", None, after_gap=True), later)
    assert later.after_gap == after_gap
