import tracemalloc
from xml.etree import ElementTree

import pytest
from hypothesis import given
from hypothesis import strategies as st

from probe.fleet.page.charts import charts
from probe.fleet.page.history import History
from tests.support.messages import NOW, report


def laid_out(periods):
    return [(each.ended_ago_s, each.score) for each in periods]


@given(st.integers(-(10**9), 10**9), st.lists(st.integers(0, 60), min_size=1, max_size=8))
def test_neither_a_wrong_clock_nor_a_backlog_moves_a_report(clock_error_s, delays_s):
    """Report n ends at 10 n. The last comes at once, and none overtakes another."""
    history, last = History(), len(delays_s)
    arrival_s = 0
    for seq, delay_s in enumerate([*delays_s, 0]):
        arrival_s = min(max(arrival_s, 10 * seq + delay_s), 10 * last)
        history.add(report(seq, time=NOW + 10 * seq + clock_error_s, mos=1 + seq / 2), arrival_s)
    expected = [(10 * (last - seq), 1 + seq / 2) for seq in range(last, -1, -1)]
    assert laid_out(history.periods("box", 10 * last)) == expected


def test_an_interval_is_shown_by_its_worst_service_or_by_the_chosen_one():
    history = History()
    for interval, scores in enumerate([(5, 2), (3, 4)]):
        for service_id, mos in enumerate(scores):
            message = report(time=NOW + 10 * interval, service_id=service_id, mos=mos)
            history.add(message, 10 * interval)
    assert laid_out(history.periods("box", 10)) == [(0, 3), (10, 2)]
    assert laid_out(history.periods("box", 10, service=0)) == [(0, 3), (10, 5)]
    assert laid_out(history.periods("box", 3601)) == [(3591, 3)]


def test_a_duplicate_is_no_part_of_the_history(stage):
    for seq in (0, 1, 1, 0):
        stage.board.take(report(seq, mos=2 + seq))
    assert [each.score for each in stage.board.periods("box")] == [3, 2]


def test_a_removed_receiver_is_forgotten(stage):
    stage.report("box")
    stage.send("box", "status", b"")
    stage.wait(61)
    assert stage.board.periods("box") == []


def test_the_budget_is_shared_equally_and_bounds_the_memory():
    history = History(budget_reports=200)
    reports = [report(seq, f"box{number}") for seq in range(300) for number in range(10)]
    tracemalloc.start()
    for message in reports:
        history.add(message, 10 * message.seq)
    held_bytes = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert {len(history.periods(f"box{number}", 2990)) for number in range(10)} == {20}
    assert held_bytes < 20_000  # all 3,000 would take 90,000


def drawn(chart):
    """The first line's strokes, as their lowest and highest points in the units of the axes."""
    svg = ElementTree.fromstring(chart.svg)
    (x0, _), *_, (x1, _) = guides(svg, "x")
    (_, y0), *_, (_, y1) = guides(svg, "y")
    strokes = []
    for path in svg.iterfind(".//g[@class='series serie-0 color-0']/path"):
        numbers = [float(word.lstrip("ML")) for word in path.get("d").split()]
        across = [(x - x0) / (x1 - x0) for x in numbers[0::2]]
        scores = [1 + 4 * (y - y0) / (y1 - y0) for y in numbers[1::2]]
        strokes.append(
            pytest.approx((min(across), max(across), min(scores), max(scores)), abs=1e-3)
        )
    return strokes


def guides(svg, axis):
    paths = next(g for g in svg.iter("g") if f"axis {axis}" in g.get("class", "")).iterfind(
        "g/path"
    )
    return [tuple(map(float, path.get("d")[1:].split()[:2])) for path in paths]


def test_a_chart_draws_each_period_at_its_length_and_nothing_where_nothing_is_known():
    history = History()
    history.add(report(0, time=NOW + 300, duration=300, intervals=30, mos=5), 300)
    history.add(report(1, time=NOW + 360, duration=60, mos=2), 360)
    history.add(report(2, time=NOW + 390, duration=30, state="scrambled"), 390)
    history.add(report(3, time=NOW + 420, duration=30, mos=4), 420)
    history.add(report(4, time=NOW + 480, duration=30, mos=3, jitter_ms=1e15), 480)
    score, errors = charts(history.periods("box", 480))
    assert drawn(score) == [
        (0, 360 / 480, 2, 5),
        (390 / 480, 420 / 480, 4, 4),
        (450 / 480, 1, 3, 3),
    ]
    assert errors.title == "Packet errors"


def test_a_chart_without_any_score_still_has_its_axes():
    history = History()
    history.add(report(state="scrambled"), 0)
    assert drawn(next(charts(history.periods("box", 0)))) == []
