"""What VictoriaMetrics makes of the lines is the truth here."""

import time

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from probe.fleet.database import Database, DatabaseSettings
from probe.fleet.line_protocol import lines
from probe.fleet.records import Event
from tests.support.messages import HOSTILE_NAME, NOW, report
from tests.support.mosquitto import wait_for


@pytest.fixture
def stored(start_database):
    database = start_database()

    def store(messages, selector, series=1):
        now = time.time()
        body = b"".join(lines(message, now) for message in messages)
        Database(DatabaseSettings(database.write_url)).write(body)
        return wait_for(lambda: len(found := database.export(selector)) >= series and found)

    return store


def test_a_backlog_lies_at_its_own_time_and_null_scores_are_not_stored(stored):
    then = int(time.time()) - 7200
    messages = report(0, time=then + 0.25, mos=2.5), report(1, time=then + 10, mos=None)
    found = stored(messages, '{__name__=~"wmber_mos|wmber_scored"}', 2)
    mos, scored = sorted(found, key=lambda series: series["metric"]["__name__"])
    assert mos["metric"] == {"__name__": "wmber_mos", "device": "box", "service_id": "1031"}
    assert (mos["values"], mos["timestamps"]) == ([2.5], [then * 1000 + 250])
    assert scored["values"] == [1, 0]


def test_a_report_from_an_unset_clock_is_stored_at_its_arrival(stored):
    before = time.time()
    (series,) = stored([report(time=42)], "wmber_reported_time")
    assert series["values"] == [42]
    assert before - 1 <= series["timestamps"][0] / 1000 <= time.time() + 1


def test_an_event_is_stored(stored):
    (series,) = stored(
        [Event("box", 0, time.time(), None, "no_signal", True)], "wmber_event_raised"
    )
    assert (series["metric"]["alarm"], series["values"]) == ("no_signal", [1])


def test_any_name_stays_one_tag(stored):
    names = []

    # The database is slow to show a new series, so all the names go in one write.
    @settings(max_examples=300)
    @given(st.text('\\ ,="\n\r#é1', min_size=1, max_size=8))
    @example(HOSTILE_NAME)
    def gather(name):
        names.append(name)

    gather()
    sent = [report(device=f"b {n}", name=name, time=time.time()) for n, name in enumerate(names)]
    found = stored(sent, "wmber_service_info", len(sent))
    read = {s["metric"]["device"]: s["metric"]["name"].replace("\\x5c", "\\") for s in found}
    assert read == {each.device: each.name for each in sent}


def test_services_with_withheld_ids_do_not_overwrite_each_other():
    times = {lines(report(seq, service_id=None, time=NOW), NOW).split()[-1] for seq in range(3)}
    assert times == {b"%d00000000%d" % (NOW, seq) for seq in range(3)}
