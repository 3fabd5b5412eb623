"""The chain's test checks what a running daemon sends. These reach the fields that it cannot."""

import json
from dataclasses import asdict, fields

import pytest
from jsonschema import ValidationError

from probe.quality.records import Scores
from probe.receiver.records import Health, InputCounters, TunerReading
from probe.summary import ServiceSummary
from probe.telemetry import messages
from probe.transport.counters import TransportCounters
from probe.transport.records import Service
from tests.support.messages import payload
from tools.fleet.simulated_receiver import SimulatedReceiver


def fullest_report(service, privacy):
    source = {field.name: 1 for field in fields(InputCounters)} | {"no_signal_cause": "no_data"}
    tuner = {field.name: 1 for field in fields(TunerReading)} | {"lock": True}
    return messages.report(
        messages.Sender("box", "boot", privacy),
        seq=0,
        time=0,
        duration_s=10,
        service=service,
        transport=asdict(TransportCounters()),
        alarms=messages.ALARMS,
        health=Health(),
        source=InputCounters(**source),
        tuner=TunerReading(**tuner),
    )


@pytest.mark.parametrize("privacy", [False, True])
def test_the_report_schema_describes_exactly_the_fields_that_can_be_sent(schemas, privacy):
    known = ServiceSummary(Service(1, "One", 256, "h264"), "scrambled", Scores()).as_json()
    reports = [
        fullest_report(s, privacy) for s in (known, messages.absent_service("no_signal").as_json())
    ]
    for report in reports:
        schemas["report"].validate(report)
    assert {"intervals"}.union(*reports) == set(schemas["report"].schema["properties"])


def test_the_last_will_and_the_smallest_messages_are_valid(schemas):
    will = messages.offline_status(messages.Sender("box", "boot"), reason="connection_lost")
    schemas["status"].validate(will)
    schemas["status"].validate({"online": True})
    schemas["report"].validate(json.loads(payload()))


@pytest.mark.parametrize("changes", [{"state": "scrambled"}, {"mos": 6}, {"undescribed": 1}])
def test_the_check_can_fail(schemas, changes):
    with pytest.raises(ValidationError):
        schemas["report"].validate(json.loads(payload(**changes)))


def test_the_simulator_sends_valid_messages(schemas):
    kinds = set()
    for number in range(4):
        receiver = SimulatedReceiver(number, 10, "boot", seed=0)
        schemas["status"].validate(receiver.status())
        for seq in range(5):
            for kind, message in receiver.interval(seq, 10.0 * seq):
                schemas[kind].validate(message)
                kinds.add(kind)
    assert kinds == {"report", "event"}


def test_the_event_schema_lists_the_known_alarms_and_admits_others(schemas):
    assert schemas["event"].schema["properties"]["alarm"]["examples"] == list(messages.ALARMS)
    fields = {"seq": 0, "time": 0, "raised": True, "service_id": 1, "name": "One", "mos": None}
    for alarm in (*messages.ALARMS, "of_a_later_version"):
        event = messages.event(messages.Sender("box", "boot"), alarm=alarm, **fields)
        schemas["event"].validate(event)
