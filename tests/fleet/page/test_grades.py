"""What the page makes of receivers, one by one and in the heat map's cells."""

import pytest

from probe.fleet.incidents import LastWill
from probe.fleet.page.search import Search
from probe.fleet.page.wording import finding

SCRAMBLED = {"state": "scrambled", "alarm_scrambled": True}
QUIET = {"online": True, "boot": "first", "interval": 300, "analysis_interval": 10}


def coded(mos):
    return {"mos_coding": mos, "mos_overall": mos, "limited_by": "coding"}


def only_viewing(stage):
    (viewing,) = stage.board.snapshot().viewings
    return viewing.grade, viewing.score, finding(viewing)


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({"mos_overall": 4.4}, ("good", 4.4, "")),
        ({"mos_overall": 3.96}, ("good", 3.96, "")),
        (coded(3.2), ("good", 3.2, "Limited by coding")),
        (coded(2.4), ("poor", 2.4, "Limited by coding")),
        (coded(3.2) | {"mos": 3.8, "mos_overall": 2.7}, ("degraded", 2.7, "Limited by coding")),
        ({"mos_overall": 1, "limited_by": "black"}, ("poor", 1, "Black picture")),
        ({"mos_overall": 2, "limited_by": "newer"}, ("poor", 2, "newer")),
        ({}, ("good", 5, "Coding not scored")),
        ({"mos": 2.5}, ("poor", 2.5, "Transmission damage")),
        ({"mos_overall": 4.8, "alarm_low_mos": True}, ("degraded", 4.8, "")),
        ({**SCRAMBLED, "mos_scrambled": 5}, ("good", 5, "Scrambled: scored from packet headers")),
        (SCRAMBLED, ("unknown", None, "Scrambled")),
        ({"mos": None}, ("unknown", None, "No current score")),
        ({"state": "unsupported_codec"}, ("unknown", None, "Unsupported video format")),
        ({"state": "no_video"}, ("unknown", None, "No video")),
        ({"state": "no_video", "alarm_video_lost": True}, ("blank", None, "No video")),
        ({"state": "no_signal"}, ("blank", None, "No signal")),
        ({"state": "no_video", "idle": True}, ("idle", None, "In standby, or not tuned")),
    ],
)
def test_a_report_is_graded_by_what_the_viewer_sees(stage, changes, expected):
    stage.report("box", **changes)
    assert only_viewing(stage) == expected


def test_a_good_score_does_not_outlast_its_receiver(stage):
    stage.report("box")
    stage.wait(31)
    assert only_viewing(stage) == ("silent", None, "Reports have stopped")
    stage.board.take(LastWill("box"))
    stage.wait(1)
    assert only_viewing(stage) == ("offline", None, "Not connected")


def test_a_quiet_receiver_is_unknown_until_it_reports_and_then_good_for_minutes(stage):
    stage.send("box", "status", QUIET)
    stage.wait(200)
    assert only_viewing(stage) == ("unknown", None, "Quiet mode: its report is not due yet")
    stage.report("box", duration=300, intervals=30)
    stage.wait(299)
    assert only_viewing(stage)[0] == "good"
    stage.wait(60)
    assert only_viewing(stage)[0] == "silent"


@pytest.mark.parametrize(
    ("viewers", "expected"),
    [
        ([{"mos": 5}, {"mos": 4}], ("good", 4.5, 0)),
        ([{}, {}, {}, {"state": "no_signal"}], ("good", 4, 1)),
        ([{}, {}, {"mos": 3.5}], ("degraded", 4.5, 1)),
        ([{}, {"state": "no_signal"}, {"state": "no_signal"}], ("blank", None, 2)),
        ([{}, SCRAMBLED], ("unknown", None, 0)),
        ([{"mos": 2}, {"state": "no_video", "idle": True}], ("poor", 2, 1)),
    ],
)
def test_a_cell_has_its_viewers_mean_unless_that_would_mislead(stage, viewers, expected):
    for number, changes in enumerate(viewers):
        stage.report(f"box{number}", label_region="south", **changes)
    (cell,) = stage.board.snapshot().heat_map("region").cells.values()
    assert (cell.grade, cell.score, cell.impaired) == expected


def test_the_worst_service_and_value_come_first_and_the_silent_stay_on_the_map(stage):
    stage.report("gone", label_region="b")
    stage.wait(31)
    stage.report("fine", service_id=1, label_region="a")
    stage.report("bare", service_id=1)
    stage.report("bad", service_id=2, label_region="c", mos=2)
    heat = stage.board.snapshot().heat_map("region")
    assert (heat.services, heat.values) == (["2", "silent", "1"], ["c", "b", "a", ""])
    assert heat.totals["1"].viewers == 2


def test_a_fault_at_the_source_does_not_hide_the_worst_region(stage):
    for region, mos in zip("abc", (1.5, 2, 2.5), strict=True):
        stage.report(f"{region}1", service_id=1, label_region=region, mos=mos)
        stage.report(f"{region}2", service_id=2, label_region=region, mos=3 if region == "c" else 5)
    assert stage.board.snapshot().heat_map("region").values == ["c", "a", "b"]


@pytest.mark.parametrize(
    ("search", "expected"),
    [
        (Search(), [("rack", 2), ("Küche", 3.5), ("hall", 5)]),
        (Search("KÜCHE"), [("Küche", 3.5)]),
        (Search("arte south"), [("Küche", 3.5), ("rack", 4.5)]),
        (Search("region=south zdf"), [("rack", 2)]),
        (Search(service="1031", grade="good"), [("rack", 4.5), ("hall", 5)]),
        (Search(labels={"region": ""}), [("hall", 5)]),
        (Search(grade="good"), [("hall", 5)]),
    ],
)
def test_a_search_finds_each_receiver_once_by_its_worst_match(stage, search, expected):
    stage.report("hall")
    stage.report("Küche", mos=3.5, label_region="south")
    stage.report("rack", mos=4.5, label_region="south")
    stage.report("rack", mos=2, label_region="south", service_id=7, name="ZDF")
    found = search.results(stage.board.snapshot().viewings)
    assert [(each.device, each.score) for each in found] == expected
