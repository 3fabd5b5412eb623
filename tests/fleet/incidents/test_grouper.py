import pytest

from tests.fleet.incidents.scripted import EPOCH, boxes, hit, outcome, play


def two_regions(count=4, **settings):
    return [boxes(count, {"region": region}, **settings) for region in ("north", "south")]


def three_bursts(north, south, first=100.3, gap=40):
    hit(north + south, first, first + 0.5)
    hit(south, first + gap, first + gap + 0.5)
    north[0].hit(first + 2 * gap, first + 2 * gap + 0.5)
    return [("source", "", 8), ("group", "south", 4), ("device", north[0].name, 1)]


@pytest.mark.parametrize("quiet", [False, True])
@pytest.mark.parametrize(("interval", "gap"), [(1, 8), (2, 12), (10, 25), (60, 180)])
@pytest.mark.parametrize("seed", range(4))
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
