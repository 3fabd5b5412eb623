import json
import time

import pytest

from probe.fleet.decoding import decode
from probe.fleet.labels import MAX_FLEET_NAMES
from probe.fleet.records import Event, Removal, Status
from probe.fleet.vocabulary import MAX_LABEL_SETS
from tests.fleet.storing import store, stored
from tests.support.messages import NOW, report

SOUTH = {"region": "south"}


def test_every_kind_of_message_has_labels():
    fields = {"online": True, "seq": 0, "time": NOW, "alarm": "black", "state": "raised"}
    body = json.dumps(fields | {"label_region": "south"}).encode()
    for kind in ("status", "event"):
        assert decode(f"wmber/box/{kind}", body).labels == SOUTH
    assert report(label_region="south").labels == SOUTH
    assert report().labels == {}


@pytest.mark.parametrize(
    "bad",
    [
        *({f"label_{name}": "x"} for name in ("", "A", "1a", "_a", "a-b", "é", "a\n", "a" * 33)),
        *({"label_a": value} for value in ("", "x" * 65, "a\nb", "\x1b[2J", "\ud800", 5, [], {})),
    ],
    ids=lambda bad: ascii(bad)[:30],
)
def test_a_label_beyond_the_bounds_is_left_out_and_its_report_kept(bad):
    message = report(label_region="south", **bad)
    assert (message.labels, message.dropped_labels) == (SOUTH, 1)
    assert message.numbers == report().numbers


def test_eight_labels_at_the_bounds_are_kept_whatever_their_order():
    names = [letter * 32 for letter in "abcdefghij"]
    for order in (names, names[::-1]):
        message = report(**{f"label_{name}": "語" * 64 for name in order})
        assert (list(message.labels), message.dropped_labels) == (names[:8], 2)


def test_a_receiver_has_its_latest_labels_also_when_it_is_gone(roster, clock):
    roster.take(Status("box", True, "first", labels={"region": "north"}))
    assert roster.view()[0].labels == {"region": "north"}
    roster.take(report(1, label_region="south"))
    roster.take(report(0, label_region="late"))
    roster.take(Status("box", False))
    clock.elapsed_s = 1000
    assert roster.view()[0].labels == SOUTH


def test_a_fleet_has_only_so_many_names_and_an_unused_one_makes_room(roster, caplog):
    def offer(seq):
        roster.take(report(seq, "late", label_region="south", label_extra="x"))
        return roster.view()[-1].labels

    for n in range(MAX_FLEET_NAMES - 1):
        roster.take(report(device=f"box{n}", label_region="north", **{f"label_n{n}": "x"}))
    assert (offer(0), roster.dropped_labels.count) == (SOUTH, 1)
    assert "labels of late are left out" in caplog.text
    roster.take(Removal("box0"))
    assert (offer(1), roster.dropped_labels.count) == (SOUTH | {"extra": "x"}, 1)


def test_labels_are_tags_within_bounds_on_their_names_and_changes(database, start_archive):
    archive, then = start_archive(database.write_url), time.time() - 50
    odd = {"label_device": 'a "b",c=é', "label_time": "1"}
    limited = report(time=then, mos_overall=2, limited_by="coding", **odd)
    event = Event("box", 0, then, 1031, "black", True, limited.labels)
    restless = [report(n, "restless", time=then + n, label_turn=str(n % 20)) for n in range(40)]
    inventive = [report(device=f"new{n}", time=then, **{f"label_n{n}": "x"}) for n in range(40)]
    store(archive, [limited, event, *restless, *inventive])
    tags = {"device": "box", "service_id": "1031"} | odd
    assert stored(database, "wmber", "mos_overall", 1)[0].tags == tags
    assert stored(database, "wmber_limited", "by", 1)[0].tags == tags | {"cause": "coding"}
    assert stored(database, "wmber_event", "raised", 1)[0].tags == tags | {"alarm": "black"}
    receivers = stored(database, "wmber_receiver", "labels", 62)
    assert {"device": "box"} | odd in [each.tags for each in receivers]
    points = stored(database, "wmber", "mos", 81)
    assert len({each.tags.get("label_turn") for each in points} - {None}) == MAX_LABEL_SETS
    assert len({tag for each in points for tag in each.tags if "label_" in tag}) == MAX_FLEET_NAMES
    assert archive.dropped_labels.count == 8 + 11
