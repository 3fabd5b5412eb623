import json

import pytest

from probe.fleet.decoding import decode
from probe.fleet.records import Status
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
