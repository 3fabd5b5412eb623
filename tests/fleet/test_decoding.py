import json
import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from probe.fleet import fast_json
from probe.fleet.decoding import MAX_PAYLOAD_BYTES, decode, shared_decode
from probe.fleet.line_protocol import draft
from probe.fleet.receiver import Moment
from probe.fleet.records import Event, Evidence, Rejection, Removal, Report, Status
from probe.fleet.roster import Roster, RosterLimits
from probe.fleet.screen import screen
from probe.telemetry import messages
from tests.support.messages import HOSTILE_NAME, HOSTILE_NAME_SHOWN, NOW, payload, report


def test_the_device_is_the_one_in_the_topic():
    assert decode("wmber/real/report", payload(device="claimed")).device == "real"


def test_scores_are_dropped_unless_the_state_is_ok():
    assert not {"mos", "wmber", "damaged_share"} & set(report(state="scrambled").numbers)


def test_the_viewer_s_score_is_the_widest_that_the_state_allows():
    scores = {"mos_overall": 2, "mos_scrambled": 3, "limited_by": "coding"}
    states = "ok", "scrambled", "no_signal"
    seen = [
        (each.viewer_mos, each.limited_by) for each in (report(state=s, **scores) for s in states)
    ]
    assert seen == [(2, "coding"), (2, "coding"), (None, "")]
    assert [report(state=s, mos_scrambled=3).viewer_mos for s in states] == [3.5, 3, None]


def test_evidence_is_passed_on_as_it_is_and_may_be_larger():
    assert decode("wmber/box/evidence", b"x" * 50_000) == Evidence("box", b"x" * 50_000)
    assert decode("wmber/box/evidence", b"x" * 70_000) is Rejection.OVERSIZED


def test_text_is_made_printable_and_short():
    assert report(name=HOSTILE_NAME).name == HOSTILE_NAME_SHOWN
    assert len(report(name="\x1b" * 1000).name) == 128


def test_unknown_fields_are_kept_only_if_they_are_usable_numbers():
    extra = {"gain": 3, "lock": True, "nan": math.nan, "huge": 10**400, "a b": 1, "list": [1]}
    assert set(report(**extra).numbers) - set(report().numbers) == {"gain", "lock"}


def test_no_field_takes_a_name_that_the_databases_or_the_collector_use():
    taken = "_field", "_measurement", "scored", "reported_time", "service_info", "event_raised"
    assert report(**dict.fromkeys(taken, 1)).numbers == report().numbers
    assert not {"time", "device", "service_id", "boot"} & set(report().numbers)


@pytest.mark.parametrize(
    "changes",
    [
        *({"mos": value} for value in (math.nan, math.inf, 10**400, 5.1, 0, "5", True, [5])),
        *({"seq": value} for value in (-1, 0.5, None, "1")),
        *({"service_id": value} for value in (65536, "1031", {})),
        *({name: None} for name in ("schema", "boot", "time", "duration", "state")),
        {"schema": 0},
        {"mos_overall": 6},
        {"intervals": 0},
        {"frames": -1},
        {"name": 5},
    ],
    ids=lambda changes: str(changes)[:30],
)
def test_a_wrong_field_makes_a_report_malformed(changes):
    assert report(**changes) is Rejection.MALFORMED


@pytest.mark.parametrize(
    "body", [b"", b"[]", b"null", b"\xff", b"[" * 16_000, b"9" * 9000], ids=len
)
def test_what_is_no_json_object_is_malformed(body):
    assert decode("wmber/box/report", body) is Rejection.MALFORMED


@pytest.mark.parametrize("topic", ["wmber//report", "wmber/a/b", f"wmber/{'a' * 129}/report", "a"])
def test_a_strange_topic_is_malformed(topic):
    assert decode(topic, payload()) is Rejection.MALFORMED


def test_oversized_and_newer_messages_are_told_apart():
    assert report(name="x" * MAX_PAYLOAD_BYTES) is Rejection.OVERSIZED
    assert report(**{f"f{n}": 0 for n in range(200)}) is Rejection.OVERSIZED
    assert decode("wmber/box/report", b'{"schema": 2}') is Rejection.NEWER_SCHEMA


def test_statuses_and_events_are_read():
    sender = messages.Sender("box", "b")
    online = messages.online_status(sender, interval_s=60, input_kind="dvb")
    event = messages.event(
        sender, seq=2, time=NOW, alarm="low_mos", raised=True, service_id=7, name=None, mos=2.0
    )
    assert decode("wmber/box/status", messages.encode(online)) == Status("box", True, "b", 60)
    assert decode("wmber/box/status", b'{"online": false}') == Status("box", False)
    assert decode("wmber/box/status", b'{"online": "no"}') is Rejection.MALFORMED
    will = messages.encode(messages.offline_status(sender, reason="connection_lost"))
    assert decode("wmber/box/status", will).reason == "connection_lost"
    assert decode("wmber/box/status", b"") == Removal("box")
    expected = Event("box", 2, NOW, 7, "low_mos", raised=True)
    assert decode("wmber/box/event", messages.encode(event)) == expected


FIELDS = json.loads(payload(online=True, alarm="low_mos", tuner_cnr_db=1, alarm_low_mos=1))
ODD_VALUES = [None, True, 0, -1, 1, 5, 1e15, -1e15, 1e308, math.nan, "", HOSTILE_NAME, [], {}]


@st.composite
def odd_messages(draw, seq):
    """A topic, and a payload with some odd fields and perhaps a wrong byte."""
    values = st.sampled_from(ODD_VALUES)
    changes = draw(st.dictionaries(st.sampled_from(list(FIELDS)), values, min_size=1, max_size=3))
    body = bytearray(json.dumps(FIELDS | {"seq": seq} | changes).encode())
    if draw(st.sampled_from([False, False, False, True])):
        body[draw(st.integers(0, len(body) - 1))] = draw(st.integers(0, 255))
    kind = draw(st.sampled_from(["report", "report", "status", "event"]))
    return f"wmber/box{draw(st.integers(0, 4))}/{kind}", bytes(body)


@settings(max_examples=100)
@given(odd_messages(0))
def test_a_message_is_read_and_written_alike_without_orjson(sent):
    def outcome():
        message = decode(*sent)
        if not isinstance(message, Report):
            return message
        fields = draft(message).numbers.rpartition(b" ")[2].split(b",")
        return message, {name: float(n) for name, n in (field.split(b"=") for field in fields)}

    with_it = outcome()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(fast_json, "orjson", None)
        assert outcome() == with_it


def test_two_outputs_share_the_reading_of_a_message_but_not_of_another_device_s():
    read = shared_decode()
    assert read("wmber/a/report", payload()) is read("wmber/a/report", payload())
    assert read("wmber/b/report", payload()) == report(device="b")


def test_no_payload_upsets_decoding_or_what_follows_it():
    reports = []

    @settings(max_examples=100)
    @given(st.integers(1, 40).flatmap(lambda n: st.tuples(*map(odd_messages, range(n)))))
    def receive(sent):
        roster = Roster(RosterLimits(), lambda: Moment(0, NOW))
        for topic, body in sent:
            message = decode(topic, body)
            roster.take(message)
            if isinstance(message, Report):
                reports.append(message)
                assert all(map(math.isfinite, message.numbers.values()))
                assert draft(message).at(NOW).count(b"\n") == 2
        screen(roster.view(), roster.outcomes, problem=None, size=(80, 24))
        assert sum(roster.outcomes.values()) == len(sent)

    receive()
    assert len(reports) > 100
