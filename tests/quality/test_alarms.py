import pytest

from probe.quality.alarms import AlarmChange, AlarmRules, Alarms, Observation
from probe.quality.records import DeadTime


def flips(intervals, **rules):
    alarms = Alarms(AlarmRules(**rules))
    return [
        (number, change.alarm, change.raised)
        for number, interval in enumerate(intervals)
        for change in alarms.update(*interval)
    ]


def scored(*scores):
    return [([Observation(1, "One", "ok" if mos else "no_pictures", mos)], 0) for mos in scores]


def test_one_bad_interval_raises_nothing():
    assert flips(scored(4.5, 1, 4.5, 1, 4.5)) == []


def test_a_score_that_hovers_at_the_threshold_does_not_flap():
    intervals = scored(2.9, 2.9, 3.1, 3.4, 3.1, 2.9, 3.6, 3.6, 3.4, 3.6, 3.6, 3.6)
    assert flips(intervals) == [(1, "low_mos", True), (11, "low_mos", False)]


def test_an_unknown_score_does_not_clear_the_alarm():
    assert flips(scored(1, 1, None, None, None, None)) == [(1, "low_mos", True)]


def test_the_signal_alarm_clears_only_on_whole_intervals():
    shares = [0.6, 1, 0.2, 0, 0, 0.3, 0, 0, 0]
    assert flips(([], s) for s in shares) == [(1, "no_signal", True), (8, "no_signal", False)]


def test_scrambling_is_raised_and_cleared():
    hidden = [([Observation(1, "One", "scrambled", None)], 0)]
    assert flips(hidden * 2 + scored(5, 5, 5)) == [(1, "scrambled", True), (4, "scrambled", False)]


def test_an_alarm_belongs_to_its_service_and_leaves_with_it():
    alarms = Alarms(AlarmRules(raise_after=1))
    bad, good = Observation(1, "One", "ok", 1.0), Observation(2, "Two", "ok", 4.5)
    alarms.update([bad, good], 0)
    assert (alarms.raised(1), alarms.raised(2)) == ({"low_mos"}, set())
    alarms.update([], 1)
    assert alarms.raised(1) == {"low_mos", "no_signal"}
    assert alarms.update([good], 0) == [AlarmChange("low_mos", False, 1, "One")]


def test_a_score_exactly_at_a_level_is_neither_bad_nor_good():
    assert flips(scored(3.0, 3.0, 2.99, 2.99, 3.5, 3.5, 3.5)) == [(3, "low_mos", True)]


def test_the_levels_and_the_counts_are_those_of_the_rules():
    rules = {"mos_raise_below": 4, "mos_clear_above": 4.5, "raise_after": 3, "clear_after": 1}
    intervals = scored(3.9, 3.9, 3.9, 4.4, 4.6)
    assert flips(intervals, **rules) == [(2, "low_mos", True), (4, "low_mos", False)]


def test_the_count_starts_afresh_after_each_change():
    changes = flips(scored(1, 1, 5, 5, 5, 1, 1))
    assert changes == [(1, "low_mos", True), (4, "low_mos", False), (6, "low_mos", True)]


def test_an_alarm_that_stands_is_not_raised_again():
    assert flips(scored(*[1] * 8)) == [(1, "low_mos", True)]


def test_an_unknown_score_breaks_a_row_of_bad_intervals():
    assert flips(scored(1, None, 1)) == []


@pytest.mark.parametrize(("share", "changes"), [(0.49, []), (0.5, [(1, "no_signal", True)])])
def test_an_interval_is_without_signal_from_half_of_it_on(share, changes):
    assert flips([([], share)] * 2) == changes


def test_only_a_picture_clears_the_scrambling_alarm():
    hidden = [([Observation(1, "One", "scrambled", None)], 0)]
    assert flips(hidden * 2 + scored(None, None, None)) == [(1, "scrambled", True)]


def test_a_change_names_its_service_and_the_score_that_caused_it():
    alarms = Alarms(AlarmRules(raise_after=1))
    assert alarms.update([Observation(1, "One", "ok", 2.5)], 0.5) == [
        AlarmChange("no_signal", True),
        AlarmChange("low_mos", True, 1, "One", 2.5),
    ]


def test_a_service_leaves_under_its_latest_name_and_returns_with_no_alarm():
    alarms = Alarms(AlarmRules())
    for name in (None, None, "One"):
        alarms.update([Observation(1, name, "ok", 1)], 0)
    left = alarms.update([Observation(2, "Two", "ok", 5)], 0)
    assert left == [AlarmChange("low_mos", False, 1, "One")]
    assert alarms.update([Observation(1, "One", "ok", 1)], 0) == []
    assert alarms.raised(1) == set()


def absent(*lengths_s, state="ok"):
    return [([Observation(1, "One", state, None, length_s)], 0) for length_s in lengths_s]


def test_short_absences_raise_video_lost_only_in_a_row():
    assert flips(absent(4.99, 0, 4.99, 0, 0.1, 0.1)) == [(5, "video_lost", True)]


@pytest.mark.parametrize("state", ["ok", "no_video", "no_pictures"])
def test_five_seconds_without_pictures_raise_video_lost_at_once_and_only_once(state):
    assert flips(absent(0, 5, 15, 25, state=state), raise_after=9) == [(1, "video_lost", True)]


@pytest.mark.parametrize("relapse_s", [0.1, 5])
def test_video_lost_clears_after_whole_intervals_of_pictures_in_a_row(relapse_s):
    changes = flips(absent(5, 0, 0, relapse_s, 0, 0, 0))
    assert changes == [(0, "video_lost", True), (6, "video_lost", False)]


@pytest.mark.parametrize("state", ["no_video", "no_pictures", "scrambled", "unsupported_codec"])
def test_an_interval_with_no_picture_shown_or_overdue_neither_raises_nor_clears_video_lost(state):
    nothing_due = absent(0, 0, 0, 0, state=state)
    changes = flips(nothing_due + absent(5) + nothing_due)
    assert [change for change in changes if change[1] == "video_lost"] == [(4, "video_lost", True)]


def test_video_lost_belongs_to_its_service_and_leaves_with_it():
    alarms = Alarms(AlarmRules())
    dark, good = Observation(1, "One", "no_video", None, 10), Observation(2, "Two", "ok", 5)
    assert alarms.update([dark, good], 0) == [AlarmChange("video_lost", True, 1, "One")]
    assert (alarms.raised(1), alarms.raised(2)) == ({"video_lost"}, set())
    assert alarms.update([good], 0) == [AlarmChange("video_lost", False, 1, "One")]


def dead(*periods):
    return [([Observation(1, "One", "ok", 4.7, dead=each)], 0) for each in periods]


def test_a_dead_source_s_alarm_stands_while_the_source_is_unknown_or_being_checked():
    black, alive = DeadTime(10, 10, black_run_s=8), DeadTime(0, 0)
    doubts = [DeadTime()] * 3 + [DeadTime(0, 0, is_provisional=True)] * 3
    assert flips(dead(black, *doubts, *[alive] * 3)) == [(0, "black", True), (9, "black", False)]
