import pickle
from dataclasses import replace

import pytest

from probe.fleet.incidents import Grouper
from tests.fleet.incidents.scripted import EPOCH, NO_SIGNAL, Box, boxes, hit, outcome, play


def two_regions(count=4, **settings):
    return [boxes(count, {"region": region}, **settings) for region in ("north", "south")]


def three_bursts(north, south, first=100.3, gap=40):
    hit(north + south, first, first + 0.5)
    hit(south, first + gap, first + gap + 0.5)
    north[0].hit(first + 2 * gap, first + 2 * gap + 0.5)
    return [("source", "", 8), ("group", "south", 4), ("device", north[0].name, 1)]


@pytest.mark.parametrize("quiet", [False, True])
@pytest.mark.parametrize(("interval", "gap"), [(1, 8), (2, 12), (10, 25), (60, 180)])
@pytest.mark.parametrize("seed", range(2))
def test_eight_receivers_tell_a_source_from_a_region_and_a_box(seed, interval, gap, quiet):
    north, south = two_regions(seed=seed, interval=interval, quiet=quiet)
    expected = three_bursts(north, south, 3 * interval + 10.3, gap)
    lines = play(north + south, 5 * gap + 40)
    assert outcome(lines) == expected
    assert not any(line["too_few_to_tell"] for line in lines)
    assert [line["watching"] for line in lines if line["end"]] == [8, 4, 8]


@pytest.mark.parametrize("interval", [1, 10])
def test_an_incident_has_the_burst_s_time_and_closes_ten_seconds_after_its_last_report(interval):
    fleet = boxes(30, interval=interval)
    hit(fleet, 100, 104)
    opened, closed = play(fleet, 150)
    assert (opened["end"], closed["service_id"], closed["name"]) == (None, 1, "News")
    assert closed["start"] - EPOCH == pytest.approx(100, abs=3)
    assert closed["end"] - EPOCH == pytest.approx(104, abs=3)
    last_report = max(104 + (box.phase - 104) % interval for box in fleet)
    assert 10 <= closed["at"] - last_report <= 13


CLOCKS = [-20, 7, 3600, -7200, -EPOCH, 30 * 365 * 86_400, lambda t: -EPOCH * (t < 60), 0]


@pytest.mark.parametrize("quiet", [False, True])
def test_wrong_clocks_and_duplicates_change_nothing(quiet):
    north, south = two_regions(quiet=quiet, copies=2)
    for box, error in zip(north + south, CLOCKS, strict=True):
        box.clock_error = error
    expected = three_bursts(north, south)
    lines = play(north + south, 240)
    assert outcome(lines) == expected
    assert [line["start"] - EPOCH for line in lines[::2]] == pytest.approx([100, 140, 180], abs=10)


def test_a_clock_that_is_set_back_during_the_run_is_followed():
    north, south = two_regions()
    south[0].clock_error = lambda t: -3600 * (t > 120)
    expected = three_bursts(north, south)
    assert outcome(play(north + south, 240)) == expected


@pytest.mark.parametrize("quiet", [False, True])
def test_receivers_with_different_intervals_are_grouped(quiet):
    north, south = two_regions(quiet=quiet)
    for box, interval in zip(north + south, [1, 2, 10, 10] * 2, strict=True):
        box.interval = interval
    expected = three_bursts(north, south)
    assert outcome(play(north + south, 240)) == expected


@pytest.mark.parametrize("speed", [3, 5])
def test_reports_that_come_faster_than_they_were_made_keep_their_bursts_apart(speed):
    north, south = two_regions(arrival=lambda made: made / speed, until=200)
    expected = three_bursts(north, south, first=30.3, gap=50)
    lines = play(north + south, 200)
    assert outcome([line for line in lines if line["fault"] == "damage"]) == expected


def test_a_source_whose_other_viewers_fell_silent_is_in_doubt():
    north, south = two_regions()
    hit(south, 100.3, 100.8)
    for box in north:
        box.until = 99
    (opened, *_) = (line for line in play(north + south, 240) if line["fault"] == "damage")
    assert opened["scope"] == "group" or opened["too_few_to_tell"]


def test_one_long_report_does_not_keep_later_incidents_open():
    fleet = boxes(8)
    fleet[0].hit(40, 40.1, {"duration": 600})
    fleet[0].hit(100, 101)
    assert outcome(play(fleet, 140)) == [("device", fleet[0].name, 1)]


def test_a_burst_that_straddles_two_intervals_is_one_incident():
    fleet = [Box(f"box{n}") for n in range(8)]
    hit(fleet[:3], 99.2, 99.9)
    hit(fleet[3:6], 99.6, 100.4)
    hit(fleet[6:], 100.1, 100.8)
    assert outcome(play(fleet, 150)) == [("source", "", 8)]


@pytest.mark.parametrize("late", [slice(0, 4), slice(1, 8), slice(0, 8, 2)])
def test_reports_that_wait_to_be_measured_give_no_narrower_guess_first(late):
    north, south = two_regions()
    for box in (north + south)[late]:
        box.arrival = lambda t: max(t, 125) if t > 100 else t
    hit(north + south, 100.3, 101)
    assert outcome(play(north + south, 200)) == [("source", "", 8)]


def test_reports_that_are_always_late_join_the_incident_of_their_own_time():
    fleet = boxes(20)
    for box in fleet[:2]:
        box.arrival = lambda t: t + 25
    hit(fleet, 100, 101)
    assert [scope for scope, _, _ in outcome(play(fleet, 200))] == ["source"]


@pytest.mark.parametrize("clock_error", [0, -EPOCH])
def test_a_spooled_fault_joins_its_closed_incident_and_not_the_present_one(clock_error):
    north, south = two_regions(6)
    away = north[0]
    away.clock_error, away.arrival = clock_error, lambda t: max(t, 402) if t > 50 else t
    hit(north + south, 200, 201)
    hit(north[1:], 400, 401)
    assert outcome(play(north + south, 460)) == [("source", "", 11), ("group", "north", 5)]


def test_backlogs_that_arrive_together_keep_their_own_times():
    fleet = boxes(8, arrival=lambda t: max(t, 500 + t / 1000), clock_error=5 * 3600)
    for place, box in enumerate(fleet):
        box.hit(100 + 40 * place, 101 + 40 * place)
    lines = play(fleet, 600)
    assert sorted(outcome(lines)) == [("device", box.name, 1) for box in fleet]
    starts = sorted(line["start"] - EPOCH for line in lines if line["end"])
    assert starts == pytest.approx([95 + 40 * place for place in range(8)], abs=6)


def test_a_fault_from_a_backlog_of_long_ago_is_only_counted():
    box, grouper = Box("box", arrival=lambda t: max(t, 2000 + t / 1000)), Grouper()
    box.hit(101, 102)
    assert play([box], 2100, grouper=grouper) == []
    assert grouper.outcomes["too_late"] == 1


def test_quiet_receivers_that_have_not_reported_since_the_start_keep_a_region_from_a_source():
    north, south = two_regions(quiet=True)
    hit(south, 100, 101)
    assert outcome(play(north + south, 150, since=50)) == [("group", "south", 4)]


def test_standby_and_other_services_neither_count_nor_dilute():
    fleet, others = boxes(12), boxes(20, services=(2,))
    hit(fleet[:6], 100, 101)
    hit(fleet[6:9], 50, 999, {"idle": True, "state": "no_video", "mos": None})
    hit(fleet[9:], 50, 999, {"service_id": 2})
    _, closed = play(fleet + others, 150)
    assert (closed["scope"], closed["affected"], closed["watching"]) == ("source", 6, 6)


def test_receivers_with_privacy_or_without_labels_leave_no_trail():
    north, south = two_regions(6)
    private = boxes(2, {"region": "south"}, services=(None,))
    released = boxes(1)
    hit(north + south + private + released, 100, 101)
    hit(south + private + released, 200, 201)
    lines = play(north + south + private + released, 250)
    assert outcome(lines) == [("source", "", 13), ("group", "south", 8)]


def test_a_fleet_with_privacy_has_incidents_without_a_service():
    north, south = two_regions(services=(None,))
    expected = three_bursts(north, south)
    lines = play(north + south, 240)
    assert outcome(lines) == expected
    assert {line["service_id"] for line in lines} == {None}


def country(**settings):
    """Two regions of three transmitters, with two models and three services."""
    return [
        box
        for t in range(6)
        for model in ("old", "new")
        for service in (1, 2, 3)
        for box in boxes(
            2,
            {"model": model, "region": f"r{t // 3}", "transmitter": f"t{t}"},
            services=(service,),
            **settings,
        )
    ]


def having(fleet, *values):
    return [box for box in fleet if set(values) & set(box.labels.values())]


@pytest.mark.parametrize(
    ("values", "services", "expected"),
    [
        (["t1"], None, [("group", "t1", 12)]),
        (["t1"], (1, 2), [("group", "t1", 8)]),
        (["r1"], None, [("group", "r1", 36)]),
        (["r1"], (2,), [("group", "r1", 12)]),
        (["old"], None, [("group", "old", 36)]),
        (["t0", "t4"], None, [("group", "t0", 12), ("group", "t4", 12)]),
        (["t0", "t1"], None, [("group", "t0", 12), ("group", "t1", 12)]),
        (["r0", "t4"], None, [("group", "r0", 36), ("group", "t4", 12)]),
        (["r0", "r1"], (3,), [("source", "", 24)]),
        (["r0", "r1"], (1, 3), [("source", "", 24)] * 2),
    ],
)
def test_the_label_that_fits_is_chosen_among_nested_ones(values, services, expected):
    fleet = country()
    hit(having(fleet, *values), 60, 61, services=services)
    assert sorted(outcome(play(fleet, 100))) == expected


def test_a_transmitter_s_incident_lists_its_services():
    fleet = country()
    hit(having(fleet, "t1"), 60, 61, services=(1, 3))
    _, closed = play(fleet, 100)
    assert (closed["service_id"], closed["service_ids"]) == (None, [1, 3])
    assert closed["labels"] == {"transmitter": "t1"}


def test_a_source_and_a_transmitter_that_fail_at_once_are_two_incidents():
    fleet = country()
    hit(fleet, 60, 61, services=(1,))
    hit(having(fleet, "t5"), 60, 61)
    assert sorted(n[:2] for n in outcome(play(fleet, 100))) == [("group", "t5"), ("source", "")]


@pytest.mark.parametrize("quiet", [False, True])
def test_a_long_outage_is_one_incident_within_which_others_are_still_seen(quiet):
    fleet = country(quiet=quiet)
    hit(having(fleet, "t0"), 60, 300, NO_SIGNAL)
    hit(having(fleet, "t4"), 150, 151)
    fleet[-1].hit(200, 201)
    lines = play(fleet, 350)
    assert outcome(lines) == [
        ("group", "t4", 12),
        ("device", fleet[-1].name, 1),
        ("group", "t0", 12),
    ]
    assert lines[-1]["end"] - lines[-1]["start"] == pytest.approx(240, abs=8)


def test_a_fade_that_takes_receivers_one_by_one_leaves_no_device_incident_standing():
    north, south = two_regions(20)
    for place, box in enumerate(south):
        box.hit(100 + 2 * place, 240 - 2 * place)
    closed = [line for line in play(north + south, 400) if line["end"]]
    (group,) = [line for line in closed if not line["merged_into"]]
    assert (group["labels"], group["affected"]) == ({"region": "south"}, 20)
    assert len(closed) <= 3
    assert {line["merged_into"] for line in closed} <= {None, group["id"]}


def test_a_home_that_is_always_bad_has_one_incident_and_keeps_no_other_open():
    north, south = two_regions()
    south[0].hit(0, 400)
    hit(north + south, 200, 201)
    lines = play(north + south, 450)
    assert outcome(lines) == [("source", "", 8), ("device", south[0].name, 1)]
    assert lines[2]["at"] < 230


def test_a_receiver_with_many_services_has_one_vote():
    fleet = boxes(3, {"region": "south"}, services=tuple(range(1, 9)))
    others = boxes(3, {"region": "north"}, services=tuple(range(1, 9)))
    fleet[0].hit(100, 101)
    assert outcome(play(fleet + others, 150)) == [("device", fleet[0].name, 1)]


@pytest.mark.parametrize("count", [1, 2])
def test_one_or_two_viewers_are_too_few_to_tell(count):
    fleet = boxes(count)
    hit(fleet, 100, 101)
    lines = play(fleet + boxes(10, services=(2,)), 150)
    assert len(lines) == 2 * count
    assert {(n["scope"], n["too_few_to_tell"], n["watching"]) for n in lines} == {
        ("device", True, count)
    }


def test_a_region_with_one_clean_viewer_outside_it_is_too_few_to_tell():
    south, north = boxes(6, {"region": "south"}), boxes(1, {"region": "north"})
    hit(south, 100, 101)
    _, closed = play(north + south, 150)
    assert (closed["scope"], closed["too_few_to_tell"]) == ("group", True)


@pytest.mark.parametrize("quiet", [False, True])
@pytest.mark.parametrize("parting", ["will", None])
@pytest.mark.parametrize(("gone", "expected"), [(4, ("group", 4)), (8, ("source", 8))])
def test_receivers_that_go_silent_together_are_one_incident(gone, expected, parting, quiet):
    north, south = two_regions(quiet=quiet)
    for box in (south + north)[:gone]:
        box.until, box.parting = 350, parting
    (line,) = play(north + south, 800)
    assert (line["scope"], line["affected"], line["fault"]) == (*expected, "silent")
    assert line["at"] < (700 if quiet and not parting else 400)


def test_a_silence_closes_when_the_receivers_are_back():
    north, south = two_regions()
    for box in south:
        box.arrival = lambda t: None if 200 < t < 400 else t
    lines = play(north + south, 450)
    assert outcome(lines) == [("group", "south", 4)]
    assert [lines[1][name] - EPOCH for name in ("start", "end")] == pytest.approx(
        [200, 400], abs=10
    )


@pytest.mark.parametrize(("gone", "parting"), [(8, "stop"), (4, "stop"), (1, "will"), (1, None)])
def test_a_clean_stop_or_one_pulled_plug_is_no_incident(gone, parting):
    north, south = two_regions()
    for box in (south + north)[:gone]:
        box.until, box.parting = 200, parting
    assert play(north + south, 400) == []


def test_losing_the_broker_is_no_incident_though_it_sends_every_will_as_it_stops():
    north, south = two_regions(arrival=lambda t: max(t, 560) if t > 200 else t)
    for box in north + south:
        box.wills, box.returns = (201, 501), (560,)
    assert play(north + south, 800, away=(202, 500)) == []


def test_a_region_that_went_silent_while_the_broker_was_away_is_found():
    north, south = two_regions()
    for box in south:
        box.until = 250
    (line,) = play(north + south, 700, away=(200, 500))
    assert (line["labels"], line["fault"]) == ({"region": "south"}, "silent")


def test_receivers_beyond_the_limit_are_counted_and_not_kept():
    grouper = Grouper(max_receivers=5)
    play(boxes(8), 30, grouper=grouper)
    assert grouper.receivers == 5
    assert grouper.outcomes["over_limit"] == 3 * 3


def test_memory_does_not_grow_with_time():
    def bytes_after(end):
        north, south = two_regions()
        for start in range(50, end, 60):
            hit(south, start, start + 1)
            north[0].hit(start + 25, start + 26)
        grouper = Grouper()
        assert len(play(north + south, end, grouper=grouper)) > end / 20
        return len(pickle.dumps(grouper))

    assert bytes_after(4800) < 1.1 * bytes_after(1200)


def test_the_wait_for_a_first_connection_is_no_absence():
    north, south = two_regions()
    for box in south:
        box.until, box.parting = 30, "will"
    (line,) = play(north + south, 60, away=(-2, 0), since=-2)
    assert (line["labels"], line["fault"]) == ({"region": "south"}, "silent")


def test_a_slow_clock_does_not_put_a_box_s_burst_into_an_earlier_incident():
    north, south = two_regions()
    north[0].clock_error = -80
    expected = three_bursts(north, south)
    assert outcome(play(north + south, 240)) == expected


def test_quiet_receivers_that_are_back_from_a_last_will_count_before_their_next_report():
    north, south = two_regions(quiet=True)
    for box in north:
        box.wills, box.returns = (50,), (51,)
    hit(south, 100, 101)
    assert outcome(play(north + south, 150)) == [("group", "south", 4)]


@pytest.mark.parametrize("quiet", [False, True])
@pytest.mark.parametrize("interval", [1, 2])
def test_paths_whose_delays_differ_by_seconds_still_show_one_burst(interval, quiet):
    north, south = two_regions(interval=interval, quiet=quiet)
    for place, box in enumerate(north + south):
        box.hit(30 + 0.7 * place, 30.2 + 0.7 * place)
    assert outcome(play(north + south, 70)) == [("source", "", 8)]


def test_a_small_transmitter_s_multiplex_is_found_with_one_viewer_on_each_service():
    fleet = [
        box
        for transmitter in "abc"
        for service in range(1, 17)
        for box in boxes(1, {"transmitter": transmitter}, services=(service,))
    ]
    hit(having(fleet, "b"), 100, 101, services=range(1, 7))
    assert outcome(play(fleet, 150)) == [("group", "b", 6)]


@pytest.mark.parametrize(("count", "scope"), [(8, "source"), (4, "group"), (1, "device")])
def test_a_burst_is_judged_though_the_receivers_stop_just_after_it(count, scope):
    fleet = [Box(f"box{n}", {"region": str(n // 4)}, until=111, parting="stop") for n in range(8)]
    hit(fleet[:count], 103, 104)
    _, closed = play(fleet, 150)
    assert (closed["scope"], closed["affected"], closed["too_few_to_tell"]) == (scope, count, False)


def test_a_subscriber_that_falls_behind_keeps_a_lasting_incident_open():
    fleet = boxes(200, interval=2, arrival=lambda t: t + min(max(t - 20, 0) / 3, 15))
    fleet[0] = replace(fleet[0], interval=10)
    fleet[0].hit(0, 100)
    assert outcome(play(fleet, 150)) == [("device", fleet[0].name, 1)]


@pytest.mark.parametrize("quiet", [False, True])
def test_receivers_whose_very_first_reports_waited_to_be_measured_are_dated_right(quiet):
    north, south = two_regions(quiet=quiet)
    for place, box in enumerate(north + south):
        until = 70 + 3 * place
        box.returns = tuple(range(10, until, 10))
        box.arrival = lambda t, until=until: max(t, until + t / 10)
    expected = three_bursts(north, south, first=23, gap=30)
    assert sorted(outcome(play(north + south, 250))) == sorted(expected)
