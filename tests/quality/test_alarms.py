from probe.quality.alarms import AlarmChange, AlarmRules, Alarms, Observation


def flips(intervals):
    alarms = Alarms(AlarmRules())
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
