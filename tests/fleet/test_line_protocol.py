"""What the real databases make of the lines is the truth here."""

import time
import zlib

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from probe.fleet.records import Event
from probe.fleet.vocabulary import MAX_FIELD_NAMES, MAX_VALUES_PER_TAG
from tests.fleet.storing import store, stored
from tests.support.messages import HOSTILE_NAME, report
from tests.support.mosquitto import wait_for


@pytest.fixture
def archive(database, start_archive):
    return start_archive(database.write_url)


def drawn(strategy, count, first):
    """A database is slow to show a new series, so all the cases go in one write."""
    cases = []

    @settings(max_examples=count)
    @given(strategy)
    @example(first)
    def gather(case):
        cases.append(case)

    gather()
    return cases


def test_reports_and_events_lie_at_their_own_time_without_null_scores(database, archive):
    then = int(time.time()) - 7200
    reports = report(0, time=then + 0.25, mos=2.5), report(1, time=then + 10, mos=None)
    store(archive, [*reports, Event("box", 0, then, None, "no_signal", True)])
    (mos,) = stored(database, "wmber", "mos", 1)
    assert mos.tags == {"device": "box", "service_id": "1031"}
    assert (mos.value, mos.time_ms) == (2.5, then * 1000 + 250)
    assert [each.value for each in stored(database, "wmber", "scored", 2)] == [1, 0]
    (event,) = stored(database, "wmber_event", "raised", 1)
    assert event.tags == {"device": "box", "alarm": "no_signal"}
    assert (event.value, event.time_ms) == (1, then * 1000)


def test_any_text_stays_one_tag_and_any_number_one_field(database, archive):
    text = st.text("\\ ,=\"'\n\r\t#é1", min_size=1, max_size=8)
    number = st.floats(-(2**53), 2**53) | st.integers(-(2**53), 2**53) | st.booleans()
    cases = drawn(st.tuples(text, number), 300, (HOSTILE_NAME, 1e-7))
    sent = [
        report(device=f"{n}{name[:8]}", name=name, gain=gain, codec="", time=time.time())
        for n, (name, gain) in enumerate(cases)
    ]
    store(archive, sent)

    def by_device(measurement, field):
        points = stored(database, measurement, field, len(sent))
        return {each.tags["device"].replace("\\x5c", "\\"): each for each in points}

    names, gains = by_device("wmber_service", "info"), by_device("wmber", "gain")
    for each in sent:
        assert names[each.device].tags["name"].replace("\\x5c", "\\") == each.name
        assert "codec" not in names[each.device].tags
        assert gains[each.device].value == pytest.approx(each.numbers["gain"], rel=1e-9)


@pytest.mark.usefixtures("deduplicated")
def test_a_duplicate_is_stored_once_and_no_two_reports_merge(database, archive, start_archive):
    now = round(time.time(), 3)
    withheld = [report(seq, "private", service_id=None, time=now) for seq in range(95, 105)]
    impossible = [-(2**53), 0, 42, 42, now + 3600, 2**53]
    undated = [report(seq, "unset", time=value) for seq, value in enumerate(impossible)]
    sent = [report(time=now), *withheld, *undated]
    store(archive, sent)
    store(archive, sent)
    store(start_archive(database.write_url), [*sent[:11], report(1, time=now + 1)])
    wait_for(lambda: {("box", 1), ("private", 95), ("unset", 0)} <= set(database.stored_reports()))
    expected = [(each.device, each.seq) for each in sent] + [("box", 1)]
    assert sorted(database.stored_reports()) == sorted(expected)
    moved = stored(database, "wmber", "reported_time", len(impossible))
    assert [each.value for each in moved] == pytest.approx(impossible)
    assert all(now - 1 <= each.time_ms / 1000 <= time.time() + 1 for each in moved)


def test_restarts_start_no_series_even_if_each_begins_at_the_same_time(database, archive):
    boots, now = [f"{n:016x}" for n in range(50)], time.time()
    store(archive, [report(boot=boot, time=now) for boot in boots])
    marks = stored(database, "wmber", "boot_crc", len(boots))
    assert {each.value for each in marks} == {zlib.crc32(boot.encode()) for boot in boots}
    descriptions = stored(database, "wmber_service", "info", len(boots))
    assert len({str(each.tags) for each in descriptions}) == 1


def test_ever_new_words_start_only_so_many_series(database, archive, caplog):
    then, count = time.time() - 500, 400
    titled = [report(n, time=then + n, name=f"Now: {n}", **{f"f{n}": 1}) for n in range(count)]
    events = [Event("box", n, then + n, 1031, f"alarm{n}", True) for n in range(count)]
    neighbour = report(count, time=then, service_id=7, name="Kids")
    store(archive, [*titled, *events, neighbour])
    descriptions = stored(database, "wmber_service", "info", count + 1)
    kept = {f"Now: {n}" for n in range(MAX_VALUES_PER_TAG)}
    assert {each.tags["name"] for each in descriptions} == {*kept, "other", "Kids"}
    assert {each.tags["state"] for each in descriptions} == {"ok"}
    alarms = {each.tags["alarm"] for each in stored(database, "wmber_event", "raised", count)}
    assert len(alarms) == MAX_VALUES_PER_TAG + 1
    assert len(stored(database, "wmber", "mos", count + 1)) == count + 1
    last = MAX_FIELD_NAMES - len(report().numbers) - 1
    assert stored(database, "wmber", f"f{last}", 1)
    assert not database.points("wmber", f"f{last + 1}")
    assert caplog.text.count("box, service 1031, has sent over 32 different names") == 1
